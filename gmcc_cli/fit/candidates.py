"""The models that are worth fitting to a short record, each with its starting point."""

from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gmcc_cli.fit.data import Record
from gmcc_cli.fit.fir.short import ShortFilter, most_taps
from gmcc_cli.fit.irls import Filter, Fit, best_of, noise_left
from gmcc_cli.fit.rational.filter import RationalFilter
from gmcc_cli.fit.rational.optimise import with_best_start
from gmcc_cli.fit.rational.orders import (
    CHANCE_TAP,
    MOST_ORDER,
    common_poles,
    first_order,
    regrown,
    strongest_tap,
    with_next_orders,
)
from gmcc_cli.fit.rational.regression import Regression
from gmcc_cli.fit.starts import (
    GROSS_DEVIATIONS,
    first_weighting,
    has_gross_errors,
    lead_in,
    plain_weighting,
)
from gmcc_cli.fit.weighting import Weighting
from gmcc_cli.lti import Window, modes_in
from gmcc_cli.noise import Noise
from gmcc_cli.signals import clipped

_FIRST_TAPS = 48
_SPARE_TAPS = 16
_MODAL_TAPS = 256
"""So many taps around the strongest show whether a few poles could stand in for them all."""
_OUTPUT_ERROR_ROWS, _INDEPENDENT_ROWS = 512, 50
_MOST_ORDER_CHANGES = 24
_SLACK = 12.0
_WORTH_PURSUING = 30.0


class Candidate(NamedTuple):
    """A filter to start from, the weights for its first round, and the most rounds to take."""

    filter: Filter
    weighting: Weighting
    rounds: int = 4


def candidates(
    record: Record, fits: list[Fit], long: Fit | None, is_slow: bool
) -> Iterator[Candidate]:
    """`fits` begins with the null model, and the caller adds the fit of each candidate to it."""
    null = fits[0]
    yield _prediction_error_start(record, null)
    if null.noise.order > 2:
        yield _start_on_differences(record)
    left = best_of(fits[1:]).noise
    may_hide_input = record.x.shape[1] > 1 and not left.is_white
    if ((is_slow and not null.noise.is_white) or may_hide_input) and record.poles != 0:
        yield from _output_error_starts(best_of(fits[1:]))
    rationals = fits[1:]
    rational = best_of(rationals)
    if record.poles is None:
        yield from _short_firs(rational, null, fits)
    best = best_of([*fits[1:], *([long] if long and long.record is record else [])])
    is_promising = is_slow or best.criterion < null.criterion or record.poles
    is_modal = isinstance(best.filter, RationalFilter) or has_few_modes(best.filter)
    if record.has_few_edges or (is_promising and is_modal) or has_gross_errors(rational.noise):
        yield from _other_orders(rational, fits)
    closest = min(rationals, key=lambda fit: fit.noise.detrended_variance)
    if closest.noise.detrended_variance < best_of(fits[1:]).noise.detrended_variance / 4:
        yield from _other_orders(closest, fits)


