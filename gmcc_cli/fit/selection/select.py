"""The selector: fits every candidate with one loop, and keeps the one of least criterion."""

from dataclasses import replace

import numpy as np

from gmcc_cli.fit.data import Record
from gmcc_cli.fit.fir.short import ShortFir, most_taps
from gmcc_cli.fit.irls import Fit, as_long, best_of, refine
from gmcc_cli.fit.rational.filter import RationalFilter
from gmcc_cli.fit.rational.regression import Regression
from gmcc_cli.fit.selection.candidates import FIRST_STAGES, LATER_STAGES
from gmcc_cli.fit.selection.long_start import fit_fir
from gmcc_cli.fit.selection.search import Search, has_correlated_residual, has_few_modes
from gmcc_cli.fit.structure import Structure
from gmcc_cli.fit.weighting import Weighting
from gmcc_cli.noise import Noise, with_drift

_SLOW_ROWS, _FAST_ROWS = 1 << 14, 6000
"""Compact models are sought on an excerpt of so many samples; fewer where nothing moves slowly."""
_LEAST_LONG_ROWS, _MANY_ROWS = 1024, 1 << 17
"""The fewest rows for a long FIR candidate; beyond the second, any FIR goes to the FFT solver."""
_MOST_SHORT, _MOST_COMPACT = 200, 1000
"""The degrees of freedom, for each input, of a long FIR that a short one or poles may replace."""
_MANY_TAPS = 64
"""A compact fit with more coefficients may be the start of a long response."""
_SIGNIFICANT = 10.0
"""The fall in the criterion that unrelated signals do not reach by chance. A fast signal
must reach twice that, since a true response gives it far more."""
_CLOSE_FIT_SHARE = 0.05
"""A few coefficients do not leave so small a share of the detrended variance by chance."""


def select(record: Record) -> Fit:
    """The fit of least criterion, with its rivals."""
    # 1. A long FIR, which for a room is the only candidate.
    may_be_long = record.measured >= _LEAST_LONG_ROWS and not record.poles
    long = fit_fir(record) if may_be_long and not record.is_slow_without_steps else None
    if long and not _may_be_compact(long):
        return long

    # 2. Compact models, which have poles or a few taps, on an excerpt.
    search = _search(record, long)
    fits = [fit for fit in search.fits if _has_given_order(fit)] or search.fits
    best = _on_whole(best_of(fits), record, long)

    # 3. For a smooth signal the long FIR comes last, since it seldom wins.
    is_whole = search.record is record
    if may_be_long and record.is_slow_without_steps and (not is_whole or _may_be_longer(best)):
        best = best_of([long := fit_fir(record), best])
    best = replace(best, rivals=(search.null, *search.fits, *([long] if long and is_whole else [])))

    # 4. Whitening favours the null model where the input is noisy and the desired signal has steps.
    close = [fit for fit in fits if _follows_closely(fit, search.null.noise)]
    if close and not is_explained(best):
        return _output_error_fit(close, search.null, record)
    return best


def _search(record: Record, long: Fit | None) -> Search:
    """Fits each stage's candidates in turn, on an excerpt of the record."""
    measured = max(record.measured / record.length, 1 / 16)
    excerpt = record.excerpt(round((_SLOW_ROWS if record.is_slow else _FAST_ROWS) / measured))
    search = Search(
        _null_model(excerpt), long.on(excerpt) if long and excerpt is not record else long
    )
    for stage in *FIRST_STAGES, *LATER_STAGES:
        for candidate in stage(search):
            search.fits.append(refine(*candidate))
        if stage in FIRST_STAGES and search.is_finished:
            break
    return search


def is_explained(fit: Fit) -> bool:
    """Whether the fit is significantly better than the null model, because of the input."""
    record = fit.record
    if fit.filter.improvement < _SIGNIFICANT / 2:  # An initial state alone may have fitted.
        return False
    if record.white_noise:  # It was chosen because it follows the desired signal closely.
        return True
    if fit.rivals and fit.rivals[0].record.rows == record.rows:
        null = fit.rivals[0].noise
    elif fit.noise is fit.noise.invariant:
        null = record.null_noise
    else:
        null = with_drift(record.desired, record.null_noise, fit.noise)
    # At full weight, the step test's prior would attribute 6% of random walks to a lone step.
    prior = record.step_test_penalty(null) - record.step_test_penalty(fit.noise)
    gain = null.criterion + prior / 2 - fit.noise.criterion - fit.filter.complexity
    return bool(gain > _SIGNIFICANT * (1 if record.is_slow else 2) or _follows_closely(fit, null))


