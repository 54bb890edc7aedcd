"""Tries short filters, poles and long filters, and keeps the one that the criterion prefers."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gmcc_cli.core import divided
from gmcc_cli.fit.data import Record
from gmcc_cli.fit.fir.filter import LongFilter
from gmcc_cli.fit.fir_start import fit_fir
from gmcc_cli.fit.irls import Filter, Fit, best_of, noise_left, settle
from gmcc_cli.fit.rational.filter import ShortFilter, most_taps
from gmcc_cli.fit.rational.prior import price_of_delay
from gmcc_cli.fit.starts import (
    GROSS_DEVIATIONS,
    first_weighting,
    has_gross_errors,
    lead_in,
    plain_weighting,
)
from gmcc_cli.fit.weighting import Weighting
from gmcc_cli.lti import Window, fast_size, modes_in
from gmcc_cli.noise import Noise
from gmcc_cli.signals import Array, bridge, find_spikes, power, spectrum, waveform

SHORT_ROWS = 1 << 14
"""Short filters are sought on an excerpt of this length."""
_LEAST_LONG_ROWS = 1024
_MOST_SHORT_FREEDOM = 1000
"""No short filter stands in for a long one in which the data determine this many taps."""
_ORDERS = (1, 2, 3, 4, 6, 8, 12)
_ROWS_A_POLE = 12
_RUNG_ROUNDS = 4
_FIRST_TAPS = 48
_SIGNIFICANT = 20.0
"""The fall in the criterion that unrelated signals do not reach by chance."""
_BEYOND_DOUBT = 100.0
"""The evidence on each row of an output that stands 20 dB above the whitened noise."""
_SUGGESTIVE = 10.0
"""The fall that is worth a search."""
_FAINT = 1e-5
"""Noise with less than this share of the output's power has misled no search by its colour."""
_MODAL_TAPS = 256
"""So many taps around the strongest show whether a few poles could stand in for them all."""


class _Tap(NamedTuple):
    gain: float
    lag: int
    pole: float


def search(record: Record, *, is_long: bool = False) -> Fit:
    """The fit of least criterion. A response that `is_long` is sought among long filters alone."""
    fits = [fit_fir(record)] if record.length >= _LEAST_LONG_ROWS else []
    if not fits or (not is_long and _may_be_short(fits[0])):
        excerpt = record.excerpt(SHORT_ROWS)
        short = _short(excerpt)
        short = _afresh(short) if has_gross_errors(short.noise) else short
        short = _with_spikes_doubted(short) if excerpt.has_few_edges else short
        fits.append(short if excerpt is record else widened(short, record))
    return best_of(fits)


def is_explained(fit: Fit) -> bool:
    """Whether the filter is clearly better than none."""
    record, margin = fit.record, _SIGNIFICANT
    if fit.filter.evidence < margin:
        return False
    if answers_a_blow(fit):
        return True
    if isinstance(fit.filter, LongFilter) and fit.filter.evidence > _BEYOND_DOUBT * record.length:
        return True
    none = record.unexplained
    # Any two wandering signals look alike, so where the input moves freely, so must their changes.
    is_closer = none.deviance - fit.noise.deviance - fit.filter.complexity > _SUGGESTIVE
    if none.criterion - fit.criterion > margin and (is_closer or record.has_few_edges):
        return True
    # Noise that comes and goes can mimic the answer to an input that does, but steady noise cannot.
    steady, left = none.steadied(), fit.noise.steadied()
    is_halved = left.total_variance < steady.total_variance / 2
    return is_halved and steady.deviance - left.deviance - fit.filter.complexity > margin


def answers_a_blow(fit: Fit) -> bool:
    """Such an answer can be as brief as a click, but is then the only one."""
    record = fit.record
    is_brief = record.has_few_edges and has_gross_errors(record.unexplained)
    return is_brief and not has_gross_errors(fit.noise) and not record.unexplained.order


