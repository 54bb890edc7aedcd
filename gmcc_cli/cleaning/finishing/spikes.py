"""Finds the outliers in a cleaned signal.

The noise's model names the suspects. A heartbeat surprises it too, so a suspect is replaced only
if it breaks the signal: most of the curvature around it goes with it.
"""

from typing import NamedTuple

import numpy as np

from gmcc_cli.noise import Noise, interpolated
from gmcc_cli.signals import (
    Array,
    bridge,
    centre,
    find_dropouts,
    find_spikes,
    moving_sum,
    power,
    quantum,
    zero_filled,
)

_LEAST_ROWS = 16
"""Fewer do not show what is usual."""
_WIDEST = 16
"""Of a burst of outliers. Anything longer is part of the signal."""
_MARGIN = 4
"""The rows on each side of a burst that show how curved the signal is without it."""
_ABRUPT = 1.25
"""Squared curvature over squared height: 6 for a spike, 4 for a plateau, 0.9 for a 5-row bell."""
_PRICE_OF_A_ROW = 3.0
"""A wider burst must leave this many times less curvature for each row more."""
_ROUNDS = 6
"""Each takes one burst from every crowd of them."""


def spikes_in(signal: Array) -> Array:
    """How far each outlier stands from what its neighbours predict; zero at every other row."""
    missing = np.isnan(signal) | find_dropouts(signal)
    if np.count_nonzero(~missing) < _LEAST_ROWS:
        return np.zeros_like(signal)
    signal = np.where(missing, np.nan, signal)
    centred, floor = signal - centre(signal), quantum(signal) / 2
    filled = bridge(centred[:, None], missing[:, None])[:, 0]
    # Crowded spikes would pass for loud noise, so the plainest are kept from the model.
    marks = _breaks(filled, find_spikes(filled))
    noise = Noise.of(np.where(marks, np.nan, centred), floor)
    for _ in range(2):  # A small spike shows only once its large neighbour has gone.
        suspects = _near(marks, 1) | noise.outliers(np.where(marks, np.nan, centred))
        marks = _breaks(filled, suspects & ~missing)
    repaired = interpolated(centred, np.flatnonzero(marks | missing), noise.whitener)
    return zero_filled(centred - repaired)


def _breaks(signal: Array, suspects: Array) -> Array:
    """Marks the bursts that begin and end with a suspect, and break the signal.

    The clearest go first, so that a spike on a heartbeat does not take the beat with it.
    """
    edge = _WIDEST + _MARGIN
    rest, suspects = np.pad(signal, edge, "median", stat_length=3), np.pad(suspects, edge)
    marks, starts = np.zeros(len(rest), bool), np.flatnonzero(suspects)
    for _ in range(_ROUNDS):
        costs, widths = np.full(len(starts), np.inf), np.zeros(len(starts), int)
        for width in range(1, _WIDEST + 1):
            tried = np.flatnonzero(suspects[starts + width - 1])
            cost = _repair(rest, starts[tried], width).share * _PRICE_OF_A_ROW**width
            is_better = cost < costs[tried]
            costs[tried[is_better]], widths[tried[is_better]] = cost[is_better], width
        chosen = _least_of_each_crowd(starts, widths, costs)
        for width in set(widths[chosen]):
            firsts = starts[chosen & (widths == width)]
            rows = firsts[:, None] + np.arange(width)
            excess, usual, _ = _repair(rest, firsts, width)
            rest[rows] -= excess
            marks[rows] |= power(excess) > width * usual[:, None]  # Some may be sound.
        changed = np.zeros(len(rest), bool)
        changed[starts[chosen]] = True
        starts = starts[_near(changed, 2 * edge)[starts] & ~marks[starts]]
        if not len(starts):
            break
    return marks[edge:-edge]


class _Repair(NamedTuple):
    """A cubic across each of some bursts."""

    excess: Array
    """(bursts, width): what it takes away."""
    curvature: Array
    """The mean square that it leaves."""
    share: Array
    """That over what there was; infinite where the burst is no break."""


def _repair(signal: Array, starts: Array, width: int) -> _Repair:
    places = np.arange(-_MARGIN, width + _MARGIN)
    bends = np.diff(signal[starts[:, None] + places], 2)
    shapes = np.diff(np.eye(len(places)), 2)[_MARGIN:-_MARGIN]
    excess = bends @ np.linalg.solve(shapes @ shapes.T, shapes).T
    before, after = power(bends).sum(1), power(bends - excess @ shapes).sum(1)
    is_abrupt = before - after > _ABRUPT * power(excess).max(1)
    is_break = is_abrupt & (after * (1 + width**2) < before)
    share = np.divide(after, before, np.full(len(starts), np.inf), where=is_break)
    return _Repair(excess, after / (2 * _MARGIN - 2), share)


def _least_of_each_crowd(starts: Array, widths: Array, costs: Array) -> Array:
    """Marks the best of each chain of bursts that are within a margin of each other."""
    chosen, found = np.zeros(len(starts), bool), np.flatnonzero(widths)
    reached = np.maximum.accumulate(starts[found] + widths[found]) + _MARGIN
    is_first = starts[found] >= np.append(0, reached[:-1])
    chosen[found[np.lexsort((costs[found], np.cumsum(is_first)))[is_first]]] = True
    return chosen


def _near(marks: Array, reach: int) -> Array:
    return moving_sum(marks, reach, reach) > 0