def _follows_closely(fit: Fit, null: Noise) -> bool:
    """Whether a few coefficients leave under 5% of the detrended variance."""
    filter, rows = fit.filter, fit.record.length
    has_state = isinstance(filter, RationalFilter) and filter.structure.has_state
    is_compact = filter.degrees_of_freedom < rows / 20 and not has_state
    return is_compact and fit.noise.detrended_variance < _CLOSE_FIT_SHARE * null.detrended_variance


def _output_error_fit(fits: list[Fit], null: Fit, record: Record) -> Fit:
    """The fit of least squared error, refitted under white noise wide enough to hold its errors."""

    def rms(fit: Fit) -> float:
        return float(np.nanstd((fit.record.desired - fit.filter.output)[~null.noise.is_outlier]))

    closest = min(fits, key=rms)
    record = replace(record, white_noise=max(3 * rms(closest), record.floor))
    return replace(_on_whole(closest, record, None).on(record).refined(2), rivals=(null,))


def _null_model(record: Record) -> Fit:
    """The model with no filter: an offset and noise."""
    noises = [record.null_noise]
    while len(noises) < 2 or (len(noises) < 5 and noises[-1].criterion < noises[-2].criterion - 2):
        noises.append(record.noise_in(record.desired, noises[-1]))
    noise = with_drift(record.desired, min(noises, key=lambda each: each.criterion))
    regression = Regression(record, Weighting.of(noise, np.zeros_like(record.desired)))
    return Fit(RationalFilter.of(regression.solve(Structure({}, record.initial_inputs[0]))), noise)


def _may_be_compact(long: Fit) -> bool:
    """Whether a few taps or poles might match the long FIR. For a room they cannot."""
    record, filter = long.record, long.filter
    if filter.window.taps > record.length / 2 or not is_explained(long):
        return True
    count = filter.degrees_of_freedom / record.x.shape[1]
    if count <= _MOST_SHORT or count > _MOST_COMPACT:
        return bool(count <= _MOST_SHORT)
    # With next to no noise, a periodic input leaves most taps undetermined.
    return record.is_slow or long.spread < 1e-2 or has_few_modes(filter)


def _may_be_longer(fit: Fit) -> bool:
    """Whether a compact fit has many taps already, or its residual shows a further one."""
    return fit.filter.degrees_of_freedom > _MANY_TAPS or has_correlated_residual(fit)


def _has_given_order(fit: Fit) -> bool:
    """Whether every branch has the order that --poles asks for, if any."""
    branches = fit.filter.structure.branches if isinstance(fit.filter, RationalFilter) else {}
    return all(fit.record.poles in (None, branch.order) for branch in branches.values())


def _on_whole(fit: Fit, record: Record, long: Fit | None) -> Fit:
    """A fit to an excerpt, refitted to the whole record; or the long FIR, if that is better."""
    if fit.record.rows != record.rows:
        rows = fit.record.length
        # The long FIR was fitted to the excerpt too, so its deviance there is optimistic.
        margin = (
            _SIGNIFICANT + rows * (0.01 + 3 * long.filter.degrees_of_freedom / record.length)
            if long
            else 0
        )
        if long and fit.noise.criterion > long.on(fit.record).noise.criterion + margin:
            return long
        if isinstance(fit.filter, ShortFir) and fit.filter.window.taps > most_taps(record):
            fit = replace(fit, filter=as_long(fit.filter))
        elif isinstance(fit.filter, RationalFilter):
            fixed = replace(fit.filter, moves_lags=False)
            # Taps alone need far less memory in the FFT solver, which cannot allow for drift.
            is_fir = not fixed.structure.order and fit.noise is fit.noise.invariant
            fit = replace(
                fit, filter=as_long(fixed) if is_fir and record.length > _MANY_ROWS else fixed
            )
        fit = fit.on(record).refined(2)
    return best_of([long, fit]) if long else fit
