"""Chooses the static filter: the one that `identify` would give, a short one, or none.

`identify` may suppose any state before the first row, and a response as long as the record. Either
can take the shape of a trend, a swing or a step in the wanted signal, and `filter` would remove it.
So here a free response counts only as a start-up transient, and a lasting response pays a price.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gmcc_cli.core import divided
from gmcc_cli.fit import Estimate, Filter, Fit, Record, ShortFilter, answers_a_blow, confined
from gmcc_cli.lti import Response, Window, convolved, stabilised
from gmcc_cli.noise import CHANCE, fit_whitener, whiten
from gmcc_cli.signals import Array, centre

_OPENING = 8
"""One part in this many of the rows may go to a start-up transient, or to a short filter's past."""
_NEGLIGIBLE = 0.01
"""The share of the forced response's variance that a free response may have unquestioned."""
_TAIL = 0.1
"""A lasting response has more than this share of its taps' sizes beyond the opening."""
_PRICE_OF_LASTING = 2 * CHANCE
"""Such a response has many ways to turn one slow signal into another."""
_TREND_TERMS = 6
"""A polynomial of so many follows a swing or two, which a lasting response would else claim."""
_SHORT_TAPS = 48
"""Enough for a sensor's lag, and for the gain and phase of a few harmonics."""
_BACKCAST_ROWS = 4096
"""The first rows of the input, from which its past is predicted."""


class Static(NamedTuple):
    output: Array
    response: Response
    doubts: list[str]


class Vetted(NamedTuple):
    estimate: Estimate
    has_transient: bool


class _Candidate(NamedTuple):
    fit: Fit
    has_transient: bool
    cost: float


def vetted(found: Estimate) -> Vetted | None:
    """None if the input explains nothing. Lags or a kernel that the user gave stay as given."""
    if not found.explains:
        return None
    fit = found.fit
    if found.is_exact or not fit.filter.moves_lags or _is_beyond_doubt(fit):
        return Vetted(found, True)

    has_trend = _is_lasting(fit) and not fit.record.has_few_edges
    candidates = [_candidate(each, has_trend) for each in (fit, *_short_fits(fit))]
    best = min(candidates, key=lambda candidate: candidate.cost)
    if best.cost + CHANCE > _criterion(fit.record.desired, fit, has_trend):
        return None
    if best.fit is not fit:
        short = best.fit.filter
        found = replace(found, fit=best.fit, filter=short, window=short.window, doubts=[])
    return Vetted(found, best.has_transient)


def static_filter(found: Estimate) -> Static | None:
    """The vetted filter, and its output for the whole record."""
    if (choice := vetted(found)) is None:
        return None
    found = choice.estimate
    if choice.has_transient:
        return Static(found.output(), found.response, found.doubts)
    record = found.record.whole()
    output = _forced(found.filter, record) * record.d_unit + record.d_level
    shift = np.nanmean(record.d - output).item()
    response = replace(found.response, offset=found.response.offset + shift)
    return Static(found.alignment.restored(output + shift), response, found.doubts)


def _is_beyond_doubt(fit: Fit) -> bool:
    if fit.record.has_few_edges or _is_lasting(fit):
        return answers_a_blow(fit)
    forced = _forced(fit.filter, fit.record)
    return bool((fit.filter.output - forced).var() <= _NEGLIGIBLE * forced.var())


def _is_lasting(fit: Fit) -> bool:
    """Whether much of the response is far from where the signals line up."""
    record, window = fit.record, fit.filter.window
    near = 0 if record.has_few_edges else record.lag  # Any two steps line up at some lag.
    is_far = np.abs(np.arange(window.delay, window.stop) - near) > record.length // _OPENING
    sizes = np.abs(fit.filter.weights).sum(0)
    return bool(sizes @ is_far > _TAIL * sizes.sum())


def _short_fits(fit: Fit) -> list[Fit]:
    """A few taps where the signals line up, fitted to the rows whose inputs were all recorded.

    One starts from the noise that no filter leaves, and one from the noise that this fit leaves.
    """
    record = fit.record
    taps = min(_SHORT_TAPS, max(record.length // _OPENING, 1))
    first = record.lag - taps // 4
    lags = Window(first if record.lag < 0 else max(first, 0), taps)
    seen = record.without(np.arange(record.rows.start, record.rows.stop) < lags.stop)
    starts = [Fit(ShortFilter.at(seen, lags), seen.unexplained)]
    if not fit.is_saturated:
        starts.append(fit.on(seen))
    return [confined(seen, lags, start).on(record) for start in starts]


def _candidate(fit: Fit, has_trend: bool) -> _Candidate:
    """It keeps its free response only if that dies within the opening, and explains it better."""
    desired, own, forced = fit.record.desired, fit.filter.output, _forced(fit.filter, fit.record)
    price = fit.filter.complexity + _PRICE_OF_LASTING * _is_lasting(fit)
    cost = _criterion(desired - forced, fit, has_trend)
    dies = (own - forced)[len(own) // _OPENING :].var() <= _NEGLIGIBLE * forced.var()
    if dies and (own_cost := _criterion(desired - own, fit, has_trend)) < cost:
        return _Candidate(fit, True, own_cost + price)
    return _Candidate(fit, False, cost + price)


def _criterion(residual: Array, fit: Fit, has_trend: bool) -> float:
    """That of the residual as noise, which may ride on a slow trend if it `has_trend`.

    The search for that noise can stick, so it is made afresh and from this fit's.
    """
    residual, noise_in = residual - centre(residual), fit.record.noise_in
    noises = [noise_in(residual, start) for start in (None, fit.noise)]
    noise = min(noises, key=lambda each: each.criterion)
    if not has_trend:
        return noise.criterion
    shapes = np.vander(np.linspace(-1, 1, len(residual)), _TREND_TERMS)
    trend = shapes @ np.linalg.lstsq(shapes, noise.smooth)[0]
    price = _TREND_TERMS * np.log(len(residual))
    return float(min(noise.criterion, noise_in(residual - trend, noise).criterion + price))


def _forced(filter: Filter, record: Record) -> Array:
    """The filter's output, after the past that the input itself makes likeliest."""
    x, unseen = record.inputs(filter.window), filter.window.stop - 1 - record.rows.start
    if unseen > 0:
        first = (record.x[:_BACKCAST_ROWS] - record.x_level) / record.x_unit
        for column, seen in zip(x.T, first.T, strict=True):
            past = np.full(unseen, seen[0]) if record.has_few_edges else _backcast(seen, unseen)
            column[:unseen] = past[: len(column)]
    return np.asarray(convolved(x, filter.weights) + filter.offset)


def _backcast(signal: Array, rows: int) -> Array:
    """So many rows before its first, by autoregression: hum goes on, and noise dies away."""
    backward = signal[::-1]
    whitener = stabilised(fit_whitener(backward, np.ones(len(backward)), 1e-12))
    innovations = np.pad(whiten(backward[-len(whitener) :], whitener), (0, rows))
    return divided(innovations, whitener)[: -rows - 1 : -1]
