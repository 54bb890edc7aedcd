"""The library's `identify`: fits or scores a model, and gathers what the report needs."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from gmcc_cli.align import Alignment
from gmcc_cli.core import Settings
from gmcc_cli.fit.data import Record
from gmcc_cli.fit.diagnosis import (
    EXPLAINS_NOTHING,
    band_warnings,
    offset_warnings,
    setting_warnings,
    size_warnings,
)
from gmcc_cli.fit.estimate import Estimate, estimate
from gmcc_cli.fit.exact import LEAST_SQUARES
from gmcc_cli.fit.fir.filter import LongFir
from gmcc_cli.fit.modal import fit_modes
from gmcc_cli.fit.nonlinear.alternation import fit_powers
from gmcc_cli.fit.nonlinear.distortion import find_distortion
from gmcc_cli.fit.results.identification import Identification
from gmcc_cli.fit.results.passes import adapt, plan_bare
from gmcc_cli.fit.results.scoring import explained_share, replay
from gmcc_cli.fit.results.validation import Score, compare, validated, validation_rows
from gmcc_cli.fit.tuning import profile
from gmcc_cli.lti import Response, modes_of
from gmcc_cli.signals import (
    EXCERPT_ROWS,
    Array,
    DataError,
    Progress,
    SettingError,
    as_signals,
    decibels,
    part_of,
    power,
    scattered,
    unwatched,
    why_unlearnable,
)

_UNEXPLAINED = f"{EXPLAINS_NOTHING}, so the taps are only noise. Check the files and columns."


@np.errstate(all="ignore")
def identify(
    x: ArrayLike,
    d: ArrayLike,
    settings: Settings | None = None,
    *,
    model: Response | None = None,
    progress: Progress = unwatched,
) -> Identification:
    """The filter that turns `x` into `d`, however many clicks and spikes spoil them.

    `x` is (rows,) or (rows, inputs) and `d` is (rows,), real or complex, in any units. NaN marks a
    missing sample. What `settings` leaves out is chosen from the data. Given a `model`, it scores
    that on these signals instead, and fits only the starting state.

    >>> x = np.random.default_rng(0).normal(size=500)
    >>> d = np.convolve(x, [1, 0.5, -0.2])[:500]
    >>> d[::50] = 100
    >>> identify(x, d).response.weights.round(4)
    array([[ 1. ,  0.5, -0.2]])
    """
    settings = settings or Settings()
    x, d = as_signals(x, d)
    if reason := why_unlearnable(x, d):
        raise DataError(f"{reason}, so there is no filter to find. Check the files and columns.")
    if model is not None:
        return _scored(x, d, settings, model)
    if settings.is_adaptive:
        found = _adaptive_result(x, d, settings, progress)
    else:
        linear = estimate(x, d, settings, progress)
        if settings.is_nonlinear:
            found = _with_powers(x, d, settings, linear, progress)
        else:
            found = _with_modes(x, d, settings, linear, progress)
            if found.explains and settings.degree is None:
                found = replace(found, _distortion=find_distortion(linear, found.residual))
    if not np.isfinite(found.response.weights).all():
        raise DataError("The fit broke down. Leave out --alpha, --lambda and --eta, or rescale.")
    rows, taps = scattered(min(len(x), len(d))), found.response.taps
    errors = found.residual if found.learning_errors is None else found.learning_errors
    used = replace(settings, taps=taps, poles=None)
    unsuited = setting_warnings(used, x[rows], d[rows], errors[rows], len(d))
    if settings.is_adaptive and not unsuited:
        unsuited = offset_warnings(errors[rows])
    return replace(found, warnings=unsuited + found.warnings + band_warnings(x, taps))


def _scored(x: Array, d: Array, settings: Settings, model: Response) -> Identification:
    if replace(settings, before=None) != Settings():
        raise SettingError("--model fixes the filter, so leave out every setting but --before.")
    levels = settings.levels_before(x.shape[1], is_real=np.isrealobj(x))
    done, powers = replay(model, x, d, levels), model.powers
    return Identification(
        response=model,
        algorithm="model",
        kernel=done.kernel,
        residual=done.residual,
        fit=done.fit,
        least_squares_fit=Score(np.nan, np.nan),
        least_squares_weights=None,
        warnings=powers.range_warnings(powers.rows_outside(x)) if powers else [],
        explains=done.fit.inlier_percent > 0,
        transfer_functions=[None] * len(model.weights),
        residual_explained=explained_share(x, d, done),
        _desired=d,
    )


def _with_powers(
    x: Array, d: Array, settings: Settings, linear: Estimate, progress: Progress
) -> Identification:
    progress("Fitting the powers", 0.7)
    model = fit_powers(x, d, settings, linear)
    inner = _with_modes(model.x, model.d, model.settings, model.found, progress)
    response, factors = model.with_powers(inner.response), model.error_factors
    assert inner.standard_errors is not None and inner._uncertainty
    errors = inner.standard_errors.take(response.lags - inner.response.delay, 1, mode="clip")
    known = ~np.isnan(inner.residual)
    inliers = known & ~inner.kernel.is_outlier(inner.residual)
    before, after = (power(e[inliers]).sum() for e in (d - linear.output(), inner.residual))
    # The inner scores are relative to what the powers' own filters leave of the desired signal.
    shares = np.array([model.d[rows].std() / d[rows].std() for rows in (known, inliers)])
    fit, plain = (
        Score(*(100 - (100 - np.array(score)) * shares).tolist())
        for score in (inner.fit, inner.least_squares_fit)
    )
    explains = inner.explains or bool(model.own.size)
    return replace(
        inner,
        response=response,
        standard_errors=errors * factors[:, None],
        steady_gain_errors=inner.steady_gain_errors * factors,
        fit=fit,
        least_squares_fit=plain,
        least_squares_weights=None,
        warnings=model.warnings() + (inner.warnings if inner.explains == explains else []),
        explains=explains,
        powers_gain_db=decibels(before, after),
        _desired=d,
        _uncertainty=inner._uncertainty.scaled(factors),
    )


def _batch_result(
    x: Array, d: Array, settings: Settings, found: Estimate, progress: Progress
) -> Identification:
    fit, kernel = found.fit, found.kernel

    progress("Validating", 0.7)
    compared = validated(fit, found.window, kernel)
    errors = profile(fit)
    predicted = decibels(errors.variance(LEAST_SQUARES), errors.variance(fit.kernel))
    uncertainty, output = found.uncertainty, found.output(part_of(progress, 0.72, 0.85))
    progress("Validating", 0.92)
    residual = np.subtract(d, output, out=output)
    progress("Validating", 0.97)
    return Identification(
        response=found.response,
        algorithm="batch",
        kernel=kernel,
        standard_errors=np.sqrt(uncertainty.of_taps),
        steady_gain_errors=found.gain_errors,
        kernel_gain_db=min(predicted, compared.gain_db) if found.explains else None,
        residual=residual,
        fit=compared.own,
        least_squares_fit=compared.plain,
        least_squares_weights=compared.plain_weights,
        warnings=found.alignment.warnings()
        + (found.warnings() or ([] if found.explains else [_UNEXPLAINED]))
        + (compared.warnings() if found.explains and settings.lam is None else [])
        + size_warnings((settings.taps or 1) * x.shape[1], d),
        explains=found.explains,
        transfer_functions=found.transfer_functions,
        _desired=d,
        _uncertainty=uncertainty,
    )


def _with_modes(
    x: Array, d: Array, settings: Settings, linear: Estimate, progress: Progress
) -> Identification:
    """The result with its modes: the transfer function's, or those of a better modal fit."""
    found = _batch_result(x, d, settings, linear, progress)
    if not found.explains:
        return replace(found, transfer_functions=[None] * x.shape[1])
    is_free = (settings.poles, settings.taps) == (None, None)
    if not (modal := is_free and fit_modes(linear, d)):
        poles = np.unique(
            np.concatenate([[], *(f.prominent_poles for f in found.transfer_functions if f)])
        )
        poles = poles if np.iscomplexobj(d) else poles[poles.imag > 0]
        return replace(found, modes=modes_of(poles))
    found = replace(found, modes=modes_of(modal.poles), transfer_functions=modal.transfer_functions)
    if not modal.better or any(
        v is not None for v in (settings.delay, settings.lam, settings.beta)
    ):
        return found
    response, uncertainty = modal.better
    residual, kernel, fit = replay(response, x, d, None)
    return replace(
        found,
        response=response,
        kernel=kernel,
        standard_errors=np.sqrt(uncertainty.of_taps),
        steady_gain_errors=uncertainty.at(np.zeros(1))[:, 0],
        residual=residual,
        fit=fit,
        least_squares_weights=None,
        warnings=[],
        _uncertainty=uncertainty,
    )


