"""A tracker's noise model: an autoregressive whitener, refitted periodically, and a variance."""

import numpy as np

from gmcc_cli.noise import MOST_ORDER, Noise
from gmcc_cli.signals import MEDIAN_TO_DEVIATION, Array, cauchy_loss, centre, power

PART = 32
"""Rows that share one level of noise."""
_LOUDER, _QUIETER, _QUIETEST = 3.0, 1 / 8, 1 / 100
"""A part's variance over the usual one: significantly higher, lower, and the lowest allowed."""
ROUNDING = 1e-7
"""No noise is taken to be below this share of the signal."""


class RunningNoise:
    """A whitener and a variance. Until fitted, the noise is white at each part's own level."""

    def __init__(self, dtype: np.dtype) -> None:
        self.whitener = np.eye(1, MOST_ORDER + 1, dtype=dtype)[0]
        self.variance = np.zeros(())

    def fit(self, errors: Array, size: float) -> None:
        """Fits both to the errors. `size` is the desired signal's deviation."""
        errors = errors[np.argmax(~np.isnan(errors)) :]
        errors = errors - centre(errors)
        if np.count_nonzero(np.abs(errors) > 0) >= PART:
            noise = Noise.of(errors, ROUNDING * size)
            self.whitener[:] = np.pad(noise.whitener, (0, MOST_ORDER - noise.order))
            self.variance[...] = noise.typical_variance

    def whiten(self, values: Array) -> Array:
        """The whitened values. The first `MOST_ORDER` rows are only history."""
        lags = np.flatnonzero(self.whitener)
        return np.asarray(
            sum(self.whitener[lag] * values[MOST_ORDER - lag : len(values) - lag] for lag in lags)
        )

    def variances(self, whitened: Array, size: float) -> Array:
        """The variance at each row: the usual one, unless its part clearly has another."""
        parts = np.pad(np.abs(whitened), (0, -len(whitened) % PART), "wrap").reshape(-1, PART)
        middles = np.count_nonzero(parts >= 0, 1) // 2
        own = power(MEDIAN_TO_DEVIATION * np.sort(parts)[np.arange(len(parts)), middles])
        usual = self.variance or own
        differs = (own > _LOUDER * usual) | (own < _QUIETER * usual)
        own = np.where(differs, np.maximum(own, _QUIETEST * usual), usual)
        return np.repeat(np.maximum(own, (ROUNDING * size) ** 2 + 1e-300), PART)[: len(whitened)]


def log_loss(whitened: Array, variances: Array) -> Array:
    """Each row's negative log likelihood, under Student's t with four degrees of freedom."""
    return np.asarray(2.5 * cauchy_loss(whitened, 2 * np.sqrt(variances)) + np.log(variances) / 2)
