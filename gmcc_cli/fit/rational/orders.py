"""Starting points for rational models: first-order branches, and a pole or two more or fewer."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gmcc_cli.core import divided
from gmcc_cli.fit.data import Record
from gmcc_cli.fit.rational.optimise import (
    remaining_gain,
    with_best_lags,
    with_best_poles,
    with_best_start,
)
from gmcc_cli.fit.rational.regression import Regression, Solution
from gmcc_cli.fit.structure import Branch, Structure, delay_penalty
from gmcc_cli.fit.weighting import Weighting
from gmcc_cli.lti import NO_POLES, Window, fast_size
from gmcc_cli.signals import Array, padded_slice, power, spectrum, waveform

MOST_ORDER = 12
_ROWS_A_POLE = 12
CHANCE_TAP = 20.0
_FAST_POLE = 0.9
_TRIAL_STEPS = 4
"""Of Levenberg-Marquardt, after which the starts for one change of order are compared."""


class Tap(NamedTuple):
    """One input at one lag, through one real pole, and the fall in deviance that it brings."""

    gain: float
    lag: int
    pole: float


def strongest_tap(
    record: Record, weighting: Weighting, input: int, first: int, poles: Array, level: Array
) -> Tap:
    """The tap that explains most of the errors beside an offset, among all lags from `first` on.

    The sums for all lags are correlations, so FFTs give them at once.
    """
    rows, weights, dtype = record.length, weighting.weights, record.x.dtype
    window, size, total = Window(first, rows), fast_size(2 * rows + 2), weights.sum() or 1
    errors = weighting.errors - weights @ weighting.errors / total
    weighted, flat = (spectrum(v.astype(dtype), size).conj() for v in (weights * errors, weights))
    penalties = delay_penalty(np.arange(window.delay, window.stop), rows)
    squares, least = weights @ power(errors), weighting.count * weighting.least_variance + 1e-300
    x, best = weighting.whiten(record.inputs(window, level, input)), Tap(-np.inf, first, 0.0)
    for pole in poles:
        column = divided(x, np.array([1, -pole]))
        bins, powers = (spectrum(v.astype(dtype), size) for v in (column, power(column)))
        cross, sums, energy = (
            waveform(product, size)[rows - 1 :: -1]
            for product in (bins * weighted, bins * flat, powers * flat)
        )
        energy = energy.real + 1e-9 * energy.real.max() + 1e-300 - power(sums) / total
        left = np.maximum(squares - power(cross) / energy, least)
        gains = weighting.count * np.log(max(squares, least) / left) - penalties
        best = max(best, Tap(gains.max(), window.delay + int(gains.argmax()), pole))
    return best


def first_order(regression: Regression, scanned: Weighting, has_poles: bool) -> Solution:
    """A gain, a delay and at most one pole for each input, added one input at a time.

    `scanned` is the regression's weighting, or a time-invariant one of the same errors.
    """
    record = regression.record
    first = record.lag - record.length // 2
    slow = np.exp(-1 / _time_constants(record.length // 2, 3))
    solution = regression.solve(Structure({}, record.initial_inputs[0]))
    for input in range(record.x.shape[1]):
        left, trials = scanned.about(solution.output), []
        levels = record.initial_inputs[:2] if input == 0 else [solution.structure.initial_input]
        options = [(np.zeros(1), levels[0])] + [(slow, level) for level in levels if has_poles]
        for poles, level in options:
            gain, lag, pole = strongest_tap(record, left, input, first, poles, level)
            if (
                gain < CHANCE_TAP and pole < _FAST_POLE
            ):  # An input that adds nothing stays beside the others.
                lag = solution.structure.branches[0].lags.delay if input else record.lag
            start = solution.structure._replace(initial_input=level)
            start = start.with_branch(
                input, Window(lag, 1), np.array([1, -pole]) if pole else NO_POLES
            )
            trial = with_best_poles(regression.solve(start), _TRIAL_STEPS)
            trials.append(with_best_lags(trial, input, 0))
        solution = min(trials, key=lambda trial: trial.cost)
    return solution


def common_poles(regression: Regression, lag: int, order: int) -> Solution:
    """Every input at this lag, through the one pole that suits them best together."""
    record = regression.record

    def solved(time: float, level: Array) -> Solution:
        branch = Branch(Window(lag, 1), np.poly(np.exp(-(6.0 ** np.arange(order)) / time)))
        branches = dict.fromkeys(range(record.x.shape[1]), branch)
        return regression.solve(Structure(branches, level))

    times, levels = _time_constants(record.length // 8, 3), record.initial_inputs[:2]
    best = min(
        (solved(time, level) for time in times for level in levels), key=lambda trial: trial.cost
    )
    best = with_best_poles(best)
    return with_best_start(best) if best.structure.order == 1 else best


def regrown(solution: Solution, scanned: Weighting, input: int) -> Solution:
    """With one branch found anew, if that is better, whatever the shape of its response.

    Three equal poles with three taps span the first Laguerre functions, which fit any smooth
    response of about that time constant. So a coarse grid of poles and delays is enough.
    """
    regression, structure = solution.regression, solution.structure
    record, level = regression.record, structure.initial_input
    without = regression.solve(
        structure._replace(
            branches={i: each for i, each in structure.branches.items() if i != input}
        )
    )
    times, first = _time_constants(record.length // 16, 3), min(record.lag, 0)
    tap = strongest_tap(
        record, scanned.about(without.output), input, first, np.exp(-1 / (3 * times)), level
    )
    trials = [
        regression.solve(
            structure.with_branch(input, Window(lag, order), np.poly([np.exp(-1 / time)] * order))
        )
        for time in times
        for lag, order in {
            (first, 3),
            (tap.lag // 2, 3),
            (tap.lag // 2, 2),
            (max(tap.lag - round(time), first), 2),
        }
    ]
    trials.sort(key=lambda trial: trial.cost)
    plain = regression.solve(
        structure.with_branch(input, Window(tap.lag, 1), np.array([1, -tap.pole]))
    )
    trials = [with_best_lags(with_best_poles(trial), input, 0) for trial in [plain, *trials[:2]]]
    return min(solution, *trials, key=lambda trial: trial.cost)


def with_next_orders(solution: Solution, scanned: Weighting, slack: float = 0.0) -> Solution:
    """One round of stepwise selection: each branch takes the change of order that costs least.

    If none gains, the best that adds poles is taken where it loses less than `slack`. With an order
    given, each branch grows toward it whatever the cost.
    """
    regression, first, near_misses = solution.regression, solution, []
    given, branches = regression.record.poles, solution.structure.branches
    most = min(MOST_ORDER, regression.record.length // _ROWS_A_POLE // len(branches))
    for input, branch in branches.items():
        room = ((most if given is None else given) - branch.order) * (
            not first.structure.has_final_poles
        )
        starts = list(_with_more_poles(solution, scanned, input, room))
        if given is None:
            starts += _with_fewer_poles(solution, input) + _with_shared_poles(solution, input)
        bound = solution.cost + 3 * solution.coefficient_penalty(input) if given is None else np.inf
        starts = sorted((start for start in starts if _hope(start) < bound), key=_hope)[:2]
        trials = [
            with_best_lags(with_best_poles(start, _TRIAL_STEPS), input, 0) for start in starts
        ]
        best = min(trials, key=lambda trial: trial.cost, default=solution)
        if given is not None or best.cost < solution.cost:
            solution = with_best_poles(best)
        near_misses += [each for each in trials if each.structure.order > first.structure.order]
    best = min(near_misses, key=lambda trial: trial.cost, default=solution)
    return best if solution is first and best.cost < first.cost + slack else solution


def _hope(start: Solution) -> float:
    """The cost that a Gauss-Newton step from here predicts."""
    return start.cost - remaining_gain(start, moves_lags=True)


def _with_more_poles(
    solution: Solution, scanned: Weighting, input: int, room: int
) -> Iterator[Solution]:
    """The best first-order lag in series, the best one in parallel, and the best resonance."""
    regression, (lags, denominator) = solution.regression, solution.structure.branches[input]

    def solved(factor: Array, earlier: int, more_taps: int) -> Solution:
        window = Window(lags.delay - earlier, lags.taps + more_taps)
        product = np.convolve(denominator, factor)
        return regression.solve(solution.structure.with_branch(input, window, product))

    if room >= 1:
        times = _time_constants(regression.record.length // 4, 5)
        factors = [np.array([1, -np.exp(-1 / time)]) for time in times]
        # A lag in series was first taken for dead time, so it is no longer than that.
        delays = [
            (factor, round(time))
            for factor, time in zip(factors, times, strict=True)
            if time < max(lags.delay, 0) + 1
        ]
        series = [solved(factor, time, 0) for factor, time in delays]
        inverse = [solved(factor, min(2 * time, abs(lags.delay)), 1) for factor, time in delays]
        for trials in series, inverse, [solved(factor, 0, 1) for factor in factors]:
            yield min(trials, key=lambda trial: trial.cost)
    if len(denominator) <= 2 and room >= 3 - len(denominator):  # two lags, in place of one or none
        window, times = (
            Window(max(regression.record.lag, 0), 1),
            _time_constants(regression.record.length // 8, 2)[2:],
        )
        pairs = (np.poly(np.exp(-np.array([1, 2]) / time)) for time in times)
        trials = [regression.solve(solution.structure.with_branch(input, window, a)) for a in pairs]
        yield from sorted(trials, key=lambda trial: trial.cost)[:1]
    is_real = np.isrealobj(solution.coefficients)
    if room >= 1 + is_real:
        pole = _strongest_mode(solution, scanned.about(solution.output), input)
        yield solved(np.poly([pole, pole.conjugate()] if is_real else [pole]), 0, 1 + is_real)


def _with_shared_poles(solution: Solution, input: int) -> list[Solution]:
    """The best model in which this branch has another's poles and delay, as in one plant."""
    structure = solution.structure
    trials = [
        solution.regression.solve(structure.with_branch(input, Window(lags.delay, 1), denominator))
        for other, (lags, denominator) in structure.branches.items()
        if other != input and len(denominator) > len(structure.branches[input].denominator)
    ]
    return sorted(trials, key=lambda trial: trial.cost)[:1]


