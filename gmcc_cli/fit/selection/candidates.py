"""The models that are worth fitting to a short record, each with its starting point.

The likelihood has local minima, chiefly because a noise model can absorb a response that has not
been found yet. So the starts differ in the noise that they first suppose.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gmcc_cli.fit.fir.short import ShortFir, most_taps
from gmcc_cli.fit.irls import Fit, best_of, residual_noise
from gmcc_cli.fit.rational.filter import RationalFilter
from gmcc_cli.fit.rational.optimise import with_best_initial_state
from gmcc_cli.fit.rational.regression import Regression, least_cost
from gmcc_cli.fit.rational.scan import strongest_tap
from gmcc_cli.fit.rational.starts import common_poles, first_order, with_new_branch
from gmcc_cli.fit.rational.stepwise import MOST_ORDER, with_next_orders
from gmcc_cli.fit.selection.search import CLOSE, SPARE_TAPS, Candidate, Search, has_few_modes
from gmcc_cli.fit.selection.starts import first_weighting, lead_in, white_weighting
from gmcc_cli.fit.structure import Branch, Structure
from gmcc_cli.fit.weighting import Weighting
from gmcc_cli.lti import NO_POLES, Window
from gmcc_cli.noise import OUTLIER_DEVIATIONS, Noise
from gmcc_cli.signals import power

_GROSS_DEVIATIONS = 20.0
"""Neither chance nor a fit's own uncertainty gives an error of so many standard deviations."""
_OUTPUT_ERROR_ROWS, _INDEPENDENT_ROWS = 512, 50
"""The rows that an output-error start uses, and the independent samples that they count as."""
_FIRST_TAPS = 48
_FEW_TAPS, _ABRUPT = 8, 30.0
"""A last tap of so many standard errors is not the end of a decay."""
_SLACK = 12.0
"""The rise in cost that new poles may bring in a step test, before its drift is refitted."""


def few_taps(search: Search) -> Iterator[Candidate]:
    """The long FIR's own taps, if they are few and end too abruptly to be a pole's decay."""
    record, long = search.record, search.long
    if long and search.is_high_order_fir:
        yield Candidate(ShortFir.at(record, long.filter.window), long.weighting, 10)
        return
    if not long or record.is_slow or long.filter.window.taps > _FEW_TAPS or not long.noise.is_white:
        return
    filter = long.filter
    if (power(filter.weights[:, -1]) > _ABRUPT**2 * filter.uncertainty().of_taps[:, -1]).all():
        branches = dict.fromkeys(range(len(filter.weights)), Branch(filter.window, NO_POLES))
        structure = Structure(branches, record.initial_inputs[0])
        start = RationalFilter.of(Regression(record, long.weighting).solve(structure))
        yield Candidate(start, long.weighting, 1)


def prediction_error_start(search: Search) -> Iterator[Candidate]:
    """First-order branches, with all of the desired signal first taken for noise."""
    record, noise = search.record, search.null.noise
    weighting = first_weighting(record, noise)
    scanned, lag = first_weighting(record, noise.invariant), 0
    if record.is_step_test:  # An impulse's response looks like outliers, so they count, but alike.
        scanned = scanned.softened(_GROSS_DEVIATIONS)
        lag = strongest_tap(record, scanned, 0).lag
    regression = Regression(record, weighting.including(record.response_rows(lag)))
    filter = RationalFilter.of(first_order(regression, scanned, has_poles=record.poles != 0))
    yield Candidate(filter, weighting.including(record.response_rows(filter.structure.lags.delay)))


