"""Extends a fit from its excerpt to every row of a long recording."""

from dataclasses import replace

import numpy as np

from gmcc_cli.fit.data import Record
from gmcc_cli.fit.fir.information import Information
from gmcc_cli.fit.irls import Filter, Fit
from gmcc_cli.fit.rational.filter import RationalFilter
from gmcc_cli.fit.search import as_long
from gmcc_cli.signals import EXCERPT_ROWS

_MOST_PASSES = 4
_ROWS_A_TAP = 64
"""Pieces are kept for exact products at the rate of so many rows a tap, out of each piece."""


def on_all_rows(fit: Fit, record: Record) -> Filter:
    """The taps fitted to every row, a piece at a time. A rational model needs no more rows."""
    if fit.record.length == record.length:
        return fit.filter
    if isinstance(fit.filter, RationalFilter) and fit.filter.structure.order:
        return fit.filter
    filter = as_long(fit.filter)
    for _ in range(_MOST_PASSES):
        information, shifts = None, list[complex]()
        for piece in record.pieces(max(EXCERPT_ROWS, 4 * filter.window.taps)):
            if not np.isnan(piece.desired).all():
                part = replace(fit, filter=filter).on(piece)
                own = Information.of(piece, part.weighting, filter.window, 0)
                if information is not None:
                    wanted = _ROWS_A_TAP * filter.weights.size * len(shifts) / piece.length
                    own = information.joined(own, may_drop=len(information.stretches) > wanted)
                information = own
                shifts.append(part.noise.mean)
        assert information is not None
        before = filter
        filter = replace(filter.solved(information), offset=filter.offset + np.mean(shifts).item())
        # The excerpt alone leaves the taps this far off, unless it missed some of their band.
        gain = np.vdot(filter.weights - before.weights, information.gradient).real
        if gain < 4 * filter.freedom * len(shifts):
            break
    return filter.on(fit.record)
