"""Local improvements of a rational model: its poles, its numerators' lags and its start."""

import numpy as np

from gmcc_cli.fit.rational.regression import Solution, cheapest
from gmcc_cli.fit.structure import Structure, delay_penalties
from gmcc_cli.lti import Window, stabilised
from gmcc_cli.signals import Array, power

CONVERGED = 0.1
"""A fall in -2 log likelihood that moves no parameter by a third of its standard error."""
_MOST_STEPS = 12
_DAMPINGS = (1e-10, 1e-5, 1e-3, 0.1, 10)
_FIR_TAPS = 8
_IDLE = 12.0
"""The energy, in noise variances, that the best of many lags explains by chance."""
_LAG_MARGIN = 6
"""The lags on either side of a numerator that one move may take in."""


def with_best_poles(
    solution: Solution, most_steps: int = _MOST_STEPS, *, moves_lags: bool = True
) -> Solution:
    """Levenberg-Marquardt on the poles and delays, with the rest solved anew at each step.

    That is variable projection, with Kaufman's Jacobian. No step is taken that fits worse.
    """
    first, regression = 0, solution.regression
    for _ in range(most_steps if solution.structure.order else 0):
        if _remaining_gain(solution, moves_lags) < _tolerance(solution):
            break
        for index in range(first, len(_DAMPINGS)):
            trial = regression.solve(_stepped(solution, _DAMPINGS[index], moves_lags))
            if (gain := _objective(solution) - _objective(trial)) > 0:
                break
        else:
            break
        solution, first = trial, max(index - 1, 0)
        if gain < _tolerance(solution):
            break
    return solution


def _tolerance(solution: Solution) -> float:
    return CONVERGED * solution.structure.order + 1e-4 * solution.regression.count


def _objective(solution: Solution) -> float:
    return solution.misfit + solution.shape_penalty


def predicted_cost(solution: Solution) -> float:
    """The cost after a Gauss-Newton step from here."""
    return solution.cost - _remaining_gain(solution, True)


def _remaining_gain(solution: Solution, moves_lags: bool) -> float:
    """The fall in -2 log likelihood that a Gauss-Newton step predicts."""
    if solution.structure.order == 0:
        return 0.0
    moves = moves_lags and _shifts(solution, *_damped(solution, _DAMPINGS[0])).any()
    first = -1 if moves else len(solution.coefficients) + solution.structure.order
    left = power(solution.linearised[first:, -1]).sum()
    return solution.misfit - float(solution.regression.misfit(left))


def _damped(solution: Solution, damping: float) -> tuple[Array, Array]:
    """The least-squares problem for a step in the poles and delays.

    The damping is on the change in the output, so it does not depend on how A is written.
    """
    linear, triangle = len(solution.coefficients), solution.linearised
    matrix = np.concatenate([triangle[linear:-1, linear:-1], damping**0.5 * triangle[:, linear:-1]])
    return matrix, np.concatenate([triangle[linear:-1, -1], np.zeros(len(triangle))])


def _shifts(solution: Solution, matrix: Array, target: Array) -> Array:
    """The step in each delay, in whole rows. A long numerator shifts its own weight instead."""
    order, branches = solution.structure.order, solution.structure.branches.values()
    is_free = [each.lags.taps <= min(each.order, 2) for each in branches]
    shifts, most = np.zeros(len(is_free)), solution.regression.record.length // 8
    if any(is_free):
        joint = _least_squares(matrix[:, [True] * order + is_free], target)[order:].real
        least = [-most if each.lags.delay < 0 else -min(each.lags.delay, most) for each in branches]
        shifts[is_free] = np.trunc(joint)
        shifts = np.minimum(np.maximum(shifts, least), most)
    return shifts


def _least_squares(matrix: Array, target: Array) -> Array:
    scales = np.sqrt(power(matrix).sum(0)) + 1e-100
    return np.asarray(np.linalg.lstsq(matrix / scales, target, 1e-14)[0] / scales)


