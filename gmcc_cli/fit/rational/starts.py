"""Rational models to start from. `scanned` is the weighting, made time-invariant for the FFT."""

import numpy as np

from gmcc_cli.fit.rational.optimise import with_best_initial_state, with_best_lags, with_best_poles
from gmcc_cli.fit.rational.regression import Regression, Solution, least_cost
from gmcc_cli.fit.rational.scan import PLAIN_TAP, strongest_tap, time_constants
from gmcc_cli.fit.structure import FAST_POLE, Branch, Structure, real_poles
from gmcc_cli.fit.weighting import Weighting
from gmcc_cli.lti import NO_POLES, Window


def first_order(regression: Regression, scanned: Weighting, *, has_poles: bool) -> Solution:
    """A few taps, or a gain, a delay and one pole, for each input in turn."""
    record = regression.record
    slow = np.exp(-1 / time_constants(2 * record.length, 3))
    # With several inputs, one's edges can stand in for another's at some negative lag.
    first = min(record.lag, 0) - 8 if record.x.shape[1] > 1 else None
    solution = regression.solve(Structure({}, record.initial_inputs[0]))
    for input in range(record.x.shape[1]):
        structure, left, trials = solution.structure, scanned.about(solution.output), []
        levels = [structure.initial_input] if input else record.initial_inputs[:2]
        for poles, level in [(PLAIN_TAP, levels[0])] + [
            (slow, each) for each in levels if has_poles
        ]:
            _, lag, pole = tap = strongest_tap(record, left, input, poles, first, level)
            if not tap.is_significant and pole < FAST_POLE:  # An idle input shares the delay.
                lag = structure.branches[0].lags.delay if input else record.lag
            branch = Window(lag, 1), np.array([1, -pole]) if pole else NO_POLES
            start = structure._replace(initial_input=level).with_branch(input, *branch)
            trials.append(with_best_lags(with_best_poles(regression.solve(start), 4), input))
        solution = least_cost(trials)
    return solution


def common_poles(regression: Regression, order: int) -> Solution:
    """A model with no dead time, starting from the one or two poles that suit all inputs best."""
    record = regression.record
    inputs, window = range(record.x.shape[1]), Window(max(record.lag, 0), 1)
    structures = [
        Structure(
            dict.fromkeys(inputs, Branch(window, real_poles(*[time, time / 6][:order]))), level
        )
        for time in time_constants(record.length / 2, 3)
        for level in record.initial_inputs[:2]
    ]
    best = with_best_poles(least_cost(map(regression.solve, structures)))
    return with_best_initial_state(best) if best.structure.order == 1 else best


def with_new_branch(solution: Solution, scanned: Weighting, input: int) -> Solution:
    """The solution with one branch found anew, if that is better.

    Three equal poles with three taps span the first Laguerre functions, which fit any smooth
    response of about that time constant. So a coarse grid of poles and delays is enough.
    """
    regression, structure = solution.regression, solution.structure
    record = regression.record
    others = {each: branch for each, branch in structure.branches.items() if each != input}
    left = scanned.about(regression.solve(structure._replace(branches=others)).output)
    times, first = time_constants(record.length / 4, 3), min(record.lag, 0)
    poles = np.exp(-1 / (3 * times))
    _, lag, pole = strongest_tap(record, left, input, poles, first, structure.initial_input)
    trials = [
        solution.with_branch(input, Window(delay, order), real_poles(*[time] * order))
        for time in times
        for delay, order in {
            (first, 3),
            (lag // 2, 3),
            (lag // 2, 2),
            (max(lag - round(time), first), 2),
        }
    ]
    trials = sorted(trials, key=lambda trial: trial.cost)[:2]
    trials.append(solution.with_branch(input, Window(lag, 1), np.array([1, -pole])))
    return least_cost(
        [solution, *(with_best_lags(with_best_poles(each), input) for each in trials)]
    )
