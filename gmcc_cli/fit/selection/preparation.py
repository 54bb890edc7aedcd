"""The first fit: aligns the signals, repairs glitches in the input, and selects the model."""

from typing import NamedTuple

import numpy as np

from gmcc_cli.align import Alignment, align
from gmcc_cli.core import Settings
from gmcc_cli.fit.data import Record
from gmcc_cli.fit.irls import Fit, output_on
from gmcc_cli.fit.selection.select import is_explained, select
from gmcc_cli.fit.weighting import SEARCH_KERNEL
from gmcc_cli.signals import (
    EXCERPT_ROWS,
    Array,
    bridge,
    by_spans,
    centre,
    find_spikes,
    power,
    round_done,
    spans,
)

_MOST_REFINEMENTS = 6
_RATE_ROWS = 1 << 20
_ROWS_A_TAP = 128
_HARMLESS = 1e-3
"""Spikes with less than this share of an input's power are left as they are."""
_MINOR = 0.05
"""Spikes with less than this share barely bias the taps, so one search is enough."""
_GLITCH_PENALTY = 2.0
"""Added to the criterion for each sample of the input that is interpolated."""


class FirstFit(NamedTuple):
    """The selected `fit` to an excerpt of `record`, whose input has its `glitches` interpolated."""

    alignment: Alignment
    record: Record
    fit: Fit
    explains: bool
    glitches: Array | None = None


def first_fit(x: Array, d: Array, settings: Settings) -> FirstFit:
    """The selected model, refitted while its residual shows a finer drift or carrier offset."""
    alignment = align(x, d, settings.delay, settings.drift_ppm)
    round_done()
    found = _repaired_if_better(x, d, alignment, settings)
    for _ in range(_MOST_REFINEMENTS if found.explains else 0):
        if not (finer := _finer(found)):
            break
        record = _record(x, d, finer, found.glitches, settings, like=found.record)
        fit = found.fit.on(_excerpt(record, settings)).refined()
        if fit.scale >= found.fit.scale:
            break
        found = found._replace(alignment=finer, record=record, fit=fit)
    return found


def _repaired_if_better(x: Array, d: Array, alignment: Alignment, settings: Settings) -> FirstFit:
    """The selected model, with the input's spikes interpolated if that fits clearly better."""

    def searched(record: Record, glitches: Array | None = None) -> FirstFit:
        fit = select(_excerpt(record, settings))
        return FirstFit(alignment, record, fit, is_explained(fit), glitches)

    (spikes, share), record = _spikes(x), _record(x, d, alignment, None, settings)
    if share < _HARMLESS:
        return searched(record)
    without = _record(x, d, alignment, spikes, settings).at(record.rows)
    penalty = _GLITCH_PENALTY * np.count_nonzero(spikes)
    if share < _MINOR:
        found, without = searched(record), without.in_units_of(record)
        fit = found.fit.on(without.at(found.fit.record.rows))
        if found.explains and fit.criterion + penalty < found.fit.criterion:
            return FirstFit(alignment, without, fit.refined(), True, spikes)
        return found
    if (found := searched(record)).explains and _explains_spikes(
        found.fit, without.in_units_of(record)
    ):
        return found
    if not (repaired := searched(without, spikes)).explains:
        return found
    fit = found.fit
    if fit.record.rows != repaired.fit.record.rows:
        fit = fit.on(record.at(repaired.fit.record.rows))
    return repaired if repaired.fit.criterion + penalty < fit.criterion else found


def _explains_spikes(fit: Fit, without: Record) -> bool:
    """Whether the response to the input's spikes is in the desired signal, and is much of it."""
    record, output = fit.record, fit.filter.output
    part = output - fit.filter.on(without.at(record.rows)).output
    left = np.nansum(power(part) * power(record.desired - output))
    return bool(part.var() > _MINOR * output.var() and left < np.sum(power(part) ** 2) / 4)


def _excerpt(record: Record, settings: Settings) -> Record:
    """The rows on which the model is selected. A few given taps need fewer, and so less memory."""
    is_ample = settings.taps and record.length > 4 * EXCERPT_ROWS
    wanted = _ROWS_A_TAP * (settings.taps or 0) * record.x.shape[1] if is_ample else EXCERPT_ROWS
    return record.excerpt(int(np.clip(wanted, EXCERPT_ROWS // 4, EXCERPT_ROWS)))


def _spikes(x: Array) -> tuple[Array, float]:
    """A mask of the inputs' spikes, and the largest share of an input's power that they hold."""
    marks, share = [], 0.0
    for column in bridge(x, np.isnan(x)).T:
        spikes, middle = find_spikes(column), centre(column)
        if spikes[:2].all():  # the level before an early step
            spikes[: np.argmin(spikes)] = False
        squares = ((power(column[span] - middle), spikes[span]) for span in spans(len(column)))
        total, own = np.sum([(each.sum(), each[marked].sum()) for each, marked in squares], 0)
        share = max(share, own / (total or 1))
        marks.append(spikes)
        round_done()
    return by_spans(x, lambda span: np.column_stack([each[span] for each in marks])), share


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


def _finer(found: FirstFit) -> Alignment | None:
    """The alignment refined on the residual, which a long recording samples in even pieces."""
    record, alignment, filter = found.record, found.alignment, found.fit.filter
    stride = 1 if alignment.slips or alignment.carrier else max(len(record.d) // _RATE_ROWS, 1)
    pieces = [record.whole()]
    if stride > 1:
        pieces = record.whole().pieces(_RATE_ROWS // 32)[stride // 2 :: stride]
    output = np.concatenate([output_on(filter, piece) for piece in pieces])
    errors = np.concatenate([record.d[piece.rows] for piece in pieces])
    output *= record.d_unit
    errors -= record.d_level + output
    weights = np.empty(len(output), np.float32)
    for span in spans(len(errors)):
        weights[span] = SEARCH_KERNEL.similarity(errors[span] / (found.fit.scale or 1))
    return alignment.refined(output, errors, weights, stride)
