"""Tries short filters, poles and long filters, and keeps the one that the criterion prefers."""

from dataclasses import replace

import numpy as np

from gmcc_cli.fit.candidates import candidates, moves_slowly
from gmcc_cli.fit.data import Record
from gmcc_cli.fit.fir.filter import LongFilter
from gmcc_cli.fit.fir.short import ShortFilter, most_taps
from gmcc_cli.fit.fir_start import fit_fir
from gmcc_cli.fit.irls import Filter, Fit, best_of, settle
from gmcc_cli.fit.rational.filter import RationalFilter
from gmcc_cli.fit.rational.orders import strongest_tap
from gmcc_cli.fit.rational.regression import Regression
from gmcc_cli.fit.starts import (
    first_weighting,
)
from gmcc_cli.fit.structure import Structure
from gmcc_cli.fit.weighting import Weighting
from gmcc_cli.lti import Window
from gmcc_cli.noise import Noise, with_drift
from gmcc_cli.signals import power

SHORT_ROWS = 1 << 14
"""Short filters are sought on an excerpt of this length."""
_FAST_ROWS = 6000
_LEAST_LONG_ROWS = 1024
_MOST_SHORT_FREEDOM = 1000
"""No short filter stands in for a long one in which the data determine this many taps."""
_NULL_ROUNDS = 4
_LITTLE = 0.05
_SIGNIFICANT = 10.0
"""The fall in the criterion that unrelated signals do not reach by chance."""


def search(record: Record, *, is_long: bool = False) -> Fit:
    """The fit of least criterion among all candidates. `is_long` allows only the long FIR."""
    long = fit_fir(record) if record.length >= _LEAST_LONG_ROWS and not record.poles else None
    if long and (is_long or not _may_be_short(long)):
        return long

    is_slow = record.has_few_edges or moves_slowly(record)
    measured = max(float(np.mean(~np.isnan(record.desired))), 1 / 16)
    excerpt = record.excerpt(round((SHORT_ROWS if is_slow else _FAST_ROWS) / measured))
    fits = [no_filter(excerpt)]
    for candidate in candidates(excerpt, fits, long, is_slow):
        fits.append(settle(*candidate))

    best = best_of([fit for fit in fits[1:] if _has_given_order(fit)] or fits[1:])
    if excerpt is not record:
        best = widened(best, record) if not long or _may_beat(best, long) else long
    if long:
        best = best_of([long, best])
        fits += [long] * (excerpt is record)
    best = replace(best, rivals=tuple(fits))
    if is_explained(best):
        return best
    # Whitening favours the null model where the input is noisy, or the desired signal has steps.
    compact = [fit for fit in fits[1:] if _leaves_little(fit, fits[0].noise)]
    if not compact:
        return best
    closest = min(compact, key=lambda fit: fit.noise.detrended_variance)
    return replace(closest if excerpt is record else widened(closest, record), rivals=(fits[0],))


def _may_beat(short: Fit, long: Fit) -> bool:
    """Whether a fit to an excerpt is as good there as the long FIR, which has seen those rows."""
    share = short.record.length / long.record.length
    flattered = _SIGNIFICANT + 3 * share * long.filter.freedom + 0.01 * short.record.length
    return short.noise.criterion < long.on(short.record).noise.criterion + flattered


def no_filter(record: Record) -> Fit:
    """The null model: an offset and noise alone."""
    noise = record.unexplained
    for _ in range(_NULL_ROUNDS):  # The whitener and the outliers are found in turn.
        noise, before = record.noise_in(record.desired, noise), noise
        if noise.criterion > before.criterion - 2:
            break
    noise = with_drift(record.desired, min(noise, before, key=lambda each: each.criterion))
    regression = Regression(record, Weighting.of(noise, np.zeros_like(record.desired)))
    return Fit(RationalFilter.of(regression.solve(Structure({}, record.initial_inputs[0]))), noise)


def is_explained(fit: Fit) -> bool:
    """Whether the fit is clearly better than the null model, and that by the input's doing."""
    filter, record = fit.filter, fit.record
    if filter.evidence < _SIGNIFICANT / 2:
        return False
    if fit.rivals and fit.rivals[0].record.rows == record.rows:
        null = fit.rivals[0].noise
    else:
        null = record.unexplained
        null = (
            null
            if fit.noise is fit.noise.invariant
            else with_drift(record.desired, null, fit.noise)
        )
    return Fit(
        fit.filter, null
    ).criterion - fit.filter.complexity - fit.criterion > _SIGNIFICANT or _leaves_little(fit, null)


def _leaves_little(fit: Fit, null: Noise) -> bool:
    """Whether it follows the desired signal's twists too closely for any noise model to matter."""
    is_sweep = isinstance(fit.filter, LongFilter) and fit.filter.evidence > 100 * fit.record.length
    is_close = fit.noise.detrended_variance < _LITTLE * null.detrended_variance
    return is_sweep or (is_close and _is_compact(fit))


def _is_compact(fit: Fit) -> bool:
    has_state = isinstance(fit.filter, RationalFilter) and fit.filter.structure.has_state
    return fit.filter.freedom < fit.record.length / 20 and not has_state


def _has_given_order(fit: Fit) -> bool:
    branches = fit.filter.structure.branches if isinstance(fit.filter, RationalFilter) else {}
    return all(fit.record.poles in (None, branch.order) for branch in branches.values())


def is_worth_searching(record: Record, noise: Noise, share: float = 0.0) -> bool:
    """Whether one tap, at any lag, would explain this share of the noise, and more than chance."""
    weighting = first_weighting(record, noise.invariant)
    earliest = record.lag - record.length // 2
    level, inputs = record.initial_inputs[0], range(record.x.shape[1])
    gain = max(
        strongest_tap(record, weighting, i, earliest, np.zeros(1), level).gain for i in inputs
    )
    return gain > 2 * _SIGNIFICANT + share * record.length


def widened(fit: Fit, record: Record) -> Fit:
    """A fit to an excerpt, carried on with more rows."""
    filter = fit.filter
    if isinstance(filter, ShortFilter) and filter.window.taps > most_taps(record):
        fit = replace(fit, filter=as_long(filter))
    return fit.on(record).settled(2)


def confined(record: Record, window: Window, start: Fit) -> Fit:
    """Taps alone, at just these lags."""
    kind = ShortFilter if window.taps <= most_taps(record) else LongFilter
    weighting = start.invariant_weighting
    filter: Filter = kind.at(record, window, moves_lags=False)
    if kind is LongFilter:
        filter = replace(as_long(start.filter).over(window), moves_lags=False)
    return settle(filter, weighting)


def as_long(filter: Filter) -> LongFilter:
    if isinstance(filter, LongFilter):
        return filter
    weights = filter.weights
    start = LongFilter.at(filter.record, filter.window, filter.moves_lags)
    start = replace(start, output=filter.output, rest=filter.rest, offset=filter.offset)
    return replace(start, weights=weights, variances=power(weights))


def _may_be_short(long: Fit) -> bool:
    if long.record.has_few_edges or long.filter.freedom <= _MOST_SHORT_FREEDOM:
        return True
    return long.filter.window.taps > long.record.length / 2 or not is_explained(long)
