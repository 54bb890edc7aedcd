"""Notices a system that changes along the recording."""

from typing import NamedTuple

import numpy as np

from gmcc_cli.fit.data import Record
from gmcc_cli.fit.fir.filter import LongFilter
from gmcc_cli.fit.irls import Fit
from gmcc_cli.fit.search import is_explained, is_worth_searching, search
from gmcc_cli.signals import Array, centre, deviation

_LEAST_ROWS, _OPENING_ROWS, _MOST_ROWS = 500, 1000, 1 << 16
_STRONGEST_TAP = 0.005
"""A filter that would halve what is left has some tap that takes this share of it."""


class Part(NamedTuple):
    """Rows that a filter of their own explains far better than the whole recording's does."""

    rows: slice

    def warning(self) -> str:
        return (
            f"Samples {self.rows.start + 1:,} to {self.rows.stop:,} fit far better with a filter "
            "of their own, so the system changes along the recording. Use a steady stretch, or "
            "gmcc filter, which follows it."
        )


def better_part(fit: Fit, record: Record) -> Part | None:
    """Tries the first, last and middle eighth of the recording, then a shorter opening."""
    first, length = record.rows.start, record.length
    eighth = int(np.clip(length // 8, _LEAST_ROWS, _MOST_ROWS))
    if length < 4 * eighth or record.has_few_edges:
        return None
    starts = 0, length - eighth, (length - eighth) // 2
    opening = [(0, _OPENING_ROWS)] if eighth > _OPENING_ROWS else []
    for start, size in [(start, eighth) for start in starts] + opening:
        part = record.at(slice(first + start, first + start + size))
        if np.isnan(part.desired).mean() > 0.5:
            continue
        before = _spread(part.desired - fit.filter.on(part).output)
        if before < _spread(part.desired) / 3:
            continue
        if not is_worth_searching(part, shared := fit.on(part).noise, _STRONGEST_TAP):
            continue
        own = search(part, is_long=isinstance(fit.filter, LongFilter))
        after = _spread(part.desired - own.filter.output)
        is_far_better = (
            after < 0.7 * before and before**2 - after**2 > _spread(own.filter.output) ** 2 / 4
        )
        if is_far_better and is_explained(own) and own.criterion < shared.criterion:
            return Part(part.rows)
    return None


def _spread(values: Array) -> float:
    return deviation(values - centre(values))