def start_on_differences(search: Search) -> Iterator[Candidate]:
    """A few taps under a random walk, since an autoregression can absorb the input's hum."""
    record = search.record
    if search.null.noise.order > 2:
        noise = Noise.with_whitener(record.desired, np.array([1.0, -1.0]), record.floor**2)
        # The first rows draw on unrecorded input, which would count against any causal taps.
        is_early = np.arange(record.length) < min(16, record.length // 16)
        weighting = first_weighting(record, noise).without(is_early)
        start = first_order(Regression(record, weighting), weighting, has_poles=False)
        yield Candidate(RationalFilter.of(start), weighting, 2)


def output_error_start(search: Search) -> Iterator[Candidate]:
    """Poles fitted under white noise, since coloured noise can absorb a slow or resonant pole."""
    record, fit = search.record, best_of(search.of_kind(RationalFilter))
    variance = fit.noise.total_variance
    is_long_better = search.long and search.long.noise.total_variance < variance / 4
    is_coloured = variance > 8 * fit.noise.typical_variance
    may_absorb = is_coloured and (search.is_small or is_long_better or record.x.shape[1] > 1)
    if record.poles == 0 or not (may_absorb or (record.is_slow and not search.null.noise.is_white)):
        return
    white = white_weighting(record).including(True).without(fit.noise.is_outlier)
    regression = Regression(record, white.thinned(_OUTPUT_ERROR_ROWS, _INDEPENDENT_ROWS))
    starts = [common_poles(regression, order) for order in (1, 2)[: record.poles or 2]]
    solution = least_cost([regression.solve(_rational(fit).structure), *starts])
    for input in solution.structure.branches if record.poles is None else ():
        solution = with_new_branch(solution, white.thinned(record.length, _INDEPENDENT_ROWS), input)
    for _ in range(3):
        solution, before = with_next_orders(solution, white), solution
        if solution.structure.order <= before.structure.order:
            break
    filter = RationalFilter.of(solution)
    yield Candidate(filter, Fit(filter, residual_noise(filter)).weighting, 3)


def short_firs(search: Search) -> Iterator[Candidate]:
    """Regularised taps around the best response so far; if that explains little, at other lags."""
    record, best, null = search.record, best_of(search.fits), search.null.noise
    if record.poles is not None:
        return
    starts, sums = dict[int, Weighting](), np.cumsum(np.abs(best.filter.weights).sum(0))
    if is_poor := best.noise.total_variance > null.total_variance / 10:
        weighting = first_weighting(record, null.invariant)
        tap = strongest_tap(record, weighting, 0)
        lags = 0, record.lag, tap.lag if tap.is_significant else 0
        starts = dict.fromkeys(lags, weighting)
    if np.searchsorted(sums, 0.9 * sums[-1]) < most_taps(record):
        starts[best.filter.peak_lag] = best.invariant_weighting.softened(2)
    taps = min(_FIRST_TAPS, most_taps(record))
    for first, weighting in {lead_in(lag, taps // 4): each for lag, each in starts.items()}.items():
        yield Candidate(ShortFir.at(record, Window(first, taps)), weighting, 1)
    if starts:
        fir = best_of(search.of_kind(ShortFir))
        is_unfinished = is_poor and not fir.noise.is_white and fir.filter.improvement > CLOSE
        if fir.criterion < best.criterion + 2 * CLOSE or is_unfinished:
            yield Candidate(fir.filter, fir.weighting, 10)


def other_orders(search: Search) -> Iterator[Candidate]:
    """Other numbers of poles, from the best rational fit, the first, and that of least error."""
    record, rationals = search.record, search.of_kind(RationalFilter)
    rational, best = best_of(rationals), best_of([*search.fits, *filter(None, [search.long])])
    is_promising = record.is_slow or record.poles or best.criterion < search.null.criterion
    # In a nearly exact fit, a tap that shows only at the input's edges looks like gross outliers.
    may_lack_taps = (
        rational.spread < 1e-2 and rational.noise.squared_scores.max() > _GROSS_DEVIATIONS**2
    )
    if may_lack_taps or (
        is_promising and (best is rational or search.is_small or has_few_modes(best.filter))
    ):
        yield from _refinements(rational, search)
    # A step test says little about the noise, so its first-order fit may lead to the best model.
    if record.is_step_test and 0 < rationals[0].criterion - rational.criterion < 2 * CLOSE:
        yield from _refinements(rationals[0], search)
    # The best fit's noise model may have absorbed a response that another fit has found in part.
    closest = min(rationals, key=lambda fit: fit.noise.detrended_variance)
    if closest.noise.detrended_variance < best_of(search.fits).noise.detrended_variance / 4:
        yield from _refinements(closest, search)


FIRST_STAGES = few_taps, prediction_error_start
"""The search may end after either of these."""
LATER_STAGES = start_on_differences, output_error_start, short_firs, other_orders


def _refinements(fit: Fit, search: Search) -> Iterator[Candidate]:
    """Stepwise selection of the poles, then longer numerators, then another start."""
    count = len(search.fits)
    yield from _stepwise(fit, search)
    steps = [fit, *search.fits[count:]]
    fit = best_of(steps) if search.record.poles is None else steps[-1]
    # Refit with a longer numerator, and with soft weights that include the rejected rows.
    longer = replace(_rational(fit), spare_taps=SPARE_TAPS)
    yield Candidate(longer, fit.weighting.softened(_GROSS_DEVIATIONS))

    fit = best_of([fit, search.fits[-1]])
    final = _rational(fit).structure._replace(has_final_poles=True)
    start = _rational(fit).regression(fit.weighting).solve(final)
    if (solution := with_best_initial_state(start)) is not start:
        yield Candidate(RationalFilter.of(solution), fit.weighting)
        yield from _stepwise(search.fits[-1], search)
    elif final.order and search.record.before is None and not fit.noise.is_white:
        # Drift can absorb the decay from an initial state, so that is tried under its own noise.
        at_rest = search.record.initial_inputs[0]
        free = start.regression.solve(final._replace(initial_input=at_rest, has_state=True))
        filter = RationalFilter.of(free)
        if Fit(filter, fit.noise).spread < fit.spread / 5:
            yield Candidate(filter, Fit(filter, residual_noise(filter)).weighting)


def _stepwise(fit: Fit, search: Search) -> Iterator[Candidate]:
    """One change of order after another, while the criterion falls fast enough to win."""
    record = search.record
    slack = _SLACK * (record.is_step_test and not fit.noise.is_white)
    for _ in range(2 * max(MOST_ORDER, record.poles or 0)):
        weighting = fit.weighting.softened(OUTLIER_DEVIATIONS)
        start = _rational(fit).regression(weighting).solve(_rational(fit).structure)
        if (solution := with_next_orders(start, fit.invariant_weighting, slack)) is start:
            return
        yield Candidate(RationalFilter.of(solution), weighting)
        gain, fit = fit.criterion - search.fits[-1].criterion, search.fits[-1]
        deficit = fit.criterion - best_of(search.fits).criterion
        if record.poles is None and gain * MOST_ORDER <= deficit:
            return


def _rational(fit: Fit) -> RationalFilter:
    assert isinstance(fit.filter, RationalFilter)
    return fit.filter
