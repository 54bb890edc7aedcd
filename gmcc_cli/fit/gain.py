"""Standard errors of the steady gains, with allowance for the model being wrong.

Each model that fits nearly as well gives a normal distribution of the gain, with a weight that
falls with its criterion: Bayesian model averaging. The stated error is the one whose 95% interval
around the chosen gain holds 95% of that mixture.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gmcc_cli.core import KalmanFilter, Measurements, triangular_factor
from gmcc_cli.fit.irls import Fit
from gmcc_cli.fit.rational.filter import RationalFilter
from gmcc_cli.fit.rational.regression import Regression
from gmcc_cli.fit.structure import Branch, Structure, real_poles
from gmcc_cli.lti import NO_POLES, Window, convolved
from gmcc_cli.noise import Drift
from gmcc_cli.signals import Array, power

_TEMPERATURE = 2.0
"""The criterion is itself approximate, so a difference in it counts for this many times less."""
_UNDETECTED_RESPONSE, _UNDETECTED_DRIFT, _CLOSER_RIVAL = 12.0, 6.0, 4.0
"""What is added to the criterion of each alternative that the selector did not choose."""
_UNDETECTED_SHARE = 0.15
"""The prior deviation of an undetected response's gain, as a share of the gain that was found."""
_NEGLIGIBLE = 40.0
"""A rival that trails by so much in the criterion has no weight."""
_UNSETTLED = 0.4
"""A(1) with this relative standard error may as well be 0, as for an integrator."""
_MOST_TAPS, _MOST_ROWS = 64, 1 << 15
"""An FIR with no more coefficients and rows is treated as a rational model without poles."""
_BLOCKS, _LEVELS = 16, 32


class Gains(NamedTuple):
    """The inputs' steady gains under one model, in the record's units."""

    values: Array
    variances: Array
    excess: float = 0.0
    """Its criterion, less the chosen model's."""


def gain_errors(fit: Fit, chosen: Array, variances: Array) -> Array:
    """The standard errors of the `chosen` gains, from posterior variances; inf if unsettled."""
    if fit.rivals and fit.noise.total_variance > 2 * fit.rivals[0].noise.total_variance:
        return np.full(len(chosen), np.inf)  # Its slowest part adds more error than it explains.
    if own := _Linearised.of(fit):
        mixture = [own.gains, *own.with_slow_responses(), *own.with_drift()]
    else:
        mixture = [Gains(chosen, _allowing_for_tails(fit, variances))]
    mixture += _of_rivals(fit, fit.rivals[1:])
    values, spreads, excesses = map(np.array, zip(*mixture, strict=True))
    weights = np.exp(-(excesses - excesses.min()) / (2 * _TEMPERATURE))
    distances, deviations = np.abs(values - chosen).T, np.sqrt(spreads).T
    errors = [
        _covering_error(*pair, weights / weights.sum())
        for pair in zip(distances, deviations, strict=True)
    ]
    is_settled = np.isfinite(spreads[0]) & ~_may_be_absorbed(fit)
    return np.where(is_settled, np.sqrt(np.square(errors) + (own.rounding() if own else 0)), np.inf)


def _may_be_absorbed(fit: Fit) -> Array:
    """Marks the inputs that seem idle, in noise coloured enough to hide their response."""
    filter, noise = fit.filter, fit.noise
    if len(filter.weights) == 1 or noise.total_variance < 2 * noise.typical_variance:
        return np.zeros(len(filter.weights), bool)
    parts = [
        convolved(fit.record.inputs(filter.window, column=slice(k, k + 1)), weights[None]).var()
        for k, weights in enumerate(filter.weights)
    ]
    return np.array(parts) < noise.total_variance / 100


def _of_rivals(fit: Fit, rivals: tuple[Fit, ...]) -> Iterator[Gains]:
    """The gains of each different model that fits nearly as well."""
    least, seen = min((rival.criterion for rival in rivals), default=0), {_form(fit)}
    for rival in sorted(rivals, key=lambda each: each.criterion):
        excess = rival.criterion - least
        is_compact = rival.filter.degrees_of_freedom < rival.record.length / 20
        # A closer rival explains most of what the chosen fit calls noise.
        is_closer = max(rival.noise.detrended_variance, 1e-3) < fit.noise.detrended_variance / 10
        if is_compact and is_closer and excess < 2 * _NEGLIGIBLE:
            excess = min(excess, _CLOSER_RIVAL)
        if excess < _NEGLIGIBLE and _form(rival) not in seen:
            seen.add(_form(rival))
            if isinstance(rival.filter, RationalFilter):
                yield _Linearised(rival, rival.filter.structure).gains._replace(excess=excess)
            else:
                yield Gains(
                    rival.filter.weights.sum(1), rival.filter.uncertainty().of_bins[:, 0], excess
                )


