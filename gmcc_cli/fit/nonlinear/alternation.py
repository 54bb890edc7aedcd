"""Fits powers of the input (--degree), by alternating a regression with the linear `estimate`.

There are two forms. In a Hammerstein model, d = h * curve(x): given h, the curve is a regression,
and given the curve, h is an ordinary estimate (Narendra and Gallman, 1966). In a parallel model
each power has a filter of its own: those are a regression on the lags and poles of h, and h is an
estimate from what they leave. The parallel form is used only where it fits clearly better.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gmcc_cli.core import Settings, divided
from gmcc_cli.fit.estimate import Estimate, estimate
from gmcc_cli.fit.nonlinear.basis import SPARE_LAGS, Basis, filtered
from gmcc_cli.fit.nonlinear.model import Nonlinear
from gmcc_cli.fit.ridge import RidgeFit, excerpt, lined_up
from gmcc_cli.lti import Window, convolved, free_responses_of, shifted
from gmcc_cli.signals import Array, find_dropouts, padded_slice, zero_filled

_MOST_ROUNDS, _MOST_ROWS = 5, 1 << 15
_MOST_COLUMNS = 256
"""The most columns of a dense regression. Longer filters are left to `estimate`."""
_LEAST_SLOPE = 1e-6
"""The least slope of the curve at its centre, over its largest coefficient."""


class _Terms(NamedTuple):
    """The fields of `Nonlinear` that a regression finds."""

    curve: Array
    own: Array
    delay: int = 0


def fit_powers(x: Array, d: Array, settings: Settings, linear: Estimate) -> Nonlinear:
    """The model of `settings.degree`, starting from the linear estimate of the same signals."""
    levels = settings.levels_before(x.shape[1])
    basis = Basis.of(linear.record.x, settings.degree or 1, levels)
    none = basis.powers.weights
    model = degree_one = Nonlinear(x, d, settings, linear, basis, none.sum(2), none, 0)
    if not linear.explains:  # as for a rectifier, whose output is uncorrelated with its input
        square = np.eye(1, none.shape[1]) * basis.powers.scale[:, None] / _LEAST_SLOPE
        model = _refitted(degree_one, _Terms(square, none))
    for _ in range(_MOST_ROUNDS):
        if not (model.found.explains and (terms := _Round(degree_one, model).better_terms())):
            break
        model = _refitted(degree_one, terms)
    return model if model.found.explains or model.own.size else degree_one


def _refitted(degree_one: Nonlinear, terms: _Terms) -> Nonlinear:
    """The model with these terms, and the linear estimate that suits them."""
    basis, linear, d, (curve, own, delay) = degree_one.basis, degree_one.found, degree_one.d, terms

    def curved(values: Array) -> Array:
        higher = basis.powers.terms(values)[:, :, 1:] - basis.powers.at_rest
        return np.asarray(values + (higher * curve).sum(2))

    output = np.zeros_like(d)
    if own.size:
        powers = basis.terms(Window(delay, own.shape[2]), slice(0, len(lined_up(linear, d))))
        output = convolved(np.hstack(list(powers[:, :, 1:])), np.vstack(list(own)))
        output = linear.alignment.restored(output) - linear.alignment.level
        output[find_dropouts(d)] = 0
    before = basis.before and tuple(curved(np.array([basis.before]))[0])
    settings = replace(degree_one.settings, before=before, drift_ppm=linear.response.drift_ppm)
    x, d = curved(degree_one.x), d - output
    return Nonlinear(x, d, settings, estimate(x, d, settings), basis, *terms, output)


class _Round:
    """The regressions for one linear filter, on an excerpt."""

    def __init__(self, degree_one: Nonlinear, model: Nonlinear) -> None:
        self._model, self._basis, response = model, model.basis, model.found.response
        d = lined_up(degree_one.found, degree_one.d)
        output = zero_filled(lined_up(degree_one.found, model.found.output() + model.own_output))
        rows = self._rows = excerpt(degree_one.found, response.peak_lag, _MOST_ROWS)
        self._residual, self._start = d - output, RidgeFit.at(d[rows], output[rows])
        lags = self._window = Window(response.delay, response.taps)
        if model.settings.taps is None:
            early = min(SPARE_LAGS, abs(lags.delay)) * (model.settings.delay is None)
            self._window = Window(lags.delay - early, lags.taps + early + SPARE_LAGS)
        self._taps = lags.carry(response.weights, self._window)
        self._terms = model.basis.orthogonal(self._window, rows)
        state = padded_slice(free_responses_of(response, rows.stop), rows.start, rows.stop)
        self._shared = np.hstack([filtered(self._terms, self._taps[:, None]), state])
        self._present = np.column_stack([output[rows], state])

    def better_terms(self) -> _Terms | None:
        """New terms, if they beat the present ones with the same degrees of freedom in h."""
        if (shapes := self._shapes()) is None:
            fit, present = self._start.on(self._shared), self._start.on(self._present)
            return self._curve(fit) if fit.beats(present) else self._long_filters()
        # Even a shared filter is left free to move, or its errors would bias the curve.
        curve = np.column_stack([self._basis.powers.scale, self._model.curve])[:, :, None]
        curved = self._basis.terms(self._window, self._rows) @ curve
        present = _with_own_filters(self._start, self._present, curved, shapes)
        fit = _with_own_filters(present, self._shared, curved, shapes)
        parallel = _with_own_filters(fit, self._shared, self._terms, shapes)
        if parallel.beats(fit) and parallel.beats(present):
            own = parallel.coefficients[self._shared.shape[1] :].reshape(*curve.shape[:2], -1)
            filters = own @ shapes + self._gains(parallel) * self._taps[:, None]
            raw = self._basis.to_orthogonal @ filters
            return _Terms(0 * self._model.curve, raw[:, 1:], self._window.delay)
        return self._curve(fit) if fit.beats(present) else None

    def _gains(self, fit: RidgeFit) -> Array:
        """(inputs, degree, 1): the gain of each orthogonal power through the shared filter."""
        inputs, _, degree = self._terms.shape
        return fit.coefficients[: inputs * degree].reshape(inputs, degree, 1)

    def _curve(self, fit: RidgeFit) -> _Terms:
        powers, curve = self._basis.powers, (self._basis.to_orthogonal @ self._gains(fit))[:, :, 0]
        least = _LEAST_SLOPE * np.abs(curve).max(1) + 1e-300
        slopes = np.where(np.abs(curve[:, 0]) > least, curve[:, 0], least) / powers.scale
        return _Terms(curve[:, 1:] / slopes[:, None], powers.weights)

    def _shapes(self) -> Array | None:
        """Impulse responses that span a power's filter, as (inputs, count, taps). None if too many.

        Without poles they are the single lags. With poles they are the lags of B through 1 / A,
        and the changes that moving the poles would make.
        """
        (inputs, taps), most = self._taps.shape, _MOST_COLUMNS // self._terms[:, 0].size
        forms = [form for form in self._model.found.transfer_functions if form]
        if len(forms) == inputs and (order := max(len(form.a) for form in forms) - 1):
            lags = max(f.delay + len(f.b) for f in forms) - self._window.delay + SPARE_LAGS
            if lags + order <= min(most, taps):
                moves = (np.hstack([np.eye(taps, lags), shifted(h, 1, order)]) for h in self._taps)
                spans = map(divided, moves, (form.a for form in forms))
                return np.array([np.linalg.qr(span)[0].T for span in spans])
        return np.tile(np.eye(taps), (inputs, 1, 1)) if taps <= most else None

    def _long_filters(self) -> _Terms | None:
        """Own filters from `estimate` with the powers as inputs, if they explain the residual."""
        model, whole = self._model, self._model.with_powers(self._model.found.response)
        terms = self._basis.orthogonal(Window(0, 1), slice(0, len(self._basis.x)))
        given = Settings(taps=model.settings.taps, delay=whole.delay, drift_ppm=0)
        found = estimate(np.hstack(list(terms)), self._residual, given)
        if not (found.explains and whole.powers):
            return None
        added = found.response.weights.reshape(len(terms), terms.shape[2], -1)
        parts = whole.powers.weights, (self._basis.to_orthogonal @ added)[:, 1:]
        taps = max(part.shape[2] for part in parts)
        own = np.sum([padded_slice(part.T, 0, taps).T for part in parts], 0)
        return _Terms(0 * model.curve, own, whole.delay)


def _with_own_filters(start: RidgeFit, shared: Array, terms: Array, shapes: Array) -> RidgeFit:
    """The fit of the `shared` columns, and of each term through `shapes` with a ridge penalty."""
    own = filtered(terms, shapes)
    groups = np.pad(1 + np.arange(own.shape[1]) // shapes.shape[1], (shared.shape[1], 0))
    return start.on(np.hstack([shared, own]), groups)
