"""Extends a fit from its excerpt to every row of a long recording."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from gmcc_cli.fit.data import Record
from gmcc_cli.fit.fir.filter import LongFir
from gmcc_cli.fit.fir.information import Information
from gmcc_cli.fit.fir.lags import lags_worth_keeping
from gmcc_cli.fit.irls import Filter, Fit, as_long
from gmcc_cli.fit.rational.filter import RationalFilter
from gmcc_cli.lti import Window
from gmcc_cli.noise import FRAME
from gmcc_cli.signals import Progress, part_of, power, power_of_two, storage_like, unwatched

_MOST_PASSES = 4
_STEADY = 1.5
"""The most that the mean of a steady noise's variance exceeds its harmonic mean."""
_ROWS_A_TAP = 128
"""The rows kept in memory for exact products, for each tap. They give a step to about 10%."""


def on_all_rows(
    fit: Fit, record: Record, given: Window | None = None, progress: Progress = unwatched
) -> Filter:
    """The taps fitted to every row, a piece at a time. A rational model needs no more rows.

    More rows can show later lags than the excerpt did, up to the end of those `given`.
    """
    if fit.record.length == record.length:
        return fit.filter
    if isinstance(fit.filter, RationalFilter) and fit.filter.structure.order:
        return fit.filter
    filter, own = as_long(fit.filter), fit.record.rows
    window = filter.window
    stop = given.stop if given else window.stop + filter.moves_lags * window.taps // 4
    filter = filter.over(Window(window.delay, max(stop - window.delay, window.taps)))
    around = slice(record.rows.start, own.start), slice(own.stop, record.rows.stop)
    size = max(fit.record.length, 4 * filter.window.taps)
    pieces = [fit.record]
    pieces += [p for rows in around if rows.start < rows.stop for p in record.at(rows).pieces(size)]
    for _ in range(_MOST_PASSES):
        # One pass is usually enough, so each takes most of what is left of the bar.
        this_pass, progress = part_of(progress, 0.0, 0.9), part_of(progress, 0.9, 1.0)
        with storage_like(record.d) as store:
            before, (filter, information) = filter, _one_pass(fit, filter, pieces, store, this_pass)
            step = filter.weights - before.weights
            distance = np.vdot(step, information.times(step)).real
        # The excerpt alone leaves the taps this far off, unless it missed some of their band.
        if distance < 4 * filter.degrees_of_freedom * len(pieces):
            break
    gains = (power(filter.weights) * information.density.mean(1)[:, None]).mean(0)
    later = lags_worth_keeping(gains[window.taps :])
    return filter.over(Window(window.delay, window.taps + later)).on(fit.record)


def _one_pass(
    fit: Fit, filter: LongFir, pieces: list[Record], store: Callable[[Any], Any], progress: Progress
) -> tuple[LongFir, Information]:
    """Block recursive least squares, with a solve each time that the rows have doubled."""
    total, rows = None, 0
    shift: complex = 0.0
    for count, piece in enumerate(pieces, 1):
        progress("Fitting", count / len(pieces))
        piece = replace(piece)  # so that what it caches is freed
        if total is None or np.count_nonzero(~np.isnan(piece.desired)) > FRAME:
            part = replace(fit, filter=filter).on(piece)
            own = Information.of(piece, part.weighting, filter.window, 0)
            needed = _ROWS_A_TAP * filter.weights.size / fit.record.length
            # In noise that varies, a few quiet moments hold the information, and each is needed.
            levels = part.noise.variances
            is_steady = not part.noise.cells and levels.mean() * (1 / levels).mean() < _STEADY
            if total is not None:
                own = total.joined(own, may_drop=is_steady and len(total.stretches) >= needed)
                if len(own.stretches) > max(len(total.stretches), needed):
                    own.stretches[-1] = store(own.stretches[-1])
            total = own
            shift, rows = shift + part.noise.mean * piece.length, rows + piece.length
        if count == len(pieces) or (count > 1 and count == power_of_two(count)):
            before, filter = filter, filter.solved(total)
            gradient = total.gradient - total.times(filter.weights - before.weights)
            total = replace(total, gradient=gradient)
    assert total is not None
    return replace(filter, offset=filter.offset + shift / rows), total
