"""Unevenly timed samples on an even grid, and an input's values between its samples."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gmcc_cli.signals.arrays import Array

OUTAGE = 4.5
"""An interval this many times the usual one is an outage, and not just slower sampling."""
REACH = 3
"""The number of intervals on each side from which the usual one is taken."""
_MOST_ROWS, _MOST_ROWS_A_SAMPLE = 1 << 18, 8
"""A grid may have as many rows as the larger of these allows."""
_SHORTENED_OUTAGE = 256
_MOST_SHIFT = 3
"""How many rows late a sample may be placed, so as to have a row of its own."""
_TOLERANCE = 0.2
"""The error allowed in a filled-in input, in standard deviations of that input."""


class Grid(NamedTuple):
    step: float
    places: Array
    """Each sample's row. They never decrease, and repeat only where samples share a row."""
    is_shortened: bool
    """Whether outages were shortened to bound the number of rows."""


def usual_intervals(intervals: Array) -> Array:
    """The median of each interval and its neighbours."""
    around = sliding_window_view(np.pad(intervals, REACH, "reflect"), 2 * REACH + 1)
    return np.asarray(np.sort(around)[:, REACH])


def even_grid(times: Array, step: float | None = None) -> Grid:
    """The grid of this `step`, or else of the shortest common interval that is affordable."""
    # A median of three removes a lone wrong time, and leaves rising times as they are.
    intervals = np.diff(np.sort(sliding_window_view(np.pad(times, 1, "edge"), 3))[:, 1])
    positive = np.sort(intervals[intervals > 0])
    intervals[intervals < 0] = positive[len(positive) // 2]  # The clock was reset.
    finest = step or _two_digits(positive[len(positive) // 20] * 1.001)
    most_rows = max(_MOST_ROWS, _MOST_ROWS_A_SAMPLE * len(times))
    longest = _SHORTENED_OUTAGE * np.maximum(usual_intervals(intervals), finest)
    is_shortened = bool(intervals.sum() > most_rows * finest and (intervals > longest).any())
    if is_shortened:
        intervals = np.minimum(intervals, longest)
    if step is None or intervals.sum() > 64 * most_rows * step:
        step = finest * math.ceil(intervals.sum() / finest / most_rows)
    nearest = np.rint(np.append(0, np.cumsum(intervals)) / step).astype(int)
    count = np.arange(len(times))
    distinct = np.maximum.accumulate(nearest - count) + count
    has_room = (distinct - nearest).max() <= _MOST_SHIFT
    return Grid(step, distinct if has_room else nearest, is_shortened)


def _two_digits(value: float) -> float:
    """The value rounded down to two significant digits."""
    exponent = math.floor(math.log10(value)) - 1
    return float(f"{int(value / 10.0**exponent)}e{exponent}")


def fill_between(signal: Array, places: Array, *, always: bool) -> None:
    """Fill in an input's rows between those at `places`, wherever its values can be inferred.

    Each sample is predicted from its two neighbours, by the closer value and by a straight line.
    An input that the first predicts far better is stepped, and is held. Any other is interpolated.
    One that neither predicts is noise, and stays missing unless `always`. An outage is filled
    only if the input usually changes little in that time.
    """
    known, widths = signal[places], np.diff(places)
    changes = np.diff(known)
    on_line = (changes[:-1] * widths[1:] - changes[1:] * widths[:-1]) / (widths[:-1] + widths[1:])
    errors = np.abs([np.minimum(abs(changes[:-1]), abs(changes[1:])), on_line])
    if not (errors := errors[:, np.isfinite(errors).all(0)]).size:
        return
    hold_error, line_error = np.sqrt(np.mean(errors**2, axis=1))
    is_stepped = hold_error <= line_error / 2
    allowed = _TOLERANCE * np.nanstd(known)
    if (hold_error if is_stepped else line_error) > allowed and not always:
        return
    is_usual = widths < OUTAGE * usual_intervals(widths)
    # At the input's average speed, it takes this many rows to move by the allowed error.
    with np.errstate(invalid="ignore", divide="ignore"):
        calm = allowed * widths[is_usual].sum() / np.nansum(abs(changes[is_usual]))
    is_filled = is_usual | ~(widths > 2 * calm)
    if is_stepped:  # A pulse or a rest may pass with no row until its end.
        is_filled |= (abs(changes) <= allowed) & (widths < 20 * calm)

    interval = np.repeat(np.arange(len(widths)), widths)
    share = (np.arange(places[0], places[-1]) - places[interval]) / widths[interval]
    values = known[interval] + (0 if is_stepped else share) * changes[interval]
    np.copyto(signal[places[0] : places[-1]], values, where=is_filled[interval] & (share > 0))
