"""Recursions over the rows of a whole array: the C in `recursions.h`, and its NumPy twin."""

from typing import NamedTuple

import numpy as np

from gmcc_cli.core.native.backend import IS_COMPILED
from gmcc_cli.signals import Array

if IS_COMPILED:
    from gmcc_cli.core.native import _loops


def divided(signal: Array, denominator: Array) -> Array:
    """The signal, or each of its columns, filtered by 1 / A from rest. `denominator[0]` is 1.

    It equals `scipy.signal.lfilter([1], denominator, signal, axis=0)`, whose import takes a second.
    """
    if len(denominator) == 1 or signal.size == 0:
        return signal
    dtype = np.result_type(signal, denominator, float)
    result, denominator = np.array(signal, dtype, order="C"), np.array(denominator, dtype)
    if IS_COMPILED:
        _loops.divide(result, denominator, result[0].size, dtype.kind == "c")
        return result
    return divided_twin(result, denominator)


def divided_twin(signal: Array, denominator: Array) -> Array:
    """1 / (1 - pz) = (1 + pz)(1 + p^2 z^2)(1 + p^4 z^4)..., so a pole takes log(rows) sweeps."""
    poles = np.roots(denominator)
    result = signal.astype(np.result_type(signal, poles))
    for pole in poles:
        reach = 1
        while reach < len(result) and abs(pole) > 1e-17:
            result[reach:] += pole * result[:-reach]
            pole, reach = pole * pole, 2 * reach
    return result if np.iscomplexobj(signal) else result.real


SKIP, OBSERVE, JUMP = range(3)
"""What happens at a row: nothing is measured; a measurement; a jump in level, and a measurement."""


class Measurements(NamedTuple):
    """For each row: what happens there, as int8, and the white noise's variance over its usual."""

    events: Array
    white: Array


def kalman_innovations(
    signals: Array, rows: Measurements, parameters: Array
) -> tuple[Array, Array]:
    """Real signals (rows, columns) whitened by a Kalman filter, and each prediction's variance.

    The model is a local linear trend with an AR(1) term (Harvey, *Forecasting, Structural Time
    Series Models and the Kalman Filter*, 1989):

        signal = level + colour + white noise
        level' = level + slope + N(0, walk)        slope' = slope + N(0, trend)
        colour' = pole colour + N(0, (1 - pole^2) colour's variance)

    `parameters` are walk, trend, colour's variance, pole, and the variances of the first level, the
    first slope and a jump, in units of the white noise's usual variance. The variances returned are
    over the white noise's at that row, and each prediction error is divided by their root.
    """
    whitened, variances = np.array(signals, float, order="C"), np.empty(len(signals))
    if IS_COMPILED:
        _loops.kalman(whitened, *rows, parameters, variances, False)
    else:
        kalman_twin(whitened, rows, parameters[:, None], variances[:, None])
    return whitened, variances


def kalman_scores(signal: Array, rows: Measurements, parameters: Array) -> Array:
    """For each column of `parameters`: the sum of squared innovations, and of log variances."""
    scores = np.empty((2, parameters.shape[1]))
    if IS_COMPILED:
        _loops.kalman(np.array(signal), *rows, np.ascontiguousarray(parameters), scores, True)
        return scores
    whitened = np.repeat(signal[:, None], parameters.shape[1], 1)
    kalman_twin(whitened, rows, parameters, variances := np.empty_like(whitened))
    terms = np.array([whitened**2 / rows.white[:, None], np.log(variances)])
    return np.asarray((rows.events != SKIP) @ terms)


def kalman_twin(signals: Array, rows: Measurements, parameters: Array, variances: Array) -> None:
    """Whitens `signals` in place and fills `variances`, for one model or one for each signal."""
    walk, trend, colour, pole, level, slope, jump = parameters[:, :, None, None]
    on_level, on_slope, on_colour = map(np.diag, np.eye(3))
    transition = np.array([[1, 1, 0], [0, 1, 0], [0, 0, 0]]) + pole * on_colour
    process = walk * on_level + trend * on_slope + (1 - pole**2) * colour * on_colour
    covariance = level * on_level + slope * on_slope + colour * on_colour
    states, measure = np.zeros((signals.shape[1], 3)), np.array([1.0, 0, 1])
    for row, variance, event, white in zip(signals, variances, *rows, strict=True):
        if event == JUMP:
            covariance = covariance + jump * on_level
        cross, errors = covariance @ measure, row - states @ measure
        variance[:] = cross @ measure / white + 1
        if event != SKIP:
            gain = cross / (white * variance[:, None])
            states += gain * errors[:, None]
            covariance = covariance - gain[:, :, None] * cross[:, None]
        states = (transition @ states[:, :, None])[:, :, 0]
        covariance = transition @ covariance @ transition.mT + process
        row[:] = errors / np.sqrt(variance)
