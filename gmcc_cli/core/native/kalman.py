"""The Kalman filter that whitens drifting noise: the C in `columns.h`, and its NumPy twin.

The model is a local linear trend with an AR(1) term (Harvey, *Forecasting, Structural Time Series
Models and the Kalman Filter*, 1989):

    signal = level + colour + white noise
    level' = level + slope + N(0, walk)        slope' = slope + N(0, trend)
    colour' = pole colour + N(0, (1 - pole^2) colour's variance)

Its `parameters` are walk, trend, colour's variance, pole, and the variances of the first level, the
first slope and a jump, in units of the white noise's usual variance.
"""

from typing import NamedTuple

import numpy as np

from gmcc_cli.core.native.backend import IS_COMPILED
from gmcc_cli.signals import Array

if IS_COMPILED:
    from gmcc_cli.core.native import _loops

_POLE = 3

SKIP, OBSERVE, JUMP = range(3)
"""What happens at a row: nothing is measured; a measurement; a jump in level, and a measurement."""


class Measurements(NamedTuple):
    """For each row: what happens there, as int8, and the white noise's variance over its usual."""

    events: Array
    white: Array


class KalmanFilter:
    """One model's gains at each row, which are the same for any signal."""

    def __init__(self, rows: Measurements, parameters: Array) -> None:
        self.events, self._pole = rows.events, parameters[_POLE]
        if IS_COMPILED:
            self._gains = np.empty((len(rows.events), 4))
            _loops.kalman(self._gains, *rows, parameters)
        else:
            self._gains = _gains_twin(rows, parameters[:, None])[:, :, 0]

    @property
    def variances(self) -> Array:
        """Each prediction's variance, over the white noise's at that row."""
        return np.asarray(1 / self._gains[:, 3] ** 2)

    def whiten(self, signal: Array) -> Array:
        """The prediction errors of a signal, or of each column, over the roots of `variances`."""
        if signal.dtype.kind == "c":
            return self.whiten(signal.real) + 1j * self.whiten(signal.imag)
        whitened = np.array(signal, float, order="F")
        if IS_COMPILED:
            _loops.kalman_whiten(whitened.T, self._gains, self._pole)
        else:
            _whiten_twin(whitened, self._gains, self._pole)
        return whitened


def kalman_scores(signal: Array, rows: Measurements, parameters: Array) -> Array:
    """For each column of `parameters`: the sum of squared innovations, and of log variances."""
    if IS_COMPILED:
        scores, arrays = np.empty((2, parameters.shape[1])), (parameters, signal)
        _loops.kalman(scores, *rows, *map(np.ascontiguousarray, arrays))
        return scores
    whitened = np.repeat(signal[:, None], parameters.shape[1], 1)
    _whiten_twin(whitened, gains := _gains_twin(rows, parameters), parameters[_POLE])
    terms = np.array([whitened**2 / rows.white[:, None], -2 * np.log(gains[:, 3])])
    return np.asarray((rows.events != SKIP) @ terms)


def _gains_twin(rows: Measurements, parameters: Array) -> Array:
    """(rows, 4, models): the gains to the next level, slope and colour, and the error's scale."""
    walk, trend, colour, pole, level, slope, jump = parameters[:, :, None, None]
    on_level, on_slope, on_colour = map(np.diag, np.eye(3))
    transition = np.array([[1, 1, 0], [0, 1, 0], [0, 0, 0]]) + pole * on_colour
    process = walk * on_level + trend * on_slope + (1 - pole**2) * colour * on_colour
    covariance = level * on_level + slope * on_slope + colour * on_colour
    gains, measure = np.zeros((len(rows.events), 4, len(pole))), np.array([1.0, 0, 1])
    for own, event, white in zip(gains, *rows, strict=True):
        if event == JUMP:
            covariance = covariance + jump * on_level
        cross = covariance @ measure
        variance = cross @ measure + white
        if event != SKIP:
            gain = (cross / variance[:, None])[:, :, None]
            own[:3], covariance = (transition @ gain)[:, :, 0].T, covariance - gain * cross[:, None]
        own[3] = np.sqrt(white / variance)
        covariance = transition @ covariance @ transition.mT + process
    return gains


def _whiten_twin(signal: Array, gains: Array, pole: Array) -> None:
    level = slope = colour = 0.0
    for row, (to_level, to_slope, to_colour, scale) in enumerate(gains):
        error = signal[row] - level - colour
        level, slope = level + slope + to_level * error, slope + to_slope * error
        colour, signal[row] = pole * colour + to_colour * error, error * scale
