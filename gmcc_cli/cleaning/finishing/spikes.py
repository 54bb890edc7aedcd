"""Finds clicks and other outliers in one signal, and interpolates across them.

Candidates are the samples that an autoregressive model predicts from neither side. Heartbeats and
a voice's pitch pulses are among those, so each candidate must pass two tests. Removing it must
take away most of the curvature around it, and then most of the prediction error around it.
"""

from typing import NamedTuple

import numpy as np

from gmcc_cli.cleaning.finishing.spike_frames import confirmed_outliers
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
)

_LEAST_ROWS = 16
"""The fewest rows in which outliers can be told from the signal."""
_WIDEST = 16
"""The most rows in a burst of outliers. Anything longer is part of the signal."""
_MARGIN = 4
"""The rows on each side of a burst that show how curved the signal is without it."""
_ABRUPT = 1.25
"""Squared curvature over squared height: 6 for a spike, 4 for a plateau, 0.9 for a 5-row bell."""
_WIDTH_PENALTY = 3.0
"""A wider burst must leave this many times less curvature for each row more."""
_ROUNDS = 6
"""The rounds of the search. Each removes one burst from every cluster."""
_FRAME, _OVERLAP = 768, 128
"""The second test has a model for each frame, since a vowel and a fricative differ widely."""


def spikes_in(signal: Array, wanted: slice = slice(None)) -> Array:
    """For the `wanted` rows, each outlier's distance from its interpolation, and zero elsewhere."""
    missing = np.isnan(signal) | find_dropouts(signal)
    if np.count_nonzero(~missing) < _LEAST_ROWS:
        return np.zeros_like(signal)[wanted]
    signal = np.where(missing, np.nan, signal)
    centred, floor = signal - centre(signal), quantum(signal) / 2
    filled = bridge(centred, missing)
    # Dense spikes would pass for loud noise, so the model is fitted without the clearest.
    marks = _breaks(filled, find_spikes(filled))
    noise = Noise.of(np.where(marks, np.nan, centred), floor)
    for _ in range(2):  # A small spike shows only once its large neighbour has gone.
        suspects = _near(marks | noise.outliers(np.where(marks, np.nan, centred)), 1)
        marks = _breaks(filled, suspects & ~missing)
    smooth = interpolated(centred, np.flatnonzero(marks | missing), noise.whitener)
    signal, excess = np.where(missing, smooth, centred), np.zeros_like(centred)
    for start in range(len(signal))[wanted][::_FRAME]:
        first = max(min(start - _OVERLAP, len(signal) - _FRAME - 2 * _OVERLAP), 0)
        rows = slice(first, first + _FRAME + 2 * _OVERLAP)
        found = confirmed_outliers(signal[rows], smooth[rows], marks[rows], missing[rows], floor)
        excess[start : start + _FRAME] = found[start - first :][:_FRAME]
    return excess[wanted]


def _breaks(signal: Array, suspects: Array) -> Array:
    """Marks the bursts that begin and end with a suspect, and hold most of the local curvature.

    The clearest go first, so that a spike on a heartbeat does not take the beat with it.
    """
    edge = _WIDEST + _MARGIN
    rest, suspects = np.pad(signal, edge, "median", stat_length=3), np.pad(suspects, edge)
    marks, starts = np.zeros(len(rest), bool), np.flatnonzero(suspects)
    for _ in range(_ROUNDS):
        if not len(starts):
            break
        costs, widths = np.full(len(starts), np.inf), np.zeros(len(starts), int)
        for width in range(1, _WIDEST + 1):
            tried = np.flatnonzero(suspects[starts + width - 1])
            if not len(tried):
                continue
            cost = _repair(rest, starts[tried], width).share * _WIDTH_PENALTY**width
            is_better = cost < costs[tried]
            costs[tried[is_better]], widths[tried[is_better]] = cost[is_better], width
        chosen = _best_of_each_cluster(starts, widths, costs)
        for width in set(widths[chosen]):
            firsts = starts[chosen & (widths == width)]
            rows = firsts[:, None] + np.arange(width)
            excess, usual, _ = _repair(rest, firsts, width)
            rest[rows] -= excess
            marks[rows] |= power(excess) > width * usual[:, None]  # A burst may have gaps.
        changed = np.zeros(len(rest), bool)
        changed[starts[chosen]] = True
        starts = starts[_near(changed, 2 * edge)[starts] & ~marks[starts]]
    return marks[edge:-edge]


class _Repair(NamedTuple):
    """The cubic interpolation across each of several bursts."""

    excess: Array
    """The values that it removes: (bursts, width)."""
    curvature: Array
    """The mean squared second difference that it leaves."""
    share: Array
    """The share of the curvature that it leaves; infinite where that is too much."""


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


def _best_of_each_cluster(starts: Array, widths: Array, costs: Array) -> Array:
    """Marks the best of each chain of bursts that are within a margin of each other."""
    chosen, found = np.zeros(len(starts), bool), np.flatnonzero(widths)
    reached = np.maximum.accumulate(starts[found] + widths[found]) + _MARGIN
    is_first = starts[found] >= np.append(0, reached[:-1])
    chosen[found[np.lexsort((costs[found], np.cumsum(is_first)))[is_first]]] = True
    return chosen


def _near(marks: Array, reach: int) -> Array:
    return moving_sum(marks, reach, reach) > 0
