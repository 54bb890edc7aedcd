"""Stepwise selection of a rational model's order: a pole or a pair more, or fewer."""

from collections.abc import Iterator

import numpy as np

from gmcc_cli.core import divided
from gmcc_cli.fit.rational.optimise import predicted_cost, with_best_lags, with_best_poles
from gmcc_cli.fit.rational.regression import Solution, least_cost
from gmcc_cli.fit.rational.scan import strongest_mode, time_constants
from gmcc_cli.fit.structure import FAST_POLE, real_poles
from gmcc_cli.fit.weighting import Weighting
from gmcc_cli.lti import NO_POLES, Window
from gmcc_cli.signals import Array

MOST_ORDER = 12
_ROWS_A_POLE = 12


def with_next_orders(solution: Solution, scanned: Weighting, slack: float = 0.0) -> Solution:
    """One round, in which each branch takes the change of order that lowers the cost most.

    If none does, the best that adds poles is taken where it loses less than `slack`. With an order
    given, each branch grows toward it whatever the cost.
    """
    first, record, near_misses = solution, solution.regression.record, []
    branches, is_given = first.structure.branches, record.poles is not None
    most = min(MOST_ORDER, record.length // _ROWS_A_POLE // len(branches))
    most = 0 if first.structure.has_final_poles else most if record.poles is None else record.poles
    for input, branch in branches.items():
        families = list(_with_more_poles(solution, scanned, input, most - branch.order))
        if not is_given:
            families += _with_fewer_poles(solution, input), _with_shared_poles(solution, input)
        bound = np.inf if is_given else solution.cost + 3 * solution.coefficient_penalty(input)
        starts = [
            (predicted_cost(start), start) for start in map(least_cost, filter(None, families))
        ]
        starts = sorted((each for each in starts if each[0] < bound), key=lambda each: each[0])[:2]
        trials = [with_best_lags(with_best_poles(start, 4), input) for _, start in starts]
        if trials and (is_given or least_cost(trials).cost < solution.cost):
            solution = with_best_poles(least_cost(trials))
        near_misses += [each for each in trials if each.structure.order > first.structure.order]
    if solution is first and near_misses and least_cost(near_misses).cost < first.cost + slack:
        return least_cost(near_misses)
    return solution


def _with_more_poles(
    solution: Solution, scanned: Weighting, input: int, room: int
) -> Iterator[list[Solution]]:
    """Families of starts with at most `room` more poles, of which the best of each is tried."""
    record, structure = solution.regression.record, solution.structure
    (delay, taps), denominator = branch = structure.branches[input]

    def times(factor: Array, earlier: float, more_taps: int) -> Solution:
        window = Window(delay - round(earlier), taps + more_taps)
        return solution.with_branch(input, window, np.convolve(denominator, factor))

    if room >= 1:
        grid = time_constants(record.length, 5)
        # A pole in series, or an inverse response, was first taken for dead time.
        hidden = grid[grid < max(delay, 0) + 1]
        yield [times(real_poles(time), time, 0) for time in hidden]
        yield [times(real_poles(time), min(2 * time, abs(delay)), 1) for time in hidden]
        yield [times(real_poles(time), 0, 1) for time in grid]  # a pole in parallel
    if branch.order < 2 <= branch.order + room:  # One pole may gain too little to lead to two.
        window, grid = Window(max(record.lag, 0), 1), time_constants(record.length / 2, 2)[2:]
        yield [solution.with_branch(input, window, real_poles(each, each / 2)) for each in grid]
    count = 1 + np.isrealobj(solution.coefficients)
    if room >= count:
        x = record.inputs(Window(delay, 1), structure.initial_input, input)
        pole = strongest_mode(x, scanned.about(solution.output))
        yield [times(np.poly([pole, pole.conjugate()][:count]), 0, count)]


def _with_fewer_poles(solution: Solution, input: int) -> list[Solution]:
    """Starts without one real pole or one pair; and where all are fast, with taps alone."""
    (delay, taps), denominator = solution.structure.branches[input]
    poles, is_real, trials = np.roots(denominator), np.isrealobj(solution.coefficients), []
    for pole in poles[poles.imag >= 0] if is_real else poles:
        gone = [pole, pole.conjugate()] if is_real and pole.imag else [pole]
        quotient = divided(denominator, np.poly(gone))[: -len(gone)]
        for count in {taps, max(taps - len(gone), 1)}:
            trials.append(solution.with_branch(input, Window(delay, count), quotient))
        if len(gone) == 2 and pole.imag < 1 - abs(pole):  # The pair is nearly a double real pole.
            halved = np.convolve(quotient, [1, -pole.real])
            trials.append(solution.with_branch(input, Window(delay, max(taps - 1, 1)), halved))
    if poles.size and np.abs(poles).max() < FAST_POLE:
        plain = solution.with_branch(input, Window(delay, taps + 2), NO_POLES)
        trials.append(with_best_lags(plain, input))
    return trials


def _with_shared_poles(solution: Solution, input: int) -> list[Solution]:
    """Starts with the poles and delay of a branch of higher order, as one plant's inputs have."""
    branches = solution.structure.branches
    return [
        solution.with_branch(input, Window(other.lags.delay, 1), other.denominator)
        for other in branches.values()
        if other.order > branches[input].order
    ]
