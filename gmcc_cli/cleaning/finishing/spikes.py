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
_LONGEST_PLATEAU = 8
"""Of equal outliers, as when a converter saturates. A longer one is a step in the signal."""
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

    def surprises(repaired: Array) -> Array:
        return power(noise.whiten(repaired)) > limits

    # One spike can hide another by seeming to predict it. Then only a wider repair leaves calm.
    outliers = noise.outliers(centred)
    left = surprises(without(outliers))
    wider = without(_near(outliers | left, 2) | _enclosed(left, _LONGEST_PLATEAU))
    is_hiding = _near(left, _LONGEST_PLATEAU) & ~_near(surprises(wider), _LONGEST_PLATEAU)
    outliers |= is_hiding & (power(centred - wider) > _HIDDEN**2 * noise.variances)
    marks = _abrupt(zero_filled(centred - without(outliers)))
    marks &= _smoothed(without(missing), without(marks), marks)
    return zero_filled(centred - without(marks))


def _near(marks: Array, reach: int) -> Array:
    return moving_sum(marks, reach, reach) > 0


def _enclosed(marks: Array, reach: int) -> Array:
    return (moving_sum(marks, reach, 0) > 0) & (moving_sum(marks, 0, reach) > 0)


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
        marks[rows] |= _enclosed(marks, _APART)[rows]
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
