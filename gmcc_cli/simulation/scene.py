"""The signals that a simulated filter meets: an input through an unknown system, plus noise."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gmcc_cli.signals import Array, power
from gmcc_cli.simulation.inputs import Input, Recording, white_gaussian
from gmcc_cli.simulation.system import System
from gmcc_cli.theory import Noise


@dataclass(frozen=True)
class Scene:
    """The model d = W0 . X + v of equation 38."""

    system: System
    input: Input
    noise: Noise
    noise_recording: Recording | None = None
    """Takes the place of the noise's kind. Its variance and outliers still apply."""
    is_complex: bool = False

    @property
    def recordings(self) -> list[Recording]:
        return [each for each in (self.input.recording, self.noise_recording) if each]

    def draw_noise(self, rng: np.random.Generator, count: int) -> Array:
        """A complex noise has independent parts, which an outlier replaces together."""
        noise = self.noise
        if self.noise_recording:
            v = self.noise_recording.excerpt(rng, count) * math.sqrt(noise.variance)
            v = v.astype(complex if self.is_complex else float)
        elif self.is_complex:
            part = replace(noise, variance=noise.variance / 2, outlier_prob=0)
            v = part.draw(rng, 2 * count).view(complex)
        else:
            return noise.draw(rng, count)
        hit = np.flatnonzero(rng.random(count) < noise.outlier_prob)
        v[hit] = white_gaussian(rng, len(hit), self.is_complex) * math.sqrt(noise.outlier_var)
        return v


def output_power(system: System, source: Input) -> float:
    """W0' R W0 at the start; for a random system, its mean."""
    if system.weights is None:
        return source.variance
    overlaps = np.correlate(system.weights, system.weights, "full")
    correlation = source.autocorrelation(system.taps)
    two_sided = np.concatenate([correlation[:0:-1], correlation.conj()])
    return float((source.variance * overlaps @ two_sided).real)


class Signals:
    """One run's random signals, drawn once for all the filters that meet the same scene.

    They depend only on the seed and the run's number. So all filters, panels and swept values
    share their random numbers, which lowers the variance of the differences between them.
    """

    def __init__(self, seed: int, run: int, count: int) -> None:
        self._seed, self._run, self._count = seed, run, count
        self._scene: Scene | None = None

    def draw(self, scene: Scene) -> None:
        """Set `truth`, `history`, `x`, `output`, `v` and `d`, redrawing only what has changed."""
        old, self._scene = self._scene, scene
        if old is scene:
            return
        if old is None or old.is_complex != scene.is_complex:
            self._draw_output(scene)
            self.v = scene.draw_noise(self._stream(1), self._count)
        else:
            if (old.system, old.input) != (scene.system, scene.input):
                self._draw_output(scene)
            if (old.noise, old.noise_recording) != (scene.noise, scene.noise_recording):
                self.v = scene.draw_noise(self._stream(1), self._count)
        self.d = self.output + self.v

    def system_power(self) -> Array:
        """|W0|^2 at each iteration."""
        powers = np.empty(self._count)
        for rows, weights in self.truth:
            powers[rows] = power(weights).sum(axis=1)
        return powers

    def _draw_output(self, scene: Scene) -> None:
        history = scene.system.taps - 1
        x = scene.input.draw(self._stream(0), self._count, history, scene.is_complex)
        self.history, self.x, self.output = x[:history], x[history:], np.empty_like(x[history:])
        self.truth = scene.system.draw(self._stream(2), self._count, scene.is_complex)
        for rows, weights in self.truth:
            span = x[rows.start : rows.stop + history]
            if len(weights) == 1:
                self.output[rows] = np.convolve(span, weights[0], "valid")
            else:
                regressors = sliding_window_view(span, history + 1)[:, ::-1]
                self.output[rows] = np.einsum("nk,nk->n", regressors, weights)

    def _stream(self, number: int) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64([number, self._run, self._seed]))
