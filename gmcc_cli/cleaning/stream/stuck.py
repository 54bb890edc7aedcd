"""Finds the rows in which a sensor is stuck at one value, or has dropped to zeros."""

import numpy as np

from gmcc_cli.signals import Array, moving_sum

LEAST_REPEATS, LONGEST_RUN = 16, 1 << 15
"""The repeats after which a noisy signal counts as stuck, and the most rows that it can be."""
_MUTED_FROM = 64
"""A run of this many zeros is a dropout in any signal, as in a file."""
_CONTEXT, _LEAST_CHANGES, _LEAST_REVERSALS = 32, 28, 6
"""The rows, changes and reversals that define a noisy signal. A quantised step has too few."""


def stuck_rows(x: Array, d: Array, first: int = 0, *, in_hindsight: bool = False) -> Array:
    """A mask of the stuck rows, from row `first` of `d` on. Both signals end together.

    Each mark depends only on earlier rows. In hindsight a run is marked from its start, and one
    that starts the signal is judged by the rows after it.
    """
    marks, latest = np.zeros(len(d), bool), d[max(first - LEAST_REPEATS, 0) :]
    if not (latest[LEAST_REPEATS:] == latest[:-LEAST_REPEATS]).any():
        return marks[first:]
    is_repeat = np.diff(d[1:] == d[:-1], prepend=False, append=False)
    runs = np.flatnonzero(is_repeat).reshape(-1, 2) + np.array([0, 1])
    for start, stop in runs[(runs[:, 1] > first) & (np.diff(runs)[:, 0] > LEAST_REPEATS)]:
        is_leading = in_hindsight and start == 0
        context = d[stop:][:_CONTEXT] if is_leading else d[max(start - _CONTEXT, 0) : start]
        if _is_noisy(context):
            rows = slice(start, min(stop, start + LONGEST_RUN))
            changes = np.count_nonzero(np.diff(x[len(x) - len(d) :][rows], axis=0), 1)
            # A constant output is right while the input is constant too.
            is_driven = moving_sum(changes, LEAST_REPEATS - 1, 0)[LEAST_REPEATS - 1 :] > 0
            marks[rows][LEAST_REPEATS:] = is_driven | (d[start] == 0)
            marks[rows][:LEAST_REPEATS] = in_hindsight and marks[start + LEAST_REPEATS]
        if d[start] == 0 and not in_hindsight:
            marks[start + _MUTED_FROM : stop] = True
    return marks[first:]


def _is_noisy(values: Array) -> bool:
    signs = np.sign(np.diff(values.real))
    reversals = np.count_nonzero(signs[1:] * signs[:-1] < 0)
    return bool(np.count_nonzero(signs) >= _LEAST_CHANGES and reversals >= _LEAST_REVERSALS)
