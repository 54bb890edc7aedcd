"""Basis functions for a tracker's filter: the fitted response, and piecewise-linear changes."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gmcc_cli.core import MOST_CHOSEN_RECURSIVE_TAPS
from gmcc_cli.signals import Array, power, spans

_KNOTS = 40
"""Linear interpolation between this many knots matches an exponential decay to 0.1%."""
_MOST_SMOOTH_TAPS = 1 << 14
"""A limit on the cost, which is taps times knots for each row."""
_ROUGHNESS = 0.02
"""The share of a smooth response's energy that the interpolation may miss."""
_ROWS_A_ROUGH_TAP = 8
_FLOOR = 0.1
"""The prior variance of a tap that the fit left at zero, as a share of the taps' mean square."""


def hat_functions(taps: int, inputs: int) -> Array:
    """A basis (taps, count): single taps if they are few, else triangles that widen with lag."""
    if taps * inputs <= MOST_CHOSEN_RECURSIVE_TAPS or taps <= _KNOTS:
        return np.eye(taps)
    knots = sorted({round(knot) - 1 for knot in np.geomspace(1, taps, _KNOTS)})
    return np.column_stack([np.interp(np.arange(taps), knots, one) for one in np.eye(len(knots))])


def can_follow(weights: Array, rows: int) -> bool:
    """Whether a response is short or smooth, or the rows are too few to determine its detail."""
    inputs, taps = weights.shape
    if taps * inputs <= MOST_CHOSEN_RECURSIVE_TAPS:
        return True
    if weights.size > _MOST_SMOOTH_TAPS or inputs * _KNOTS > 2 * MOST_CHOSEN_RECURSIVE_TAPS:
        return False
    if rows < _ROWS_A_ROUGH_TAP * taps:
        return True
    shapes = hat_functions(taps, inputs)
    missed = weights.T - shapes @ np.linalg.lstsq(shapes, weights.T)[0]
    return bool(power(missed).sum() <= _ROUGHNESS * power(weights).sum())


class Basis:
    """A basis of the fitted response and each input's `hat_functions`, which correct it."""

    def __init__(self, fitted: Array) -> None:
        self._fitted, self._hats = fitted, hat_functions(fitted.shape[1], len(fitted))
        self.size = 1 + len(fitted) * self._hats.shape[1]

    def weights(self, coefficients: Array) -> Array:
        """The response, (inputs, taps), for these coefficients."""
        corrections = coefficients[1:].reshape(len(self._fitted), -1) @ self._hats.T
        return np.asarray(coefficients[0] * self._fitted + corrections)

    def regressors(self, x: Array) -> Array:
        """`x` through each basis function: (rows, size). Its first taps - 1 rows are history."""
        taps, count = self._hats.shape
        lagged = sliding_window_view(x, taps, 0)[..., ::-1]
        result = np.empty((len(lagged), self.size), x.dtype)
        for rows in spans(len(lagged), (1 << 18) // self._fitted.size + 1):
            block = np.ascontiguousarray(lagged[rows])
            result[rows, 0] = block.reshape(len(block), -1) @ self._fitted.ravel()
            if count < taps:
                block = block.reshape(-1, taps) @ self._hats
            result[rows, 1:] = block.reshape(-1, self.size - 1)
        return result

    def sizes(self, gains: Array) -> Array:
        """Each correction's prior variance: the fit's power nearby, or else the input's gain."""
        near = power(self._fitted) @ (self._hats / self._hats.sum(0))
        mean = near.mean(1, keepdims=True)
        return np.asarray(near + _FLOOR * np.where(mean > 0, mean, gains[:, None])).ravel()
