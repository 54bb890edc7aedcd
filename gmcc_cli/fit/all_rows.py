"""Extends a fit from its excerpt to every row of a long recording."""

from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from gmcc_cli.fit.data import Record
from gmcc_cli.fit.fir.information import Information
from gmcc_cli.fit.irls import Filter, Fit
from gmcc_cli.fit.rational.filter import RationalFilter
from gmcc_cli.fit.search import as_long
from gmcc_cli.signals import EXCERPT_ROWS

_MOST_PASSES = 4


def on_all_rows(fit: Fit, record: Record) -> Filter:
    """The taps fitted to every row, a piece at a time. Poles are well enough known without."""
    if fit.record.length == record.length:
        return fit.filter
    if isinstance(fit.filter, RationalFilter) and fit.filter.structure.order:
        return fit.filter
    filter = as_long(fit.filter)
    for _ in range(_MOST_PASSES):
        parts, shifts = [], []
        for piece in record.pieces(max(EXCERPT_ROWS, 4 * filter.window.taps)):
            if not np.isnan(piece.desired).all():
                part = replace(fit, filter=filter).on(piece)
                parts.append(Information.of(piece, part.weighting, filter.window, 0))
                shifts.append(part.noise.mean)
        information, before = reduce(add, parts), filter
        filter = replace(filter.solved(information), offset=filter.offset + np.mean(shifts).item())
        # The excerpt alone leaves the taps this far off, unless it missed some of their band.
        gain = np.vdot(filter.weights - before.weights, information.gradient).real
        if gain < 4 * filter.freedom * len(parts):
            break
    return filter.on(fit.record)
