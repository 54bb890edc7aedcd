"""Fits powers of the input (--degree), by alternating a regression with the linear `estimate`.

There are two forms. In a Hammerstein model, d = h * curve(x): given h, the curve is a regression,
and given the curve, h is an ordinary estimate (Narendra and Gallman, 1966). In a parallel model
each power has a filter of its own: those are a regression on the lags and poles of h, and h is an
estimate from what they leave. The parallel form is used only where it fits clearly better.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gmcc_cli.core import Settings, divided
from gmcc_cli.fit.estimate import Estimate, estimate
from gmcc_cli.fit.regression import Regression, excerpt, lined_up
from gmcc_cli.lti import Powers, Response, Window, convolved, free_responses_of, shifted
from gmcc_cli.signals import (
    Array,
    decibels,
    find_dropouts,
    padded_slice,
    power,
    scattered,
    zero_filled,
)

_MOST_ROUNDS, _MOST_ROWS = 5, 1 << 15
_MOST_COLUMNS = 256
"""Of a dense regression. Longer filters are left to `estimate`."""
_SPARE_LAGS = 3
"""A power's filter may reach this far beyond the linear one's."""
_LEAST_SLOPE = 1e-6
"""Of the curve at its centre, over its largest coefficient."""
_INDEPENDENT = 1e-7
"""The share of a power that the lower ones must leave unexplained for it to be fitted."""
_TEST_ROWS, _TEST_DEGREE, _WORTH_SUGGESTING_DB = 1 << 13, 3, 1.0


class Basis(NamedTuple):
    """The powers of a recording's inputs, on the clock of the desired signal."""

    x: Array
    """With gaps and glitches bridged, since one glitch would dominate a high power."""
    powers: Powers
    to_orthogonal: Array
    """(inputs, degree, degree). A column is 0 if the input has too few levels for that power."""

    @classmethod
    def of(cls, x: Array, degree: int) -> "Basis":
        powers, mixings = (
            Powers.spanning(x, degree),
            np.zeros((x.shape[1], degree, degree), x.dtype),
        )
        for terms, mixing in zip(
            powers.terms(x[scattered(len(x))]).swapaxes(0, 1), mixings, strict=True
        ):
            triangle = np.asarray(np.linalg.qr(terms - terms.mean(0), "r"))
            is_new = np.abs(triangle.diagonal()) > _INDEPENDENT * np.linalg.norm(terms[:, 0])
            count = int(np.argmin(np.append(is_new, False)))
            mixing[:count, :count] = np.linalg.inv(triangle[:count, :count])
        return cls(x, powers, mixings)

    def terms(self, window: Window, rows: slice) -> Array:
        """What these rows of output draw on, as (rows + taps - 1, inputs, degree).

        Beyond its ends, an input with a standing level stays as it is there, and any other is 0.
        """
        places = np.arange(rows.start - window.stop + 1, rows.stop - window.delay)
        x = self.x.take(places, 0, mode="clip")
        x[(places < 0) | (places >= len(self.x))] *= self.powers.centre != 0
        return self.powers.terms(x)

    def orthogonal(self, window: Window, rows: slice) -> Array:
        """`terms`, made uncorrelated with each other by Gram-Schmidt."""
        return np.asarray(
            (self.terms(window, rows).swapaxes(0, 1) @ self.to_orthogonal).swapaxes(0, 1)
        )


@dataclass(frozen=True, eq=False)
class Nonlinear:
    """A model with powers, as the linear estimate `found` from `x` to `d` with `settings`."""

    x: Array
    """The curve of the input."""
    d: Array
    """The desired signal less `own_output`."""
    settings: Settings
    found: Estimate
    basis: Basis
    curve: Array
    """The coefficient of each power from 2 up, as (inputs, degree - 1). That of x itself is 1."""
    own: Array
    """The powers' own filters, as (inputs, degree - 1, taps) from the lag `delay` on."""
    delay: int
    own_output: Array | float = 0.0

    def with_powers(self, linear: Response) -> Response:
        """The whole model, given a filter from `x` to `d`."""
        lags, own_lags = Window(linear.delay, linear.taps), Window(self.delay, self.own.shape[2])
        first = min(lags.delay, own_lags.delay)
        both = Window(first, max(lags.stop, own_lags.stop) - first) if self.own.size else lags
        weights = lags.carry(linear.weights, both)
        own = np.array([own_lags.carry(filters, both) for filters in self.own])
        powers = self.basis.powers._replace(weights=self.curve[:, :, None] * weights[:, None] + own)
        return replace(linear, weights=weights, delay=both.delay, powers=powers)

    @property
    def error_factors(self) -> Array:
        """By how much each input's standard errors grow, since `found` took the powers as known.

        It is the root of the variance inflation factor, times the curve's size over the input's.
        """
        if not (self.curve.any() or self.own.any()):
            return np.ones(len(self.curve))
        first = self.basis.to_orthogonal[:, 0]
        inflation = np.sqrt(power(first).sum(1) / power(first[:, 0]))
        sizes = np.nanstd(self.x, 0) / self.basis.x.std(0)
        return np.asarray(np.fmax(inflation * sizes, 1))

    def warnings(self) -> list[str]:
        highest = int(self.basis.to_orthogonal.any(1).sum(1).max())
        if highest < self.basis.powers.degree:
            return [
                f"The input has too few distinct levels to show any power above {max(highest, 1)}. "
                "Record it at more levels."
            ]
        return []


