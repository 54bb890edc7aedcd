"""The first fit: of signals that are lined up, without the input's glitches."""

from typing import NamedTuple

import numpy as np

from gmcc_cli.align import Alignment, align
from gmcc_cli.core import Settings
from gmcc_cli.fit.data import Record
from gmcc_cli.fit.irls import Fit, output_on
from gmcc_cli.fit.search import SHORT_ROWS, is_explained, is_worth_searching, search
from gmcc_cli.fit.weighting import SEARCH_KERNEL
from gmcc_cli.signals import EXCERPT_ROWS, Array, bridge, centre, find_spikes, power, spans

_MOST_REFINEMENTS = 6
_HARMLESS = 1e-3
"""Spikes with less than this share of an input's power need no looking into."""
_MINOR = 0.05
"""With less than this share, they barely drag the taps toward zero, and one search serves."""
_PRICE_OF_A_GLITCH = 2.0


class Opening(NamedTuple):
    """`fit` is to an excerpt of `record`, whose input has had `glitches` spikes mended."""

    alignment: Alignment
    record: Record
    fit: Fit
    explains: bool
    glitches: Array | None = None


def opening(x: Array, d: Array, settings: Settings) -> Opening:
    alignment = align(x, d, settings.delay, settings.drift_ppm)
    found = _mended_if_better(x, d, alignment, settings)
    for _ in range(_MOST_REFINEMENTS if found.explains else 0):
        if not (finer := _finer(found)):
            break
        record = _record(x, d, finer, found.glitches, settings, like=found.record)
        fit = found.fit.on(record.excerpt(EXCERPT_ROWS)).settled()
        if fit.scale >= found.fit.scale:
            break
        found = found._replace(alignment=finer, record=record, fit=fit)
    return found


def _mended_if_better(x: Array, d: Array, alignment: Alignment, settings: Settings) -> Opening:
    """Spikes in the input stay unless the desired signal is clearly better explained without."""

    def searched(record: Record, glitches: Array | None = None) -> Opening:
        fit = search(record.excerpt(EXCERPT_ROWS))
        return Opening(alignment, record, fit, is_explained(fit), glitches)

    (spikes, share), record = _spikes(x), _record(x, d, alignment, None, settings)
    if share < _HARMLESS:
        return searched(record)
    without = _record(x, d, alignment, spikes, settings).at(record.rows)
    price = _PRICE_OF_A_GLITCH * np.count_nonzero(spikes)
    if share < _MINOR and not record.has_few_edges:
        found, without = searched(record), without.in_units_of(record)
        fit = found.fit.on(without.at(found.fit.record.rows))
        if found.explains and fit.criterion + price < found.fit.criterion:
            return Opening(alignment, without, fit.settled(), True, spikes)
        return found
    glance = without.excerpt(SHORT_ROWS)
    if record.has_few_edges and not is_worth_searching(glance, glance.unexplained):
        return searched(record)
    if not (mended := searched(without, spikes)).explains:
        return searched(record)
    fit = search(record.at(mended.fit.record.rows))
    if mended.fit.criterion + price < fit.criterion:
        return mended
    return Opening(alignment, record, fit, is_explained(fit))


def _spikes(x: Array) -> tuple[Array, float]:
    """Marks them, and gives the largest share of an input's power that they have."""
    columns = [column - centre(column) for column in bridge(x, np.isnan(x)).T]
    marks = [find_spikes(column) for column in columns]
    for spikes in marks:
        if spikes[:2].all():  # the level before an early step
            spikes[: np.argmin(spikes)] = False
    shares = [
        power(column[spikes]).sum() / (np.vdot(column, column).real or 1)
        for column, spikes in zip(columns, marks, strict=True)
    ]
    return np.column_stack(marks), max(shares)


def _record(
    x: Array,
    d: Array,
    alignment: Alignment,
    glitches: Array | None,
    settings: Settings,
    like: Record | None = None,
) -> Record:
    x = x if glitches is None else np.where(glitches, np.nan, x)
    lag = (settings.delay or 0) if alignment.lag is None else alignment.lag
    record = Record.of(*alignment.lined_up(x, d), lag, settings)
    return record.in_units_of(like) if like else record


def _finer(found: Opening) -> Alignment | None:
    record = found.record
    output = output_on(found.fit.filter, record.whole())
    output *= record.d_unit
    output += record.d_level
    errors, trust = record.d - output, np.empty(len(output), np.float32)
    for span in spans(len(errors)):
        trust[span] = SEARCH_KERNEL.similarity(errors[span] / (found.fit.scale or 1))
    return found.alignment.refined(output, errors, trust)
