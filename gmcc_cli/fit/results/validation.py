"""Judges a filter on samples that it did not learn from."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gmcc_cli.core import Kernel
from gmcc_cli.fit.exact import LEAST_SQUARES, fixed_point
from gmcc_cli.fit.irls import Filter, Fit, noise_left
from gmcc_cli.fit.search import as_long
from gmcc_cli.lti import Window
from gmcc_cli.signals import Array, decibels, power

_NEAR_ENOUGH = 0.02
"""The share of its statistical error to which least squares is solved."""


class Score(NamedTuple):
    """100 (1 - |e| / |d - mean|) on the held-back samples: all, and all but the outliers."""

    percent: float
    inlier_percent: float


class Comparison(NamedTuple):
    own: Score
    plain: Score
    """Least squares'."""
    plain_weights: Array | None
    gain_db: float
    """By how much the held-back errors show least squares' taps to be worse."""


def held_back(rows: int, taps: int) -> Array:
    """Marks a fifth of the rows, in stretches too long for coloured noise to carry across."""
    stretch = max(min(max(taps // 4, 64), 512, rows // 25), 1)
    # Uneven gaps, or a periodic signal could show the same phase in every stretch.
    pattern = np.repeat([place in (3, 6, 12, 19, 22) for place in range(25)], stretch)
    return np.resize(pattern, rows)


def blind_output(fit: Fit, hidden: Array) -> Array:
    """The output of the same filter, fitted without the hidden rows."""
    filter = replace(fit.filter, record=fit.record.without(hidden), moves_lags=False)
    blind = Fit(filter, noise_left(filter, fit.noise), fit.kernel).settled(1)
    return blind.filter.output + blind.noise.mean


def compare(
    start: Filter, window: Window, hidden: Array, output: Array, kernel: Kernel
) -> Comparison:
    """Scores an output on the hidden rows of the start's record, and least squares at these lags.

    The kernel, in the desired signal's own units, says which of the output's errors are outliers.
    """
    record = start.record
    usable = ~np.isnan(record.desired) & record.sound_rows(window)
    judged = hidden & usable
    if not judged.any() or not (usable & ~hidden).any():
        return Comparison(Score(np.nan, np.nan), Score(np.nan, np.nan), None, 0.0)
    plain = as_long(start).over(window).on(record.without(hidden))
    plain = fixed_point(plain, LEAST_SQUARES, _NEAR_ENOUGH)
    d, outputs = record.desired[judged], (output[judged], plain.output[judged])
    inliers = ~kernel.is_outlier((d - outputs[0]) * record.d_unit)
    own, theirs = (Score(_percent(d, y), _percent(d[inliers], y[inliers])) for y in outputs)

    # Beyond the noise, a fit's error is about its freedom over the rows that it learned from.
    ours, plains = (power(d - y)[inliers].sum() for y in outputs)
    excess = ours * min(start.freedom / np.count_nonzero(usable & ~hidden), 1)
    gain = decibels(excess + max(plains - ours, 0), excess)
    return Comparison(own, theirs, plain.weights * (record.d_unit / record.x_unit[:, None]), gain)


def _percent(d: Array, output: Array) -> float:
    variation = power(d - d.mean()).sum() if len(d) else 0
    return float(100 * (1 - np.sqrt(power(d - output).sum() / variation))) if variation else np.nan
