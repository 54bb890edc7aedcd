"""Standard errors of the steady gains, with allowance for the model being wrong.

Each way in which the fit could as well have come out is a normal distribution of the gain, with a
weight that falls with its criterion: Bayesian model averaging. The stated error is the one whose
95% interval around the chosen gain holds 95% of that mixture.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gmcc_cli.core import Measurements
from gmcc_cli.fit.irls import Fit
from gmcc_cli.fit.rational.filter import RationalFilter
from gmcc_cli.fit.rational.regression import Regression, Solution, factored
from gmcc_cli.fit.structure import Branch, Structure
from gmcc_cli.lti import NO_POLES, Window
from gmcc_cli.noise import Drift, innovations
from gmcc_cli.signals import Array, power

_TEMPERATURE = 2.0
"""The criterion is itself approximate, so a difference in it counts for this many times less."""
_NEGLIGIBLE = 40.0
"""A rival that trails by so much in the criterion has no weight."""
_OPEN_QUESTION = 4.0
_UNSETTLED = 0.4
"""A(1) with this relative standard error may as well be 0, as for an integrator."""
_BLOCKS = 16
_LEVELS = 32
_UNSEEN_DRIFT_PENALTY = 6.0


class Gains(NamedTuple):
    """The inputs' steady gains under one model, in the record's units."""

    values: Array
    variances: Array
    excess: float = 0.0
    """Of its criterion over the chosen model's."""


def gain_errors(fit: Fit, chosen: Array, variances: Array, rivals: tuple[Fit, ...]) -> Array:
    """For the `chosen` gains, whose variances are these if `fit` is right; inf where unsettled."""
    if rivals and fit.noise.total_variance > 2 * rivals[0].noise.total_variance:
        return np.full(len(chosen), np.inf)  # Its slowest part adds more error than it explains.
    rivals = rivals[1:]
    mixture = list(_under_other_noise(fit)) if _has_poles_or_few_taps(fit) else []
    mixture = mixture or [Gains(chosen, variances)]
    mixture += _with_slow_branches(fit)
    least, seen = min((rival.criterion for rival in rivals), default=0), {_form(fit)}
    for rival in sorted(rivals, key=lambda each: each.criterion):
        excess = rival.criterion - least
        if (
            rival.noise.detrended_variance < fit.noise.detrended_variance / 10
            and rival.filter.freedom < rival.record.length / 20
        ):
            excess = min(excess, _OPEN_QUESTION)  # It explains most of what this fit calls noise.
        if excess < _NEGLIGIBLE and _form(rival) not in seen:
            seen.add(_form(rival))
            mixture.append(_gains(rival)._replace(excess=excess))
    values, spreads, excesses = map(np.array, zip(*mixture, strict=True))
    weights = np.exp(-(excesses - excesses.min()) / (2 * _TEMPERATURE))
    errors = np.array(
        [
            _covering_error(np.abs(own - centre), np.sqrt(spread), weights / weights.sum())
            for centre, own, spread in zip(chosen, values.T, spreads.T, strict=True)
        ]
    )
    return np.where(np.isfinite(spreads[0]), errors, np.inf)


def _has_poles_or_few_taps(fit: Fit) -> bool:
    return isinstance(fit.filter, RationalFilter)


def _form(fit: Fit) -> tuple[object, ...]:
    """What tells one rival from another fit of the same model."""
    filter = fit.filter
    if not isinstance(filter, RationalFilter):
        return (type(filter),)
    branches, _, has_state, _ = filter.structure
    return (*[(each.order, each.lags.taps) for each in branches.values()], has_state, *filter.rest)


def _gains(fit: Fit) -> Gains:
    if isinstance(fit.filter, RationalFilter):
        return next(_under_other_noise(fit))
    return Gains(fit.filter.weights.sum(1), fit.filter.uncertainty().of_bins[:, 0])


def _with_slow_branches(fit: Fit) -> Iterator[Gains]:
    """An input that seems to add nothing may have a slow response, which the noise has absorbed."""
    filter = fit.filter
    sizes = np.linalg.norm(filter.weights, axis=1)
    if isinstance(filter, RationalFilter):
        structure = filter.structure
    elif filter.window.taps <= 64:
        structure = Structure(
            dict.fromkeys(range(len(sizes)), Branch(filter.window, NO_POLES)), filter.rest
        )
    else:
        return
    idle = [
        i
        for i, each in structure.branches.items()
        if each.order == 0 and sizes[i] < sizes.max() / 10
    ]
    if not idle:
        return
    regression = Regression(fit.record, fit.weighting, is_pure=True)
    misfit = regression.solve(structure).misfit
    for input in idle:
        for time in np.geomspace(2, fit.record.length / 16, 4):
            lags, poles = Window(max(fit.record.lag, 0), 2), np.poly([np.exp(-1 / time)] * 2)
            solution = regression.solve(structure.with_branch(input, lags, poles))
            values, slopes = _values_and_slopes(solution)
            size = len(solution.coefficients)
            root = slopes[:, :size] @ solution.inverse_root[:size, :size]
            excess = max(solution.misfit - misfit, 0) + 2 * _OPEN_QUESTION
            yield Gains(values, solution.variance * power(root).sum(1), excess)


