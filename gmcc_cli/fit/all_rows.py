"""Extends a fit from its excerpt to every row of a long recording."""

from dataclasses import replace

import numpy as np

from gmcc_cli.fit.data import Record
from gmcc_cli.fit.fir.filter import LongFir
from gmcc_cli.fit.fir.information import Information
from gmcc_cli.fit.fir.lags import lags_worth_keeping
from gmcc_cli.fit.irls import Filter, Fit, as_long
from gmcc_cli.fit.rational.filter import RationalFilter
from gmcc_cli.lti import Window
from gmcc_cli.noise import FRAME
from gmcc_cli.signals import power, power_of_two

_MOST_PASSES = 4
_STEADY = 1.5
_ROWS_A_TAP = 128
"""So many rows a tap are kept in memory for exact products. They give a step to about 10%."""


def on_all_rows(fit: Fit, record: Record, given: Window | None = None) -> Filter:
    """The taps fitted to every row, a piece at a time. A rational model needs no more rows.

    More rows show later lags than the excerpt did: up to the end of those `given`, or a few more.
    """
    if fit.record.length == record.length:
        return fit.filter
    if isinstance(fit.filter, RationalFilter) and fit.filter.structure.order:
        return fit.filter
    filter, own = as_long(fit.filter), fit.record.rows
    window = filter.window
    stop = given.stop if given else window.stop + filter.moves_lags * window.taps // 4
    filter = filter.over(Window(window.delay, max(stop - window.delay, window.taps)))
    initial_input = slice(record.rows.start, own.start), slice(own.stop, record.rows.stop)
    size = max(fit.record.length, 4 * filter.window.taps)
    pieces = [
        p for rows in initial_input if rows.start < rows.stop for p in record.at(rows).pieces(size)
    ]
    for _ in range(_MOST_PASSES):
        before, (filter, information) = filter, _passed(fit, filter, [fit.record, *pieces])
        # The excerpt alone leaves the taps this far off, unless it missed some of their band.
        step = filter.weights - before.weights
        if np.vdot(step, information.times(step)).real < 4 * filter.degrees_of_freedom * (
            len(pieces) + 1
        ):
            break
    gains = (power(filter.weights) * information.density.mean(1)[:, None]).mean(0)
    later = lags_worth_keeping(gains[window.taps :])
    return filter.over(Window(window.delay, window.taps + later)).on(fit.record)


def _passed(fit: Fit, filter: LongFir, pieces: list[Record]) -> tuple[LongFir, Information]:
    """Block recursive least squares, with a solve each time that the rows have doubled."""
    total, rows = None, 0
    shift: complex = 0.0
    for count, piece in enumerate(pieces, 1):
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
            total = own
            shift, rows = shift + part.noise.mean * piece.length, rows + piece.length
        if count == len(pieces) or (count > 1 and count == power_of_two(count)):
            before, filter = filter, filter.solved(total)
            gradient = total.gradient - total.times(filter.weights - before.weights)
            total = replace(total, gradient=gradient)
    assert total is not None
    return replace(filter, offset=filter.offset + shift / rows), total