def _adaptive_result(x: Array, d: Array, settings: Settings, progress: Progress) -> Identification:
    if settings.update == "recursive" and settings.forgetting is None:
        settings = replace(settings, forgetting=1 - 1 / max(len(d), 1000))  # one filter is sought
    plan, check = plan_bare(x, d, settings)
    errors, filter = adapt(x, d, settings, plan, progress)
    np.subtract(d, errors, out=errors)
    response = plan.response(filter.weights)

    progress("Validating", 0.9)
    rows = min(len(d), EXCERPT_ROWS)
    held_out = validation_rows(rows, response.taps)
    trained = adapt(x[:rows], np.where(held_out, np.nan, d[:rows]), settings, plan).filter
    output = plan.response(trained.weights).apply(x[:rows], rows)
    lined_up = Alignment(drift_ppm=plan.drift_ppm).lined_up(x[:rows], d[:rows])
    record = Record.of(*lined_up).at(slice(0, rows))
    output = (output - record.d_level) / record.d_unit
    compared = compare(
        LongFir.at(record, plan.window), plan.window, held_out, output, filter.kernel
    )
    residual = response.apply(x, len(d))
    return Identification(
        response=response,
        algorithm=settings.resolved_name,
        kernel=filter.kernel,
        eta=filter.eta,
        residual=np.subtract(d, residual, out=residual),
        learning_errors=errors,
        fit=compared.own,
        least_squares_fit=compared.plain,
        least_squares_weights=compared.plain_weights,
        warnings=(check.notes if check.explains else [_UNEXPLAINED])
        + size_warnings(response.weights.size, d),
        explains=check.explains,
        transfer_functions=[None] * x.shape[1],
        _desired=d,
    )