def _stepped(solution: Solution, damping: float, moves_lags: bool) -> Structure:
    structure, (matrix, target) = solution.structure, _damped(solution, damping)
    by_pole, by_delay = matrix[:, : structure.order], matrix[:, structure.order :]
    shifts = _shifts(solution, matrix, target) if moves_lags else np.zeros(by_delay.shape[1])
    step = _least_squares(by_pole, target - by_delay @ shifts)
    for (input, (lags, denominator)), shift in zip(structure.branches.items(), shifts, strict=True):
        own, step = step[: len(denominator) - 1], step[len(denominator) - 1 :]
        denominator = stabilised(np.concatenate([[1], denominator[1:] + own]))
        structure = structure.with_branch(
            input, Window(lags.delay + int(shift), lags.taps), denominator
        )
    return structure


def with_best_lags(solution: Solution, input: int, spare_taps: int = 0) -> Solution:
    """Moves one numerator's first and last lags for as long as that lowers the cost.

    It may have `spare_taps` more than the order + 1 of a proper transfer function.
    """
    for _ in range(_MOST_STEPS):
        lags, denominator = solution.structure.branches[input]
        better = _likeliest_lags(
            solution,
            input,
            max((len(denominator) if len(denominator) > 1 else _FIR_TAPS) + spare_taps, lags.taps),
        )
        if better == lags:
            break
        moved = solution.regression.solve(
            solution.structure.with_branch(input, better, denominator)
        )
        trial = with_best_poles(moved, 4)
        if trial.cost >= solution.cost:
            break
        solution = trial
    return _parked_if_idle(solution, input)


def _parked_if_idle(solution: Solution, input: int) -> Solution:
    """An input that adds nothing takes another's first lag, so as not to widen the response."""
    branches = solution.structure.branches
    lags, denominator = branches[input]
    delays = [each.lags.delay for other, each in branches.items() if other != input]
    if not delays or lags.delay in delays or lags.taps + len(denominator) > 2:
        return solution
    part = solution.whitened[:, solution.taps_of(input)] @ solution.numerator(input)
    if power(part).sum() > _IDLE * solution.variance:
        return solution
    parked = solution.structure.with_branch(input, Window(delays[0], 1), denominator)
    return solution.regression.solve(parked)


def _likeliest_lags(solution: Solution, input: int, most_taps: int) -> Window:
    """Of all runs of lags near the present ones, with the model linearised in its poles."""
    regression, lags = solution.regression, solution.structure.branches[input].lags
    span = Window(lags.delay - _LAG_MARGIN, lags.taps + 2 * _LAG_MARGIN)
    own, whitened = solution.taps_of(input), solution.whitened
    by_pole = solution.slopes[:, : solution.structure.order]
    others = whitened[:, : own.start], whitened[:, own.stop :], by_pole
    wide = regression.whitened(regression.lagged(solution.structure, input, span))
    triangle = regression.triangle(*others, wide)[-span.taps - 1 :, -span.taps - 1 :]

    # One factorisation for each first lag gives the squares left by every number of taps.
    places = np.arange(span.taps)[:, None] + np.arange(min(most_taps, span.taps))
    columns = np.column_stack([np.minimum(places, span.taps - 1), np.full(span.taps, -1)])
    explained = power(np.asarray(np.linalg.qr(triangle[:, columns].swapaxes(0, 1), "r"))[:, :, -1])
    squares = np.cumsum(explained[:, ::-1], 1)[:, -2::-1]
    costs: Array = regression.misfit(squares) + delay_penalties(span.delay + places[:, :1])
    costs += solution.coefficient_penalty(input) * np.arange(places.shape[1])
    costs[places >= span.taps] = np.inf
    costs[_LAG_MARGIN, lags.taps - 1] -= 1
    first, last = np.unravel_index(costs.argmin(), costs.shape)
    return Window(span.delay + int(first), int(last) + 1)


def with_best_start(solution: Solution) -> Solution:
    """Tries each initial input that the record allows, and a fitted initial state."""
    regression, own = solution.regression, solution.structure
    levels = regression.record.initial_inputs
    starts = [own._replace(initial_input=level, has_state=False) for level in levels]
    if own.order and regression.record.before is None:
        starts.append(own._replace(initial_input=levels[0], has_state=True))
    best = solution
    for start in starts:
        if start.has_state == own.has_state and np.array_equal(
            start.initial_input, own.initial_input
        ):
            continue
        trial = regression.solve(start)
        if predicted_cost(trial) < best.cost:
            best = cheapest([best, with_best_poles(trial)])
    return best