class Distortion(NamedTuple):
    """What a cubic curve would take from the residual of a linear fit, judged on an excerpt."""

    gain_db: float
    share_of_outliers: float


def fit_powers(x: Array, d: Array, settings: Settings, linear: Estimate) -> Nonlinear:
    """The model of `settings.degree`, starting from the linear estimate of the same signals."""
    basis = Basis.of(linear.x + linear.level, settings.degree or 1)
    none, alignment = basis.powers.weights, linear.alignment
    model = straight = Nonlinear(x, d, settings, linear, basis, none.sum(2), none, 0)

    def refitted(curve: Array, own: Array, delay: int) -> Nonlinear:
        def curved(values: Array) -> Array:
            return np.asarray(values + (basis.powers.terms(values)[:, :, 1:] * curve).sum(2))

        output, levels = np.zeros_like(d), settings.levels_before(x.shape[1])
        if own.size:
            rows = slice(0, len(lined_up(linear, d)))
            terms = basis.terms(Window(delay, own.shape[2]), rows)[:, :, 1:]
            output = convolved(terms.reshape(len(terms), -1), own.reshape(-1, own.shape[2]))
            output = np.where(find_dropouts(d), 0, alignment.restored(output) - alignment.level)
        before = levels and tuple(curved(np.array([levels]))[0])
        given = replace(settings, before=before, drift_ppm=linear.response.drift_ppm)
        bent, left = curved(x), d - output
        return Nonlinear(
            bent, left, given, estimate(bent, left, given), basis, curve, own, delay, output
        )

    if not linear.explains:  # as for a rectifier, whose output is uncorrelated with its input
        square = np.eye(1, none.shape[1]) * basis.powers.scale[:, None] / _LEAST_SLOPE
        model = refitted(square, none, 0)
    for _ in range(_MOST_ROUNDS):
        if not (model.found.explains and (better := _Round(model, linear, d).better())):
            break
        model = refitted(*better)
    return model if model.found.explains or model.own.size else straight


def find_distortion(linear: Estimate, residual: Array) -> Distortion | None:
    """A cheap test of whether --degree would help. None unless it clearly would."""
    response, residual = linear.response, lined_up(linear, residual + linear.alignment.level)
    rows = excerpt(linear.x, residual, response.peak_lag, _TEST_ROWS)
    first = max(rows.start - response.delay - response.taps, 0)
    x = linear.x[first : max(rows.stop - response.delay, 0)] + linear.level
    if len(x) < 32 or np.isnan(target := residual[rows]).all():
        return None
    terms = Basis.of(x, _TEST_DEGREE).orthogonal(
        Window(response.delay + first, response.taps), rows
    )
    columns = _filtered(terms, response.weights[:, None])
    # A power's filter may differ from the linear one's, so it gets a few lags of its own.
    columns = np.hstack([np.roll(columns, lag, 0) for lag in range(-1, _SPARE_LAGS)])
    start = Regression.at(target, np.zeros_like(target))
    if not (curved := start.on(columns, rounds=1)).beats(start):
        return None
    straight, curved = start.on(columns[:, ::_TEST_DEGREE]), curved.on(columns)
    gain = decibels(straight.noise.total_variance, curved.noise.total_variance)
    if gain < _WORTH_SUGGESTING_DB or not curved.beats(straight):
        return None
    before, after = (linear.kernel.is_outlier(target - y).sum() for y in (0, curved.output))
    return Distortion(gain, float(1 - min(after, before) / before) if before else 0.0)