def _form(fit: Fit) -> tuple[object, ...]:
    """What tells one rival from another fit of the same model."""
    if not isinstance(filter := fit.filter, RationalFilter):
        return (type(filter),)
    sizes = [(each.order, each.lags.taps) for each in filter.structure.branches.values()]
    return (*sizes, filter.structure.has_state, *filter.initial_input)


def _allowing_for_tails(fit: Fit, variances: Array) -> Array:
    """A long FIR's gain variances, widened for its cut tail and for collinear inputs."""
    weights, x = fit.filter.weights, fit.record.inputs(Window(0, 1))
    means = np.add.reduceat(x - x.mean(0), np.arange(0, len(x), max(len(x) // 64, 1)))
    gram = means.conj().T @ means + 1e-12 * np.eye(len(weights))
    inflation = (np.linalg.pinv(gram).diagonal() * gram.diagonal()).real
    fades = power(weights[:, -1]) < 100 * fit.filter.uncertainty().of_taps[:, -1]
    tails = weights[:, -weights.shape[1] // 4 :].sum(1) * fades
    return np.asarray(np.maximum(inflation, 1) * variances + power(tails))


class _Linearised:
    """A rational model as a linear regression on its Jacobian J, under the fitted noise."""

    def __init__(self, fit: Fit, structure: Structure) -> None:
        record = fit.record
        usable = record.usable_rows(structure.lags)
        self._regression = regression = Regression(
            record, fit.weighting, usable, is_likelihood_only=True
        )
        self._solution = solution = regression.solve(structure)
        self._errors = regression.target - solution.whitened @ solution.coefficients
        # A dead time within a slow response is as uncertain as its poles, and moves them.
        free = [each.order >= each.lags.taps for each in structure.branches.values()]
        self._jacobian = np.hstack(
            [solution.whitened, solution.slopes[:, [True] * structure.order + free]]
        )

        # The gain is B(1) / A(1).
        self._slopes = np.zeros((len(free), self._jacobian.shape[1]), self._errors.dtype)
        divisors = np.array(
            [each.denominator.sum() or 1e-30 for each in structure.branches.values()]
        )
        self._values = (
            np.array([solution.numerator(input).sum() for input in structure.branches]) / divisors
        )
        by_divisor = np.zeros_like(self._slopes)
        for input in structure.branches:
            taps, poles = solution.places(input)
            self._slopes[input, taps] = by_divisor[input, poles] = 1 / divisors[input]
        self._slopes -= self._values[:, None] * by_divisor

        inverse = np.linalg.inv(triangular_factor(self._jacobian))
        self._influence = (self._jacobian @ inverse).conj() @ (self._slopes @ inverse).T
        self._nominal = solution.variance * power(self._influence).sum(0)
        # The sandwich estimate over long blocks, where that exceeds variance g (J^H J)^-1 g^H.
        starts = np.arange(0, len(self._errors), -(-len(self._errors) // _BLOCKS))
        scores = np.add.reduceat(self._influence * self._errors[:, None], starts)
        self._variances = np.maximum(self._nominal, power(scores).sum(0))
        # The interval is wider on the side where A(1) is smaller.
        shares = np.linalg.norm(by_divisor @ inverse, axis=1) * solution.variance**0.5
        widened = self._variances / (1 - np.minimum(shares, _UNSETTLED)) ** 2
        self.gains = Gains(
            self._values + self._errors @ self._influence,
            np.where(shares < _UNSETTLED, widened, np.inf),
        )

    @classmethod
    def of(cls, fit: Fit) -> "_Linearised | None":
        filter, rows = fit.filter, fit.record.length
        if isinstance(filter, RationalFilter) and (filter.structure.order or rows <= _MOST_ROWS):
            return cls(fit, filter.structure)
        if filter.weights.size > min(_MOST_TAPS, rows / 8) or rows > _MOST_ROWS:
            return None
        branches = dict.fromkeys(range(len(filter.weights)), Branch(filter.window, NO_POLES))
        return cls(fit, Structure(branches, filter.initial_input))

    def with_slow_responses(self) -> Iterator[Gains]:
        """The gains with a further smooth response of one input, too faint to be chosen.

        Its gain's prior is a share of that input's own; for one that seems idle, of the signal.
        """
        regression, structure, errors = self._regression, self._solution.structure, self._errors
        left = regression.misfit_of(triangular_factor(self._jacobian, errors[:, None]))
        for input, (lags, _) in structure.branches.items():
            size = abs(self._values[input])
            prior = (
                1.0 if size < np.abs(self._values).max() / 10 else _UNDETECTED_SHARE * size + 1e-9
            )
            for time in np.geomspace(2, max(regression.record.length / 16, 2), 3):
                window, poles = Window(lags.delay, 2), real_poles(time, time)
                lagged = regression.lagged(
                    structure.with_branch(input, window, poles), input, window
                )
                triangle = triangular_factor(
                    self._jacobian, regression.whitened(lagged), errors[:, None]
                )
                excess = regression.misfit_of(triangle) - left + _UNDETECTED_RESPONSE
                slopes = np.pad(self._slopes, ((0, 0), (0, 2)))
                slopes[input, -2:] = 1 / poles.sum()
                row = np.zeros(len(triangle))
                row[-3:-1] = self._solution.variance**0.5 / prior / poles.sum()
                yield self._solved(
                    triangular_factor(np.vstack([triangle, row])), slopes, max(float(excess), 0)
                )

    def with_drift(self) -> Iterator[Gains]:
        """The gains with a further random walk or trend in the noise, too faint to be chosen."""
        rows, columns = len(self._errors), np.column_stack([self._jacobian, self._errors])
        events = (self._regression.weighting.weights[self._regression.rows] > 0).astype(np.int8)
        own = self._restricted_deviance(triangular_factor(columns))
        for drift in Drift(walk=60 / rows**2), Drift(trend=1e3 / rows**4):
            parameters = np.array(drift.parameters(100 / rows, rows))
            kalman = KalmanFilter(Measurements(events, np.ones(rows)), parameters)
            triangle = triangular_factor(kalman.whiten(columns) * events[:, None])
            excess = self._restricted_deviance(triangle) + np.log(kalman.variances) @ events - own
            yield self._solved(triangle, self._slopes, float(excess) + _UNDETECTED_DRIFT)

    def rounding(self) -> Array | float:
        """The gains' variance from quantisation error, which is alike in all rows at one level."""
        regression, step = self._regression, self._regression.record.quantum
        if not step:
            return 0.0
        noise = max(regression.weighting.noise.typical_variance - step**2 / 8, 0)
        variance = step**2 / 12 * math.exp(-4 * math.pi**2 * noise / step**2)
        levels = np.rint(self._solution.output.real / step) % _LEVELS
        plateaus = regression.whitened(1.0 * (levels[:, None] == np.unique(levels)))
        return np.asarray(variance * power(plateaus.T @ self._influence).sum(0))

    def _solved(self, triangle: Array, slopes: Array, excess: float) -> Gains:
        root = slopes @ np.linalg.inv(triangle[:-1, :-1])
        more = np.maximum(self._solution.variance * power(root).sum(1) - self._nominal, 0)
        return Gains(self._values + root @ triangle[:-1, -1], self._variances + more, excess)

    def _restricted_deviance(self, triangle: Array) -> float:
        """-2 log likelihood of the last column, with the coefficients integrated out (REML)."""
        pivots = power(triangle.diagonal())
        return float(self._regression.misfit(pivots[-1]) + np.log(pivots[:-1]).sum())


def _covering_error(distances: Array, deviations: Array, weights: Array) -> float:
    """Half the interval about 0 that holds 95% of a mixture of normals, over 1.96."""
    is_finite = np.isfinite(distances + deviations)
    if (share := weights[is_finite].sum()) < 0.75:
        return np.inf
    means, scales = distances[is_finite], deviations[is_finite] * 2**0.5 + 1e-300
    erfc = np.vectorize(math.erfc)
    low, high = np.log([1e-12, 1]) + np.log((means + 3 * scales).max())
    for _ in range(14):
        half = math.exp(middle := (low + high) / 2)
        tails = (erfc((half - means) / scales) + erfc((half + means) / scales)) / 2
        low, high = (middle, high) if tails @ weights[is_finite] > 0.05 * share else (low, middle)
    return math.exp(high) / 1.96
