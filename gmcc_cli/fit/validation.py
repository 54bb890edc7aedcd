"""Judges a filter on samples that it did not learn from."""

from typing import NamedTuple

import numpy as np

from gmcc_cli.core.kernel import Kernel
from gmcc_cli.fit.fit import Fit
from gmcc_cli.signals.arrays import Array, power


class Score(NamedTuple):
    """100 (1 - |e| / |d - mean|) on the held-back samples: all, and all but the outliers."""

    percent: float
    inlier_percent: float


def held_back(rows: int, taps: int) -> Array:
    """Marks a fifth of the rows, in stretches too long for coloured noise to carry across."""
    stretch = max(min(max(taps // 4, 64), 512, rows // 25), 1)
    # Uneven gaps, or a periodic signal could show the same phase in every stretch.
    pattern = np.repeat([place in (3, 6, 12, 19, 22) for place in range(25)], stretch)
    return np.resize(pattern, rows)


def refitted_output(fit: Fit, rows: slice, hidden: Array) -> Array:
    """The output on these rows of the same filter, fitted to those of them that are not hidden."""
    record = fit.record.excerpt(rows)
    if not (record.usable(fit.window) & ~hidden).any():
        return np.zeros_like(record.d)
    refit = Fit(record, fit.window, start=fit, held_back=hidden)
    return refit.converge(fit.kernel_in_units).output()


def scores(d: Array, outputs: list[Array], kernel: Kernel) -> list[Score]:
    """One for each output. The first output's errors decide which rows are outliers."""
    inliers = ~kernel.is_outlier(d - outputs[0])
    return [Score(_percent(d, y), _percent(d[inliers], y[inliers])) for y in outputs]


def _percent(d: Array, output: Array) -> float:
    variation = power(d - d.mean()).sum() if len(d) else 0
    return float(100 * (1 - np.sqrt(power(d - output).sum() / variation))) if variation else np.nan
