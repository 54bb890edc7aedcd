"""Finds the outliers in a cleaned signal."""

import numpy as np

from gmcc_cli.fit.autoregression import interpolated
from gmcc_cli.fit.noise import OUTLIER_DEVIATIONS, Noise
from gmcc_cli.signals.arrays import Array, moving_sum, power, zero_filled
from gmcc_cli.signals.gaps import bridge
from gmcc_cli.signals.scale import centre, quantum

_LEAST_ROWS = 16
_APART = 3
"""Outliers no more rows apart than this are one run."""
_STEEP = 0.55
"""A jump over a height: 1 for a spike, and 0.3 for a peak five rows wide."""
_ROUNDS = 6
_HIDDEN = 20.0
"""In deviations. A wide repair is itself wrong by several."""


def spikes_in(signal: Array) -> Array:
    """How far each outlier stands from what its neighbours predict; zero at every other row."""
    if np.count_nonzero(~np.isnan(signal)) < _LEAST_ROWS:
        return np.zeros_like(signal)
    centred = signal - centre(signal)
    noise = Noise.of(centred, floor=quantum(signal) / 2)
    missing = np.isnan(centred)

    def without(marks: Array) -> Array:
        return interpolated(centred, np.flatnonzero(marks | missing), noise.whitener)

    limits = OUTLIER_DEVIATIONS**2 * noise.variances

    def is_surprising(repaired: Array) -> Array:
        return moving_sum(power(noise.whiten(repaired)) > limits, 2 * _APART, 2 * _APART) > 0

    # One spike can hide another by seeming to predict it. Then only a wider repair leaves calm.
    outliers = noise.outliers(centred)
    wider = without(moving_sum(outliers, 2, 2) > 0)
    is_hiding = is_surprising(without(outliers)) & ~is_surprising(wider)
    outliers |= is_hiding & (power(centred - wider) > _HIDDEN**2 * noise.variances)
    marks = _abrupt(zero_filled(centred - without(outliers)))
    marks &= _smoothed(without(missing), without(marks), marks)
    return zero_filled(centred - without(marks))


def _runs(rows: Array) -> tuple[Array, Array]:
    """The place in `rows` at which each run starts, and the run of each row."""
    is_first = np.diff(rows, prepend=-_APART - 1) > _APART
    return np.flatnonzero(is_first), np.cumsum(is_first) - 1


def _abrupt(excess: Array) -> Array:
    """Marks the outliers that break the signal. A heartbeat is a surprise too, but a smooth one.

    The highest go first, so that a spike on a heartbeat does not take the beat with it.
    """
    marks, rows = np.zeros(len(excess), bool), np.flatnonzero(excess)
    if not len(rows):
        return marks
    firsts, run = _runs(rows)
    for _ in range(_ROUNDS):
        rest = bridge(excess[:, None], marks[:, None])[:, 0]
        sizes, jumps = np.abs(rest[rows]), np.abs(np.diff(rest, prepend=0, append=0))
        peaks = np.maximum.reduceat(sizes, firsts)
        steepest = np.maximum.reduceat(np.maximum(jumps[rows], jumps[rows + 1]), firsts)
        marks[rows] |= (steepest > _STEEP * peaks)[run] & (sizes > peaks[run] / 3)
        is_enclosed = (moving_sum(marks, _APART, 0) > 0) & (moving_sum(marks, 0, _APART) > 0)
        marks[rows] |= is_enclosed[rows]
    return marks


def _smoothed(before: Array, after: Array, marks: Array) -> Array:
    """Marks the runs whose repair takes away most of the curvature around them."""
    rows, kept = np.flatnonzero(marks), marks.copy()
    if len(rows):
        firsts, run = _runs(rows)
        bends = (power(np.diff(np.pad(signal, 1, "edge"), 2)) for signal in (before, after))
        near = np.clip(rows[:, None] + np.arange(-_APART, _APART + 1), 0, len(marks) - 1)
        was, now = (np.add.reduceat(bend[near].sum(1), firsts) for bend in bends)
        kept[rows] = (now < was / 2)[run]
    return kept
