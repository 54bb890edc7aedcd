"""Turns the noise and the kernel into one weighted least-squares problem."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gmcc_cli.core import Kernel
from gmcc_cli.fit.kernel import mean_slope
from gmcc_cli.noise import Noise
from gmcc_cli.signals import Array, power, scattered

SEARCH_KERNEL = Kernel.from_width(2, 4.0)
"""The kernel of the search, in deviations of the noise. Its Gaussian efficiency is 98%."""


def profile_deviance(squares: float, count: float, least_squares: float) -> float:
    """-2 log likelihood of `count` Gaussian errors with this sum of squares.

    Their variance is the likeliest one, but at least `least_squares` / `count`.
    """
    expected = max(squares, least_squares)
    return float(count * (math.log(expected) + squares / expected))


@dataclass(frozen=True, eq=False)
class Weighting:
    """A weighted least-squares problem: minimise sum of weights |target - whiten(output)|^2."""

    noise: Noise
    output: Array
    """The output of the last filter, which left this noise."""
    weights: Array
    """The weight of each row. A filter's `weights` are its taps."""
    errors: Array
    count: float
    """The effective number of rows: the sum of the kernel's weights."""

    @classmethod
    def of(cls, noise: Noise, output: Array, kernel: Kernel = SEARCH_KERNEL) -> "Weighting":
        """Theorem 4's weights h(e), which overshoot for alpha > 2: there the step is Newton's."""
        sizes, errors = np.sqrt(noise.squared_scores), noise.errors
        weights = kernel.similarity(sizes) * noise.known
        count = float(weights.sum())
        if kernel.alpha < 2:
            weights *= np.maximum(sizes, 1e-2) ** (kernel.alpha - 2)
        elif kernel.alpha > 2:
            slope = mean_slope(kernel, sizes, is_complex=np.iscomplexobj(errors)) @ noise.known
            powers = np.where(weights, sizes, 0) ** (kernel.alpha - 2)
            errors = errors * (powers * count / (slope or 1))  # Errors of 0 have no slope.
        return cls(noise, output, weights / noise.variances, errors, count)

    def including(self, rows: Array | bool) -> "Weighting":
        """A copy with full weight on the marked rows, even if they are outliers."""
        is_included = self.noise.known & rows
        weights = np.where(is_included, 1 / self.noise.variances, self.weights)
        included = self._with_weights(weights)
        if self.noise.is_white or not (is_included & self.noise.is_outlier).any():
            return included
        # As a part of the signal, an outlier is whitened like the rest.
        spikes = (self.noise.errors - self.noise.innovations) * is_included
        noise = replace(self.noise, without_outliers=self.noise.without_outliers + spikes)
        return replace(included, noise=noise, errors=self.errors + self.whiten(spikes) - spikes)

    def softened(self, deviations: float) -> "Weighting":
        """A copy that caps each error at so many deviations, so outliers that agree can return."""
        shares = self.noise.known / np.maximum(self.noise.squared_scores / deviations**2, 1)
        return replace(self, weights=shares / self.noise.variances, count=float(shares.sum()))

    def without(self, rows: Array) -> "Weighting":
        weights = self.weights * ~rows
        return self._with_weights(weights)

    def thinned(self, rows: int, count: float) -> "Weighting":
        """A copy with at most so many rows, whose weights add up to at most `count` rows'."""
        used = np.flatnonzero(self.weights)
        used, weights = used[scattered(len(used), rows)], np.zeros_like(self.weights)
        weights[used] = self.weights[used]
        weights *= min(count / max(float(weights @ self.noise.variances), 1), 1)
        return self._with_weights(weights)

    def about(self, output: Array) -> "Weighting":
        """The same problem, with the errors of another output."""
        if output is self.output:
            return self
        return replace(self, errors=self.errors + self.whiten(self.output - output))

    @property
    def target(self) -> Array:
        return np.asarray(self.whiten(self.output) + self.errors)

    @property
    def desired(self) -> Array:
        """The desired signal, without its outliers and gaps."""
        return np.asarray(self.output + self.noise.without_outliers)

    @property
    def least_variance(self) -> float:
        """The floor under the noise, as a share of what these weights take it to be."""
        return float(self.noise.least_variance * self.weights.sum() / max(self.count, 1))

    @property
    def variance(self) -> float:
        """The mean weighted square of the errors: near 1 but for a steep kernel or the floor."""
        squares = float(self.weights @ power(self.errors))
        return max(squares / max(self.count, 1), self.least_variance)

    def whiten(self, signal: Array) -> Array:
        return self.noise.whiten(signal)

    def _with_weights(self, weights: Array) -> "Weighting":
        return replace(self, weights=weights, count=float(weights @ self.noise.variances))