def _with_fewer_poles(solution: Solution, input: int) -> list[Solution]:
    """The best model without one real pole, or without one pair."""
    lags, denominator = solution.structure.branches[input]
    poles, is_real, trials = np.roots(denominator), np.isrealobj(solution.coefficients), []
    for pole in poles[poles.imag >= 0] if is_real else poles:
        gone = [pole, pole.conjugate()] if is_real and pole.imag else [pole]
        quotient = divided(denominator, np.poly(gone))[: -len(gone)]
        window = Window(lags.delay, max(lags.taps - len(gone), 1))
        trials.append(
            solution.regression.solve(solution.structure.with_branch(input, window, quotient))
        )
    if poles.size and np.abs(poles).max() < _FAST_POLE:
        plain = solution.structure.with_branch(input, Window(lags.delay, lags.taps + 2), NO_POLES)
        trials.append(with_best_lags(solution.regression.solve(plain), input, 0))
    return sorted(trials, key=lambda trial: trial.cost)[:1]


def _strongest_mode(solution: Solution, weighting: Weighting, input: int) -> complex:
    """The pole p for which x / (1 - p z^-1) best matches the errors: a matched filter.

    For each radius, windowed correlations give the match and the energy at every frequency.
    """
    record, structure = solution.regression.record, solution.structure
    delay, rows = structure.branches[input].lags.delay, record.length
    x = weighting.whiten(record.inputs(Window(delay, 1), structure.initial_input, input))
    size = fast_size(2 * rows)
    bins = spectrum(x * weighting.noise.known, size)
    cross = waveform(spectrum(weighting.errors * weighting.weights, size) * bins.conj(), size)[
        :rows
    ]
    own = waveform(power(bins), size)[:rows]
    best = (-1.0, 0.5j)
    for time in _time_constants(rows // 4, 3)[1:]:
        length = fast_size(max(min(8 * time, 2 * rows), 32))
        decay = np.exp(-np.arange(length) / time)
        match, energy = (spectrum(padded_slice(v, 0, length) * decay, length) for v in (cross, own))
        energy = np.maximum(2 * energy.real - own[0].real, 1e-6 * own[0].real + 1e-300)
        gains = (power(match) / energy * -np.expm1(-2 / time))[1:-1]
        pole = np.exp(-1 / time + 2j * np.pi * (1 + gains.argmax()) / length)
        best = max(best, (gains.max(), pole), key=lambda pair: pair[0])
    return complex(best[1])


def _time_constants(rows: int, ratio: float) -> Array:
    """From under a row to a few times so many."""
    return np.asarray(0.8 * ratio ** np.arange(np.log(4 * rows + 4) / np.log(ratio)))
