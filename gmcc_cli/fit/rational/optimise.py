"""Local improvements of a rational model: its poles, its numerators' lags and its start."""

import numpy as np

from gmcc_cli.core import triangular_factor
from gmcc_cli.fit.rational.regression import Solution, least_cost
from gmcc_cli.fit.structure import Branch, Structure, delay_penalties
from gmcc_cli.lti import Window, stabilised
from gmcc_cli.signals import Array, power

_CONVERGED = 0.1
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
        if _has_converged(solution, moves_lags):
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
    return _CONVERGED * solution.structure.order + 1e-4 * solution.regression.count


def _objective(solution: Solution) -> float:
    return solution.misfit + solution.shape_penalty


def _has_converged(solution: Solution, moves_lags: bool) -> bool:
    tolerance = _tolerance(solution)
    if _predicted_gain(solution, False) >= tolerance:
        return False
    return not (moves_lags and _predicted_gain(solution, True) >= tolerance and _shifts(solution))


def predicted_cost(solution: Solution) -> float:
    """The cost after a Gauss-Newton step from here."""
    if solution.structure.order == 0:
        return solution.cost
    return solution.cost - _predicted_gain(solution, _shifts(solution))


def _shifts(solution: Solution) -> bool:
    """Whether a Gauss-Newton step would move some delay by a whole row."""
    return any(_step(solution, _DAMPINGS[0], True)[1])


def _predicted_gain(solution: Solution, with_delays: bool) -> float:
    """The fall in -2 log likelihood that a Gauss-Newton step predicts."""
    first = -1 if with_delays else len(solution.coefficients) + solution.structure.order
    left = solution.linearised[first:, -1]
    return solution.misfit - solution.regression.misfit(float(np.vdot(left, left).real))


def _step(solution: Solution, damping: float, moves_lags: bool) -> tuple[Array, list[int]]:
    """The change in the denominators' coefficients, and in each branch's delay in whole rows.

    The damping is on the change in the output, so it does not depend on how A is written. A long
    numerator keeps its delay, and shifts its own weight instead.
    """
    linear, order = len(solution.coefficients), solution.structure.order
    branches = list(solution.structure.branches.values())
    free = [
        k for k, each in enumerate(branches) if moves_lags and each.lags.taps <= min(each.order, 2)
    ]
    used = solution.linearised[
        :, [*range(linear, linear + order), *[linear + order + k for k in free], -1]
    ]
    damped = np.concatenate([used[linear:-1], damping**0.5 * used])
    damped[-len(used) :, -1] = 0
    triangle = triangular_factor(damped)
    shifts, most = [0] * len(branches), solution.regression.record.length // 8
    if free:
        wanted = np.linalg.solve(triangle[order:-1, order:-1], triangle[order:-1, -1]).real
        for k, shift in zip(free, wanted.tolist(), strict=True):
            delay = branches[k].lags.delay
            shifts[k] = int(min(most, max(-most if delay < 0 else -min(delay, most), shift)))
    target = triangle[:order, order:] @ [*[-shifts[k] for k in free], 1]
    return np.linalg.solve(triangle[:order, :order], target), shifts


def _stepped(solution: Solution, damping: float, moves_lags: bool) -> Structure:
    structure, (step, shifts) = solution.structure, _step(solution, damping, moves_lags)
    branches = {}
    for (input, (lags, denominator)), shift in zip(structure.branches.items(), shifts, strict=True):
        moved = denominator.astype(step.dtype)
        moved[1:] += step[: len(denominator) - 1]
        step = step[len(denominator) - 1 :]
        branches[input] = Branch(Window(lags.delay + shift, lags.taps), stabilised(moved))
    return structure._replace(branches=branches)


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
        trial = with_best_poles(solution.with_branch(input, better, denominator), 4)
        if trial.cost >= solution.cost:
            break
        solution = trial
    return _with_shared_delay_if_idle(solution, input)


def _with_shared_delay_if_idle(solution: Solution, input: int) -> Solution:
    """An input that adds nothing takes another's first lag, so as not to widen the response."""
    branches = solution.structure.branches
    lags, denominator = branches[input]
    delays = [each.lags.delay for other, each in branches.items() if other != input]
    if not delays or lags.delay in delays or lags.taps + len(denominator) > 2:
        return solution
    part = solution.whitened[:, solution.taps_of(input)] @ solution.numerator(input)
    if power(part).sum() > _IDLE * solution.variance:
        return solution
    return solution.with_branch(input, Window(delays[0], 1), denominator)


def _likeliest_lags(solution: Solution, input: int, most_taps: int) -> Window:
    """The best run of lags near the present ones, with the model linearised in its poles."""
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
    costs: Array = regression.misfits(squares) + delay_penalties(span.delay + places[:, :1])
    costs += solution.coefficient_penalty(input) * np.arange(places.shape[1])
    costs[places >= span.taps] = np.inf
    costs[_LAG_MARGIN, lags.taps - 1] -= 1
    first, last = np.unravel_index(costs.argmin(), costs.shape)
    return Window(span.delay + int(first), int(last) + 1)


def with_best_initial_state(solution: Solution) -> Solution:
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
            best = least_cost([best, with_best_poles(trial)])
    return best
