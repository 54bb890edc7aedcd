"""Scores a given model on a recording. Only its starting state is fitted."""

from typing import NamedTuple

import numpy as np

from gmcc_cli.core import Kernel, Settings
from gmcc_cli.fit.estimate import estimate
from gmcc_cli.fit.results.validation import Score
from gmcc_cli.lti import Response, free_responses_of, output_from
from gmcc_cli.noise import OUTLIER_DEVIATIONS
from gmcc_cli.signals import Array, bridge, deviation, power, zero_filled

_ROUNDS = 20
_RESOLUTION = 1e-9
"""A residual below this share of the desired signal is rounding."""


class Replay(NamedTuple):
    """The residual and score of a given model on a recording."""

    residual: Array
    kernel: Kernel
    fit: Score


def replay(model: Response, x: Array, d: Array, levels: tuple[complex, ...] | None) -> Replay:
    """Runs the model from inputs at `levels` before their first row, or from a fitted state."""
    filled = bridge(x, np.isnan(x))
    residual = d - output_from(model, filled, np.array(levels or filled[0]), len(d))
    if levels is None:
        residual -= starting_transient(model, residual)
    size = max(deviation(residual), _RESOLUTION * deviation(d)) or 1.0
    kernel = Kernel.from_width(2, OUTLIER_DEVIATIONS * size)
    known = ~np.isnan(residual)
    inliers = known & ~kernel.is_outlier(residual)
    shares = (power(residual[rows]).mean() / d[rows].var() for rows in (known, inliers))
    return Replay(residual, kernel, Score(*(float(100 * (1 - share**0.5)) for share in shares)))


def explained_share(x: Array, d: Array, done: Replay) -> float:
    """The share of the residual's variance that the input explains; 0 if no more than chance.

    Unlike a cross-correlation, a fit tests all lags at once and allows for the noise's colour.
    """
    residual = done.residual
    inliers = ~np.isnan(residual) & ~done.kernel.is_outlier(residual)
    if not (variance := residual[inliers].var()) > (_RESOLUTION * deviation(d)) ** 2:
        return 0.0
    found = estimate(x, residual, Settings())
    left = (residual - found.output())[inliers].var() if found.explains else variance
    return float(max(1 - left / variance, 0))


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