def moves_slowly(record: Record) -> bool:
    """Whether much of the desired signal is left in its means over 64 parts, unlike any sound."""
    known = clipped(record.desired[~np.isnan(record.desired)], 4)
    starts = np.unique(np.arange(64) * len(known) // 64)
    if len(known) < 128:
        return True
    means = np.add.reduceat(known, starts) / np.diff(starts, append=len(known))
    return bool(means.var() > 0.05 * known.var())


def _prediction_error_start(record: Record, null: Fit) -> Candidate:
    """First-order branches, with all of the desired signal first taken for noise."""
    weighting = first_weighting(record, null.noise)
    scanned = first_weighting(record, null.noise.invariant).trusting(record.has_few_edges)
    filter = RationalFilter.of(
        first_order(Regression(record, weighting), scanned, record.poles != 0)
    )
    return Candidate(filter, weighting.trusting(record.trusted(filter.lags.delay)))


def _start_on_differences(record: Record) -> Candidate:
    """A few taps. An autoregression can stand in for the hum that an input explains."""
    noise = Noise.with_whitener(record.desired, np.array([1.0, -1.0]), record.floor**2)
    # The first rows draw on unrecorded input, which would count against any causal taps.
    weighting = first_weighting(record, noise).without(
        np.arange(record.length) < min(16, record.length // 16)
    )
    return Candidate(
        RationalFilter.of(first_order(Regression(record, weighting), weighting, False)),
        weighting,
        2,
    )


def _output_error_starts(fit: Fit) -> Iterator[Candidate]:
    """Coloured noise can stand in for a slow response, so these starts take the noise for white."""
    record, lag = fit.record, max(fit.record.lag, 0)
    assert isinstance(fit.filter, RationalFilter)
    trusted = record.trusted(lag)
    white = (
        plain_weighting(record)
        .trusting(~fit.noise.is_outlier | trusted)
        .without(fit.noise.is_outlier & ~trusted)
    )
    regression = Regression(record, white.thinned(_OUTPUT_ERROR_ROWS, _INDEPENDENT_ROWS))
    commons = [common_poles(regression, lag, order) for order in (1, 2)[: record.poles or 2]]
    solution = min(regression.solve(fit.filter.structure), *commons, key=lambda start: start.cost)
    scanned = white.thinned(record.length, _INDEPENDENT_ROWS)
    for input in solution.structure.branches if record.poles is None else ():
        solution = regrown(solution, scanned, input)
    for _ in range(3):
        solution, before = with_next_orders(solution, white), solution
        if solution is before:
            break
    filter = RationalFilter.of(solution)
    yield Candidate(filter, Fit(filter, noise_left(filter)).weighting, 3)


def _short_firs(best: Fit, null: Fit, fits: list[Fit]) -> Iterator[Candidate]:
    record, starts = best.record, []
    energies = np.cumsum(np.abs(best.filter.weights).sum(0))
    length = int(np.searchsorted(energies, 0.9 * energies[-1]))
    if length < most_taps(record):
        starts.append((best.filter.peak_lag, best.invariant_weighting.lenient(GROSS_DEVIATIONS)))
    if best.noise.total_variance > 0.1 * null.noise.total_variance:
        weighting = first_weighting(record, null.noise.invariant)
        earliest = record.lag - record.length // 2
        scanned = weighting.trusting(record.has_few_edges)
        tap = strongest_tap(record, scanned, 0, earliest, np.zeros(1), record.initial_inputs[0])
        peak = tap.lag if tap.gain > CHANCE_TAP else record.lag
        starts += [(lag, weighting.trusting(record.trusted(lag))) for lag in {0, record.lag, peak}]
    windows = {_window_around(record, lag): weighting for lag, weighting in reversed(starts)}
    for window, weighting in windows.items():
        yield Candidate(ShortFilter.at(record, window), weighting, 1)
    if windows:
        fir = best_of(fits[-len(windows) :])
        if fir.criterion < best.criterion + _WORTH_PURSUING or (
            not fir.noise.is_white
            and fir.filter.evidence > _WORTH_PURSUING
            and best.noise.total_variance > 0.1 * null.noise.total_variance
        ):
            yield Candidate(fir.filter, fir.weighting, 10)


def _other_orders(fit: Fit, fits: list[Fit]) -> Iterator[Candidate]:
    """Stepwise selection of the poles, then a longer numerator."""
    fit = yield from _stepwise(fit, fits)
    assert isinstance(fit.filter, RationalFilter)
    lenient = fit.weighting.lenient(GROSS_DEVIATIONS)
    yield Candidate(replace(fit.filter, spare_taps=_SPARE_TAPS), lenient)

    fit = best_of([fit, fits[-1]])
    assert isinstance(fit.filter, RationalFilter)
    start = fit.filter.regression(fit.weighting).solve(
        fit.filter.structure._replace(has_final_poles=True)
    )
    if (solution := with_best_start(start)) is not start:
        yield Candidate(RationalFilter.of(solution), fit.weighting)
        yield from _stepwise(fits[-1], fits)


def _stepwise(fit: Fit, fits: list[Fit]) -> Generator[Candidate, None, Fit]:
    order = fit.record.poles
    # Drift that new poles would explain is whitened away until the noise is fitted again.
    slack = _SLACK * (fit.record.has_few_edges and not fit.noise.is_white)
    for _ in range(_MOST_ORDER_CHANGES):
        assert isinstance(fit.filter, RationalFilter)
        weighting = fit.weighting.lenient(GROSS_DEVIATIONS / 5)
        start = fit.filter.regression(weighting).solve(fit.filter.structure)
        solution = with_next_orders(start, fit.invariant_weighting, slack)
        if solution is start:
            break
        yield Candidate(RationalFilter.of(solution), weighting)
        if order is None and fits[-1].criterion >= fit.criterion:
            break
        fit = fits[-1]
    return fit


def _window_around(record: Record, peak: int) -> Window:
    taps = min(_FIRST_TAPS, most_taps(record))
    return Window(lead_in(peak, taps // 4), taps)


def has_few_modes(filter: Filter) -> bool:
    first = max(filter.peak_lag - filter.window.delay - _MODAL_TAPS // 2, 0)
    lags = np.s_[:, first : first + _MODAL_TAPS]
    weights, error = filter.weights[lags], filter.uncertainty().of_taps[lags].sum() ** 0.5
    return modes_in(weights, error) <= min(max(weights.shape[1] / 3, 4), 2 * MOST_ORDER) * len(
        weights
    )
