"""Confirms and interpolates the outliers in one frame, under its own autoregressive model."""

import numpy as np

from gmcc_cli.noise import fit_whitener, interpolated, whiten
from gmcc_cli.signals import MEDIAN_TO_DEVIATION, Array, median, moving_sum, power

_BEFORE, _AFTER = 4, 8
"""The rows around a candidate over which prediction errors are compared."""
_LEAST_GAIN = 25.0
"""The fall in squared prediction error, in local variances, that confirms a lone outlier."""
_MOST_WIDTH_FACTOR = 4
"""Each row of a burst must gain that times the burst's width, up to this width."""
_LONGEST_TAIL, _LEAST_TAIL_GAIN = 12, 6.0
"""A click is extended by up to so many rows, while each gains this much."""
_CURVATURE = np.array([1.0, -2.0, 1.0])


def confirmed_outliers(
    signal: Array, smooth: Array, marks: Array, missing: Array, floor: float
) -> Array:
    """Each outlier's distance from its interpolation, and zero elsewhere.

    `smooth` is the signal with its candidates, `marks`, and its `missing` rows interpolated.
    No noise is taken to be below `floor`.
    """
    signal, smooth = signal - smooth.mean(), smooth - smooth.mean()
    whitener = fit_whitener(smooth, 1.0 * ~(marks | missing), floor**2)
    errors, energy = _errors(smooth, whitener), power(whitener).sum()
    typical = MEDIAN_TO_DEVIATION**2 * median(power(errors[~(marks | missing)]))
    variance = max(typical, floor**2, 1e-300)
    marks = marks | (_small_spikes(errors, smooth, whitener, variance) & ~missing)
    if not marks.any():
        return np.zeros(len(signal), signal.dtype)

    def repaired(rows: Array) -> Array:
        return interpolated(signal, np.flatnonzero(rows | missing), whitener)

    smooth, ends = repaired(marks), marks
    for _ in range(_LONGEST_TAIL):
        tails = np.append(False, ends[:-1]) & ~marks & ~missing
        longer = repaired(marks | tails)
        ends = tails & (_gain(smooth, longer, whitener, variance, 1) > _LEAST_TAIL_GAIN)
        if not ends.any():
            break
        marks = marks | ends
        smooth = repaired(marks)

    excess, width = (signal - smooth) * marks, moving_sum(marks, 2, 2)
    least = _LEAST_GAIN * width * np.minimum(width, _MOST_WIDTH_FACTOR)
    is_confirmed = _gain(smooth + excess, smooth, whitener, variance, 3) > least
    # A spike on a heartbeat shows better in the curvature than in the model's errors.
    is_confirmed |= _gain(smooth + excess, smooth, _CURVATURE, variance, 1) > 4 * least
    kept = marks & is_confirmed & (power(excess) * energy > _LEAST_GAIN / 2 * variance)
    return np.asarray((excess if (kept == marks).all() else signal - repaired(kept)) * kept)


def _gain(before: Array, after: Array, whitener: Array, variance: float, caution: float) -> Array:
    """An F ratio at each row: the prediction error that a repair removes, over what it leaves.

    What it leaves above the usual `variance` counts `caution` times: a corner is no spike.
    """
    window = np.ones(_BEFORE + 1 + _AFTER)  # A running sum loses its digits after a huge spike.
    was, left = (
        np.convolve(power(_errors(signal, whitener)), window)[_AFTER:-_BEFORE]
        for signal in (before, after)
    )
    surplus = left / len(window) - variance
    return np.asarray(
        (was - left) / np.maximum(caution * surplus, variance + np.maximum(surplus, 0))
    )


def _errors(signal: Array, whitener: Array) -> Array:
    """The prediction errors, and zero for the first rows, which have no past."""
    errors = whiten(signal, whitener).copy()
    errors[: len(whitener) - 1] = 0
    return errors


def _small_spikes(errors: Array, signal: Array, whitener: Array, variance: float) -> Array:
    """Marks the peaks of the matched filter for a lone spike in autoregressive noise.

    A spike shows in full in both the forward and the backward prediction error, a step in one.
    """
    energy, backward = power(whitener).sum(), _errors(signal[::-1], whitener.conj())[::-1]
    sizes = power(whiten(errors[::-1], whitener.conj())[::-1]) / energy**2
    marks = sizes * energy > _LEAST_GAIN * variance
    marks &= np.minimum(power(errors), power(backward)) > sizes / 9
    marks[1:] &= sizes[1:] > sizes[:-1]
    marks[:-1] &= sizes[:-1] > sizes[1:]
    return np.asarray(marks)
