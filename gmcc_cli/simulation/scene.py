"""The signals that a simulated filter meets: an input through an unknown system, plus noise."""

import math
from dataclasses import dataclass

import numpy as np

from gmcc_cli.signals import Array
from gmcc_cli.theory import Noise


@dataclass(frozen=True)
class Source:
    """Gaussian input, first-order autoregressive, and the system W0 that it drives."""

    system: tuple[float, ...]
    variance: float = 1.0
    correlation: float = 0.0
    """Between neighbouring samples; 0 is white."""

    @property
    def initial_error(self) -> float:
        """The weight error power of zero weights."""
        return math.fsum(weight * weight for weight in self.system)

    @property
    def initial_excess(self) -> float:
        """W0' R W0, the power of the system's output."""
        lags = np.abs(np.arange(1 - len(self.system), len(self.system)))
        overlaps = np.correlate(self.system, self.system, "full")
        return float(self.variance * overlaps @ self.correlation**lags)

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Array, Array, Array]:
        """The input that already fills the taps, `count` more samples, and the system's output."""
        taps = len(self.system)
        x = rng.standard_normal(count + taps - 1)
        if self.correlation:
            from scipy.signal import lfilter

            x[1:] *= math.sqrt(1 - self.correlation**2)  # The first starts at full variance.
            x = lfilter([1.0], [1.0, -self.correlation], x)
        x *= math.sqrt(self.variance)
        return x[: taps - 1], x[taps - 1 :], np.convolve(x, self.system, "valid")


class Signals:
    """One run's random signals, drawn once for all the filters that meet the same scene.

    They depend on the seed and the run's number alone. So every filter, panel and point of a sweep
    sees the same luck, and differences between them are not chance.
    """

    def __init__(self, seed: int, run: int, count: int) -> None:
        self._seed, self._run, self._count = seed, run, count
        self._source: Source | None = None
        self._noise: Noise | None = None

    def stage(self, source: Source, noise: Noise) -> None:
        """Set `truth`, `history`, `x`, `v` and `d` for this scene."""
        new_source, new_noise = source != self._source, noise != self._noise
        if new_source:
            self.truth = np.array(source.system)
            self.history, self.x, self._clean = source.draw(self._stream(0), self._count)
        if new_noise:
            self.v = noise.draw(self._stream(1), self._count)
        if new_source or new_noise:
            self.d = self._clean + self.v
        self._source, self._noise = source, noise

    def _stream(self, number: int) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64([number, self._run, self._seed]))
