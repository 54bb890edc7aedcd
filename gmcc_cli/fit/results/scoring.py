"""Scores a given model on a recording. Only its starting state is fitted."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gmcc_cli.core import Kernel, Settings
from gmcc_cli.fit.estimate import estimate
from gmcc_cli.fit.results.validation import Score
from gmcc_cli.lti import Response, free_responses_of, output_from
from gmcc_cli.noise import OUTLIER_DEVIATIONS
from gmcc_cli.signals import Array, SettingError, bridge, deviation, power, zero_filled

_ROUNDS = 20


class Replay(NamedTuple):
    residual: Array
    kernel: Kernel
    fit: Score
    residual_explained: float
    warnings: list[str]


def replay(model: Response, x: Array, d: Array, settings: Settings) -> Replay:
    """With `settings.before`, the starting state is given and nothing is fitted."""
    if replace(settings, before=None) != Settings():
        raise SettingError(
            "--model fixes the filter, so of the fit's options only --before applies."
        )
    levels, filled = settings.levels_before(x.shape[1]), bridge(x, np.isnan(x))
    residual = d - output_from(model, filled, np.array(levels or filled[0]), len(d))
    if levels is None:
        residual -= starting_transient(model, residual)
    least = 1e-9 * deviation(d) or 1.0
    kernel = Kernel.from_width(2, OUTLIER_DEVIATIONS * max(deviation(residual), least))
    known = ~np.isnan(residual)
    inliers = known & ~kernel.is_outlier(residual)
    fit = Score(*(100 * (1 - np.sqrt(_share(residual, d, rows))) for rows in (known, inliers)))

    # A fit to the residual tests every lag at once, and allows for the noise's colour.
    explained, centred = 0.0, residual - residual[inliers].mean()
    if deviation(centred) > least and (left := estimate(x, residual, Settings())).explains:
        explained = max(1 - _share(residual - left.output(), residual, inliers), 0)
    warnings = model.powers.range_warnings(model.powers.rows_outside(x)) if model.powers else []
    return Replay(residual, kernel, fit, explained, warnings)


def starting_transient(model: Response, residual: Array) -> Array:
    """The part of the residual that input before the first row explains, fitted robustly."""
    basis = free_responses_of(model, len(residual))
    errors, transient = residual[: len(basis)], np.zeros_like(residual)
    target, later = zero_filled(errors), deviation(residual[len(basis) :])
    for _ in range(_ROUNDS if basis.size else 0):
        left = errors - transient[: len(basis)]
        width = 2 * max(deviation(left), later, 1e-300)
        roots = zero_filled(1 / np.sqrt(1 + power(left / width)))  # Cauchy weights
        state = np.linalg.lstsq(basis * roots[:, None], target * roots)[0]
        transient[: len(basis)] = basis @ state
    return transient


def _share(errors: Array, signal: Array, rows: Array) -> float:
    """The errors' mean square over the signal's variance, in the marked rows."""
    return float(power(errors[rows]).mean() / signal[rows].var())
