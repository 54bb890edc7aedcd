"""Detects a system that changes along the recording, by refitting parts of it."""

from typing import NamedTuple

import numpy as np

from gmcc_cli.fit.data import Record
from gmcc_cli.fit.fir.filter import LongFir
from gmcc_cli.fit.irls import Fit, best_of
from gmcc_cli.fit.rational.scan import strongest_tap
from gmcc_cli.fit.selection.long_start import fit_fir
from gmcc_cli.fit.selection.select import is_explained
from gmcc_cli.fit.selection.starts import first_weighting
from gmcc_cli.signals import centred_deviation

_LEAST_ROWS, _START_ROWS, _MOST_ROWS = 500, 1000, 1 << 16
_ROUNDS = 2
_STRONGEST_TAP = 0.005
"""A filter that would halve the residual has some tap that explains this share of it."""


class Part(NamedTuple):
    """Rows that a filter of their own explains far better than the whole recording's does."""

    rows: slice

    def warning(self) -> str:
        return (
            f"Samples {self.rows.start + 1:,} to {self.rows.stop:,} fit far better with a filter "
            "of their own, so the system changes along the recording. Split it where it changes."
        )


def better_part(fit: Fit, record: Record) -> Part | None:
    """The first, last or middle eighth, or a shorter start, if its own filter fits far better."""
    first, length = record.rows.start, record.length
    eighth = int(np.clip(length // 8, _LEAST_ROWS, _MOST_ROWS))
    if length < 4 * eighth:
        return None
    starts = 0, length - eighth, (length - eighth) // 2
    beginning = [(0, _START_ROWS)] if eighth > _START_ROWS else []
    for start, size in [(start, eighth) for start in starts] + beginning:
        part = record.at(slice(first + start, first + start + size))
        if np.isnan(part.desired).mean() > 0.5:
            continue
        before = centred_deviation(part.desired - fit.filter.on(part).output)
        if before < centred_deviation(part.desired) / 3:
            continue
        weighting = first_weighting(part, (shared := fit.on(part)).noise.invariant)
        tap = max(strongest_tap(part, weighting, input) for input in range(part.x.shape[1]))
        if not tap.is_significant or tap.deviance_drop < _STRONGEST_TAP * part.length:
            continue
        own = fit_fir(part)
        if not isinstance(fit.filter, LongFir):
            own = best_of([own, shared.refined(_ROUNDS)])
        after = centred_deviation(part.desired - own.filter.output)
        is_far_better = (
            after < 0.7 * before
            and before**2 - after**2 > centred_deviation(own.filter.output) ** 2 / 4
        )
        if is_far_better and own.criterion < shared.noise.criterion and is_explained(own):
            return Part(part.rows)
    return None