class _Round:
    """The regressions for one linear filter, on an excerpt."""

    def __init__(self, model: Nonlinear, linear: Estimate, d: Array) -> None:
        self._model, self._basis, response = model, model.basis, model.found.response
        output = lined_up(linear, model.found.output() + model.own_output)
        self._d = d = lined_up(linear, d)
        self._output = output
        rows = self._rows = excerpt(model.basis.x, d, response.peak_lag, _MOST_ROWS)
        self._start = Regression.at(d[rows], zero_filled(output[rows]))
        self._window = Window(response.delay, response.taps)
        if model.settings.taps is None:
            is_fixed = model.settings.delay is not None or response.delay == 0
            early = 0 if is_fixed else min(_SPARE_LAGS, abs(response.delay))
            self._window = Window(response.delay - early, response.taps + early + _SPARE_LAGS)
        self._taps = Window(response.delay, response.taps).carry(response.weights, self._window)
        self._state = padded_slice(free_responses_of(response, rows.stop), rows.start, rows.stop)

    def better(self) -> tuple[Array, Array, int] | None:
        """A curve, and the powers' own filters with their delay, if they beat the model's."""
        basis, model, (inputs, degree) = (
            self._basis,
            self._model,
            self._basis.to_orthogonal.shape[:2],
        )
        terms, shapes = basis.orthogonal(self._window, self._rows), self._shapes()
        shared = np.hstack([_filtered(terms, self._taps[:, None]), self._state])
        if shapes is None:
            fit = self._start.on(shared)
        else:  # The filter is left free to move, or its errors would bend the curve.
            curve = np.column_stack([basis.powers.scale, model.curve])
            curved = (basis.terms(self._window, self._rows) * curve).sum(2, keepdims=True)
            fit = self._with(self._start, shared, curved, shapes)
            parallel = self._with(fit, shared, terms, shapes)
            if parallel.beats(fit) and parallel.beats(self._start):
                gains, _, own = np.split(parallel.coefficients, [inputs * degree, shared.shape[1]])
                filters = own.reshape(inputs, degree, -1) @ shapes
                filters += gains.reshape(inputs, degree, 1) * self._taps[:, None]
                return 0 * model.curve, (basis.to_orthogonal @ filters)[:, 1:], self._window.delay
        if not fit.beats(self._start):
            return self._long_filters() if shapes is None else None
        gains = fit.coefficients[: inputs * degree].reshape(inputs, degree, 1)
        curve = (basis.to_orthogonal @ gains)[:, :, 0]
        least = _LEAST_SLOPE * np.abs(curve).max(1) + 1e-300
        slopes = np.where(np.abs(curve[:, 0]) > least, curve[:, 0], least) / basis.powers.scale
        return curve[:, 1:] / slopes[:, None], basis.powers.weights, 0

    def _with(self, start: Regression, shared: Array, terms: Array, shapes: Array) -> Regression:
        own = _filtered(terms, shapes)
        groups = np.append(
            np.zeros(shared.shape[1], int), 1 + np.arange(own.shape[1]) // shapes.shape[1]
        )
        return start.on(np.hstack([shared, own]), groups)

    def _shapes(self) -> Array | None:
        """Impulse responses that span a power's filter, as (inputs, count, taps). None if too many.

        Without poles they are the single lags. With poles they are the lags of B through 1 / A,
        and the changes that moving the poles would make.
        """
        (inputs, taps), degree = self._taps.shape, self._basis.powers.degree
        forms = getattr(self._model.found, "transfer_functions", [None])
        if all(forms) and (order := max(len(form.a) for form in forms) - 1):
            lags = (
                max(form.delay + len(form.b) for form in forms) - self._window.delay + _SPARE_LAGS
            )
            if (lags + order) * inputs * degree <= _MOST_COLUMNS:
                moves = (
                    np.hstack([np.eye(taps, lags), shifted(own, 1, order)]) for own in self._taps
                )
                return np.array(
                    [
                        np.linalg.qr(divided(move, form.a))[0].T
                        for move, form in zip(moves, forms, strict=True)
                    ]
                )
        return (
            np.tile(np.eye(taps), (inputs, 1, 1))
            if taps * inputs * degree <= _MOST_COLUMNS
            else None
        )

    def _long_filters(self) -> tuple[Array, Array, int] | None:
        """Own filters from `estimate` with the powers as inputs, if they explain the residual."""
        model, whole = self._model, self._model.with_powers(self._model.found.response)
        assert whole.powers
        terms = self._basis.orthogonal(Window(0, 1), slice(0, len(self._basis.x)))
        given = Settings(taps=whole.taps, delay=whole.delay, drift_ppm=0)
        found = estimate(terms.reshape(len(terms), -1), self._d - self._output, given)
        if not found.explains:
            return None
        added = self._basis.to_orthogonal @ found.response.weights.reshape(*terms.shape[1:], -1)
        return 0 * model.curve, whole.powers.weights + added[:, 1:], whole.delay


def _filtered(terms: Array, filters: Array) -> Array:
    """Each term through each of its input's `filters` (inputs, count, taps), as columns."""
    return np.column_stack(
        [
            convolved(term[:, None], taps[None])
            for own_terms, own_filters in zip(terms.transpose(1, 2, 0), filters, strict=True)
            for term in own_terms
            for taps in own_filters
        ]
    )
