"""The input of a simulated system: an autoregressive Gaussian process, or a recording."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from gmcc_cli.core import divided
from gmcc_cli.signals import Array, padded_slice, power, power_of_two


def white_gaussian(rng: np.random.Generator, count: int, is_complex: bool) -> Array:
    """Independent samples of variance 1; if complex, circular."""
    if is_complex:
        return rng.normal(0, math.sqrt(0.5), 2 * count).view(complex)
    return rng.standard_normal(count)


@dataclass(frozen=True, eq=False)
class Recording:
    name: str
    samples: Array

    @cached_property
    def power(self) -> float:
        return float(power(self.samples).mean())

    @cached_property
    def autocorrelation(self) -> Array:
        """E[x(n + lag) conj(x(n))] over the power, from lag 0."""
        spectrum = np.fft.fft(self.samples, power_of_two(2 * len(self.samples)))
        sums = np.fft.ifft(power(spectrum))[: len(self.samples)]
        return np.asarray(sums / sums[0])

    def excerpt(self, rng: np.random.Generator, count: int, history: int = 0) -> Array:
        """`count` samples from a random start, after `history` more, over the file's RMS."""
        start = int(rng.integers(len(self.samples) - count + 1))
        return padded_slice(self.samples, start - history, start + count) / math.sqrt(self.power)


@dataclass(frozen=True)
class Input:
    """x(n) = ar[0] x(n-1) + ar[1] x(n-2) + ... + white Gaussian noise, or else the recording."""

    variance: float = 1.0
    ar: tuple[float, ...] = ()
    recording: Recording | None = None

    def draw(self, rng: np.random.Generator, count: int, history: int, is_complex: bool) -> Array:
        """`history` + `count` samples, stationary from the first."""
        if self.recording:
            x = self.recording.excerpt(rng, count, history).astype(complex if is_complex else float)
        else:
            x = white_gaussian(rng, history + count, is_complex)
        if self.ar:
            x = _autoregression(x, self.ar)
        x *= math.sqrt(self.variance)
        return x

    def autocorrelation(self, lags: int) -> Array:
        """E[x(n + lag) conj(x(n))] over the variance, from lag 0."""
        if self.recording:
            return padded_slice(self.recording.autocorrelation, 0, lags)
        if len(self.ar) < 2:
            return np.asarray(sum(self.ar, 0.0) ** np.arange(lags))
        by_order, values = predictors(self.ar), np.ones(lags)
        for lag in range(1, lags):  # The Yule-Walker equations.
            predictor = by_order[min(lag, len(self.ar))]
            values[lag] = predictor[::-1] @ values[lag - len(predictor) : lag]
        return values


@lru_cache(maxsize=16)
def predictors(ar: tuple[float, ...]) -> list[Array]:
    """The process's best linear predictors of order 0 and up, by the reverse Levinson recursion.

    Each ends with its reflection coefficient. Raises ValueError if the process is not stationary.
    """
    by_order = [np.array(ar)]
    while len(last := by_order[-1]):
        reflection = last[-1]
        if not abs(reflection) < 1 - 1e-12:
            raise ValueError("a pole is on or outside the unit circle")
        by_order.append((last[:-1] + reflection * last[-2::-1]) / (1 - reflection**2))
    return by_order[::-1]


def _autoregression(white: Array, ar: tuple[float, ...]) -> Array:
    """The process of variance 1. Its first samples use the lower orders, so it has no transient."""
    denominator, first, variance = np.append(1, np.negative(ar)), white[: len(ar)].copy(), 1.0
    for n, predictor in enumerate(predictors(ar)[1:], 1):
        variance *= 1 - predictor[-1] ** 2
        if n < len(first):
            first[n] = predictor[::-1] @ first[:n] + math.sqrt(variance) * white[n]
    innovations = white * math.sqrt(variance)
    innovations[: len(first)] = np.convolve(first, denominator)[: len(first)]
    return divided(innovations, denominator)
