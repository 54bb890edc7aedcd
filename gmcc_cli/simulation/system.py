"""The unknown system W0: given or random, and constant, changing once or drifting."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gmcc_cli.signals import Array
from gmcc_cli.simulation.inputs import white_gaussian

Segment = tuple[slice, Array]
"""A range of iterations, and the true weights in it: (1, taps), or a row for each iteration."""


@dataclass(frozen=True)
class System:
    taps: int
    weights: tuple[complex, ...] | None = None
    """None draws Gaussian weights of total power 1 for each run."""
    nonzero: int | None = None
    """How many of the drawn weights are not zero; None is all of them."""
    change: tuple[int, "System"] | None = None
    """An iteration, and the system that takes over after it."""
    walk: float = 0.0
    """The variance of the Gaussian step that each weight takes between iterations."""

    @cached_property
    def power(self) -> float:
        """|W0|^2 at the start, which is the weight error power of zero weights."""
        return math.fsum(abs(w) * abs(w) for w in self.weights) if self.weights else 1.0

    @property
    def is_constant(self) -> bool:
        return not (self.change or self.walk)

    @property
    def has_complex_weights(self) -> bool:
        later = self.change is not None and self.change[1].has_complex_weights
        return later or np.iscomplexobj(self.weights or ())

    def peak_power(self, iterations: int) -> float:
        """A bound on the mean of |W0|^2 during a run."""
        later = self.change[1].power if self.change else 0
        return max(self.power, later) + self.walk * self.taps * iterations

    def draw(self, rng: np.random.Generator, count: int, is_complex: bool) -> list[Segment]:
        """The true weights over `count` iterations."""
        segments = [(slice(0, count), self._draw_weights(rng, is_complex))]
        if self.change and (at := self.change[0]) < count:
            later = self.change[1]._draw_weights(rng, is_complex)
            segments = [(slice(0, at), segments[0][1]), (slice(at, count), later)]
        if not self.walk:
            return segments
        drift = white_gaussian(rng, count * self.taps, is_complex).reshape(count, -1)
        drift *= math.sqrt(self.walk)
        drift[0] = 0
        np.cumsum(drift, axis=0, out=drift)
        for rows, weights in segments:
            drift[rows] += weights
        return [(slice(0, count), drift)]

    def _draw_weights(self, rng: np.random.Generator, is_complex: bool) -> Array:
        if self.weights:
            return np.array([self.weights], complex if is_complex else float)
        weights = white_gaussian(rng, self.taps, is_complex)
        if self.nonzero:
            weights[rng.permutation(self.taps)[self.nonzero :]] = 0
        return np.asarray(weights[None] / np.linalg.norm(weights))