def is_worth_searching(record: Record, noise: Noise, share: float = 0.0) -> bool:
    """Whether one tap, at any lag, would explain this share of the noise, and more than chance."""
    weighting = first_weighting(record, noise)
    earliest = record.lag - record.length // 2
    gain = _strongest(record, weighting, earliest, np.zeros(1)).gain
    return gain > _SIGNIFICANT + share * record.length


def widened(fit: Fit, record: Record) -> Fit:
    """A fit to an excerpt, carried on with more rows."""
    filter = fit.filter
    if isinstance(filter, ShortFilter) and filter.lags.taps > most_taps(record):
        fit = replace(fit, filter=as_long(filter))
    return fit.on(record).settled(2)


def confined(record: Record, window: Window, start: Fit) -> Fit:
    """Taps alone, at just these lags."""
    kind = ShortFilter if window.taps <= most_taps(record) else LongFilter
    weighting = start.weighting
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


def _first_window(record: Record, peak: int) -> Window:
    taps = min(_FIRST_TAPS, most_taps(record))
    return Window(lead_in(peak, taps // 4), taps)


def _short(record: Record) -> Fit:
    taps = _taps_alone(record)
    return best_of([taps, _with_poles(taps)]) if _may_have_poles(taps) else taps


def _with_spikes_doubted(fit: Fit) -> Fit:
    """After a lone step, a spike is first taken for the response. It may as well be an outlier."""
    record, desired = fit.record, fit.record.desired[:, None]
    spikes = find_spikes(bridge(desired, np.isnan(desired))[:, 0])
    if not spikes.any():
        return fit
    return best_of([fit, _short(record.without(spikes)).on(record).settled(_RUNG_ROUNDS)])


def _taps_alone(record: Record) -> Fit:
    """From a few likely lags, with the desired signal taken for coloured noise, or for white."""
    coloured = first_weighting(record, record.unexplained)
    earliest = record.lag - record.length // 2
    peak = _strongest(record, coloured.trusting(record.has_few_edges), earliest, np.zeros(1)).lag
    windows = {_first_window(record, lag) for lag in (0, record.lag, peak)}
    starts = [(window, coloured) for window in windows]
    starts.append((_first_window(record, record.lag or peak), plain_weighting(record)))
    fits = [
        settle(ShortFilter.at(record, lags), weighting.trusting(record.trusted(lags.delay)), 1)
        for lags, weighting in starts
    ]
    return best_of(fits).settled()


def _afresh(fit: Fit) -> Fit:
    """A tap that shows in few rows is lost once those are taken for outliers, so they get a say."""
    filter: Filter = ShortFilter.at(fit.record, _first_window(fit.record, fit.filter.peak_lag))
    best = fit
    for _ in range(_RUNG_ROUNDS):
        trial = settle(filter, best.weighting.lenient(GROSS_DEVIATIONS), 1)
        if trial.criterion > best.criterion - 1:
            break
        filter, best = trial.filter, trial
    return fit if best is fit else best_of([fit, best.settled()])


def _may_be_short(long: Fit) -> bool:
    record, freedom = long.record, long.filter.freedom
    if record.has_few_edges or freedom <= most_taps(record.excerpt(SHORT_ROWS)) * len(record.zero):
        return True
    if long.filter.window.taps > record.length / 2 or not is_explained(long):
        return True  # Its many taps may have gone to the noise.
    return freedom <= _MOST_SHORT_FREEDOM and _has_few_modes(long.filter)


def _may_have_poles(taps: Fit) -> bool:
    """Whether a few could stand in for these taps, or one would explain some of what is left."""
    record, first = taps.record, taps.filter.window.delay
    if record.has_few_edges or _has_few_modes(taps.filter):
        return True
    return _strongest(record, taps.weighting, first, _trial_poles(record)[::4]).gain > _SUGGESTIVE


def _has_few_modes(filter: Filter) -> bool:
    first = max(filter.peak_lag - filter.window.delay - _MODAL_TAPS // 2, 0)
    lags = np.s_[:, first : first + _MODAL_TAPS]
    weights, error = filter.weights[lags], filter.uncertainty().of_taps[lags].sum() ** 0.5
    return modes_in(weights, error) <= min(weights.shape[1] / 3, 2 * _ORDERS[-1])


def _trial_poles(record: Record) -> Array:
    """Time constants half an octave apart, up to several times the record."""
    return np.asarray(1 - 0.5 ** np.arange(1, np.log2(record.length) + 3, 0.5))


def _with_poles(taps: Fit) -> Fit:
    """Coloured noise can stand in for a slow response, so the first search takes it for white."""
    fits = [_ladder(taps, is_plain=True)]
    if fits[0].noise.order and fits[0].noise.total_variance > _FAINT * fits[0].filter.output.var():
        fits.append(_ladder(taps, is_plain=False))
    best = best_of(fits)
    assert isinstance(best.filter, ShortFilter)
    return best_of([best, settle(best.filter.with_state(), best.weighting, _RUNG_ROUNDS)])


def _ladder(taps: Fit, *, is_plain: bool) -> Fit:
    """One pole, and more for as long as they pay."""
    record, onset = taps.record, taps.filter.window.delay
    weighting = plain_weighting(record) if is_plain else first_weighting(record, record.unexplained)
    earliest = (
        onset
        if taps.filter.evidence > _SIGNIFICANT and onset < 0
        else lead_in(record.lag, record.length // 4)
    )
    _, lag, pole = _strongest(record, weighting, earliest, _trial_poles(record))
    start = ShortFilter.at(record, Window(lag, 1), np.array([1, -pole]), moves_lags=False)
    rung = settle(start, weighting, 1, is_plain=is_plain)
    filter, fits = replace(rung.filter, moves_lags=True), list[Fit]()
    for order in _ORDERS:
        assert isinstance(filter, ShortFilter)
        if order > 1:
            lags = filter.lags
            # One pole may have found a later swing of a response that rings.
            onsets = [lag for lag in (onset, record.lag) if 0 <= lags.delay - lag < 2 * _FIRST_TAPS]
            first = onsets[0] if onsets else lags.delay
            window = Window(first, min(lags.delay - first + order + 2, most_taps(record)))
            filter = filter.with_order(order, window, rung.weighting)
        trial = settle(filter, rung.weighting, _RUNG_ROUNDS, is_plain=is_plain)
        fits.append(Fit(trial.filter, noise_left(trial.filter)) if is_plain else trial)
        if best_of(fits) is fits[-1]:
            rung = trial
        elif best_of(fits) is not fits[-2] or _ROWS_A_POLE * order > record.length:
            break
        filter = rung.filter
    best = best_of(fits)
    return best_of([best, best.settled(_RUNG_ROUNDS)]) if is_plain and best.noise.order else best


def _strongest(record: Record, weighting: Weighting, first: int, poles: Array) -> _Tap:
    """The lag and the pole at which one tap explains most, beside an offset."""
    rows, weights = record.length, weighting.weights
    window, size = Window(first, rows), fast_size(2 * rows + 2)
    total = weights.sum() or 1
    errors = weighting.errors - weights @ weighting.errors / total
    pulls, trust = (
        spectrum(v.astype(record.x.dtype), size).conj() for v in (weights * errors, weights)
    )
    prices = price_of_delay(np.arange(window.delay, window.stop))
    squares, least = weights @ power(errors), weighting.count * weighting.least_variance + 1e-300
    best = _Tap(-np.inf, first, 0.0)
    for rest in record.rests[: 1 + (poles.any() and record.x_level.any())]:
        x = weighting.whiten(record.inputs(window, rest))
        for pole in poles:
            for column in divided(x, np.array([1, -pole])).T:
                bins, powers = (spectrum(v.astype(x.dtype), size) for v in (column, power(column)))
                cross, sums, energy = (
                    waveform(product, size)[rows - 1 :: -1]
                    for product in (bins * pulls, bins * trust, powers * trust)
                )
                energy = energy.real + 1e-9 * energy.real.max() + 1e-300 - power(sums) / total
                left = np.maximum(squares - power(cross) / energy, least)
                gains = weighting.count * np.log(max(squares, least) / left) - prices
                best = max(best, _Tap(gains.max(), window.delay + int(gains.argmax()), pole))
    return best
