"""The validation fit: a model's score on samples that it was not fitted to."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gmcc_cli.core import Kernel
from gmcc_cli.fit.exact import LEAST_SQUARES, fixed_point
from gmcc_cli.fit.irls import Filter, Fit, as_long, residual_noise
from gmcc_cli.fit.rational.filter import RationalFilter
from gmcc_cli.lti import Window
from gmcc_cli.signals import Array, decibels, power

_TOLERANCE = 0.02
"""The share of its statistical error to which least squares is solved."""
_SLOW = 0.25
"""A response is slow if it takes this share of the record to die away."""


class Score(NamedTuple):
    """100 (1 - rms error / standard deviation of d) on the validation rows, and their inliers."""

    percent: float
    inlier_percent: float


class Comparison(NamedTuple):
    """The validation fit of a model, beside that of least squares."""

    own: Score
    plain: Score
    """The score of least squares."""
    plain_weights: Array | None
    gain_db: float
    """By how much the validation errors show least squares' taps to be worse."""

    def warnings(self) -> list[str]:
        own, plain = self.own.percent, self.plain.percent
        if not (plain > 50 and 100 - plain < (100 - own) / 2 and plain - own > 1):
            return []
        return [
            f"Least squares predicts the validation samples better ({plain:.1f}% against "
            f"{own:.1f}%), so this fit has missed something. Compare it with --alpha 2 --lambda 0."
        ]


def validated(fit: Fit, window: Window, kernel: Kernel) -> Comparison:
    """Scores the fit's structure, and least squares at these lags, on a fifth of the rows.

    Scattered stretches of a slow response could be interpolated from their neighbours. So its last
    fifth is forecast too, and the worse result counts.
    """
    rows, filter = fit.record.length, fit.filter
    masks = [validation_rows(rows, window.taps)]
    if isinstance(filter, RationalFilter) and filter.window.taps > _SLOW * rows:
        masks.append(np.arange(rows) >= 0.8 * rows)
    trials = [(held_out, _output_without(fit, held_out)) for held_out in masks]

    def mean_loss(trial: tuple[Array, Array]) -> float:
        errors = (fit.record.desired - trial[1])[trial[0]] * fit.record.d_unit
        return float(
            kernel.loss(errors[~np.isnan(errors)]).sum()
            / max(np.count_nonzero(~np.isnan(errors)), 1)
        )

    return compare(filter, window, *max(trials, key=mean_loss), kernel)


def validation_rows(rows: int, taps: int) -> Array:
    """Marks a fifth of the rows, in stretches too long for coloured noise to carry across."""
    stretch = max(min(max(taps // 4, 64), 512, rows // 25), 1)
    # Uneven gaps, or a periodic signal could show the same phase in every stretch.
    pattern = np.repeat([place in (3, 6, 12, 19, 22) for place in range(25)], stretch)
    return np.resize(pattern, rows)


def _output_without(fit: Fit, held_out: Array) -> Array:
    """The output of the same structure, fitted without the held-out rows."""
    filter = replace(fit.filter, record=fit.record.without(held_out), moves_lags=False)
    trained = Fit(filter, residual_noise(filter, fit.noise), fit.kernel).refined(1)
    return trained.filter.output + trained.noise.mean


def compare(
    start: Filter, window: Window, held_out: Array, output: Array, kernel: Kernel
) -> Comparison:
    """Scores an output on the held-out rows of the start's record, and least squares at these lags.

    The kernel, in the desired signal's own units, says which of the output's errors are outliers.
    """
    record = start.record
    usable = ~np.isnan(record.desired) & record.usable_rows(window)
    scored = held_out & usable
    if not scored.any() or not (usable & ~held_out).any():
        return Comparison(Score(np.nan, np.nan), Score(np.nan, np.nan), None, 0.0)
    plain = as_long(start).over(window).on(record.without(held_out))
    plain = fixed_point(plain, LEAST_SQUARES, _TOLERANCE)
    d = record.desired
    inliers = usable & ~kernel.is_outlier((d - output) * record.d_unit)
    # One stretch may vary far less than the signal does, so it is scored against the whole.
    is_one_stretch = np.count_nonzero(np.diff(held_out)) <= 1
    own, theirs = (
        Score(
            *(
                _percent((d - y)[rows & held_out], d[rows & (held_out | is_one_stretch)])
                for rows in (usable, inliers)
            )
        )
        for y in (output, plain.output)
    )

    # Beyond the noise, a fit's error is about its degrees of freedom over the rows that it used.
    ours, plains = (power(d - y)[inliers & held_out].sum() for y in (output, plain.output))
    excess = ours * min(start.degrees_of_freedom / np.count_nonzero(usable & ~held_out), 1)
    gain = decibels(excess + max(plains - ours, 0), excess)
    return Comparison(own, theirs, plain.weights * (record.d_unit / record.x_unit[:, None]), gain)


def _percent(errors: Array, d: Array) -> float:
    variance = d.var() if len(errors) else 0
    return float(100 * (1 - np.sqrt(power(errors).mean() / variance))) if variance else np.nan