def _under_other_noise(fit: Fit) -> Iterator[Gains]:
    """The gains of a rational model under its own noise, then with drift too faint to be chosen."""
    filter = fit.filter
    assert isinstance(filter, RationalFilter)
    record, weighting = fit.record, fit.weighting
    regression = Regression(record, weighting, record.sound_rows(filter.lags), is_pure=True)
    solution = regression.solve(filter.structure)
    values, slopes = _values_and_slopes(solution)
    jacobian = solution.jacobian
    errors = regression.target - solution.whitened @ solution.coefficients
    inverse = solution.inverse_root
    influence = (jacobian @ inverse).conj() @ (slopes @ inverse).T

    # The fitted noise's own formula, or the sandwich's over long blocks where that is larger.
    starts = np.arange(0, len(errors), -(-len(errors) // _BLOCKS))
    scores = np.add.reduceat(influence * errors[:, None], starts)
    supposed = solution.variance * power(influence).sum(0)
    variances = np.maximum(supposed, power(scores).sum(0)) + _rounding(solution, influence)
    yield Gains(values + errors @ influence, _allowing_for_ramps(solution, inverse, variances))

    rows, events = len(errors), (weighting.weights[regression.rows] > 0).astype(np.int8)
    own = _restricted_deviance(regression, np.column_stack([jacobian, errors]))[0]
    drifts = [Drift(walk=size / rows**2) for size in (20, 200)]
    for drift in [*drifts, *(Drift(trend=size / rows**4) for size in (1e2, 1e4))]:
        parameters = np.array(drift.parameters(100 / rows, rows))
        whitened, spreads = innovations(
            np.column_stack([jacobian, errors]), Measurements(events, np.ones(rows)), parameters
        )
        deviance, triangle = _restricted_deviance(regression, whitened * events[:, None])
        root = slopes @ np.linalg.inv(triangle[:-1, :-1])
        excess = deviance + np.log(spreads) @ events - own + _UNSEEN_DRIFT_PENALTY
        more = solution.variance * power(root).sum(1) - supposed
        yield Gains(
            values + root @ triangle[:-1, -1], variances + np.maximum(more, 0), float(excess)
        )


def _restricted_deviance(regression: Regression, columns: Array) -> tuple[float, Array]:
    """-2 log likelihood of the last column with the others' coefficients integrated out (REML)."""
    triangle = factored(columns)
    pivots = power(triangle.diagonal())
    return float(regression.misfit(pivots[-1]) + np.log(pivots[:-1]).sum()), triangle


def _values_and_slopes(solution: Solution) -> tuple[Array, Array]:
    """Each gain B(1) / A(1), and its derivatives by the coefficients of the Jacobian."""
    branches = solution.structure.branches
    values = np.zeros(len(branches), solution.coefficients.dtype)
    slopes = np.zeros((len(branches), len(solution.inverse_root)), values.dtype)
    for input, branch in branches.items():
        taps, poles = solution.places(input)
        divisor = branch.denominator.sum() or 1e-30
        values[input] = solution.coefficients[taps].sum() / divisor
        slopes[input, taps], slopes[input, poles] = 1 / divisor, -values[input] / divisor
    return values, slopes


def _allowing_for_ramps(solution: Solution, inverse: Array, variances: Array) -> Array:
    """The gain has A(1) below the line, so its interval is wider on the side where that is less."""
    shares = np.array(
        [
            np.linalg.norm(inverse[solution.places(input)[1]].sum(0))
            * solution.variance**0.5
            / (abs(branch.denominator.sum()) or 1e-30)
            for input, branch in solution.structure.branches.items()
        ]
    )
    return np.where(
        shares < _UNSETTLED, variances / (1 - np.minimum(shares, _UNSETTLED)) ** 2, np.inf
    )


def _rounding(solution: Solution, influence: Array) -> Array | float:
    """Rounding errs alike in all rows at one level, unless noise as large as a step dithers it."""
    regression, step = solution.regression, solution.regression.record.quantum
    if not step:
        return 0.0
    noise = max(regression.weighting.noise.typical_variance - step**2 / 8, 0)
    variance = step**2 / 12 * math.exp(-4 * math.pi**2 * noise / step**2)
    levels = np.rint(solution.output.real / step) % _LEVELS
    plateaus = regression.whitened(1.0 * (levels[:, None] == np.unique(levels)))
    return np.asarray(variance * power(plateaus.T @ influence).sum(0))


def _covering_error(distances: Array, deviations: Array, weights: Array) -> float:
    """Half the interval about 0 that holds 95% of a mixture of normals, over 1.96."""
    is_finite = np.isfinite(distances + deviations)
    lost, reach = weights[~is_finite].sum(), (distances + 4 * deviations)[is_finite].max(initial=0)
    if lost > 0.25:
        return np.inf
    parts = list(
        zip(
            distances[is_finite],
            deviations[is_finite] * 2**0.5 + 1e-300,
            weights[is_finite],
            strict=True,
        )
    )
    low, high = np.log([1e-12, 1]) + np.log(reach + 1e-300)
    for _ in range(16):
        half = math.exp(middle := (low + high) / 2)
        tail = sum(
            w * (math.erfc((half - m) / s) + math.erfc((half + m) / s)) / 2 for m, s, w in parts
        )
        low, high = (middle, high) if tail > 0.05 * (1 - lost) else (low, middle)
    return math.exp(high) / 1.96
