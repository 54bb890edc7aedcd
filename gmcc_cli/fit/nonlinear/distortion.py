"""A cheap test of whether --degree would help a linear fit."""

from typing import NamedTuple

import numpy as np

from gmcc_cli.fit.estimate import Estimate
from gmcc_cli.fit.nonlinear.basis import SPARE_LAGS, Basis, filtered
from gmcc_cli.fit.ridge import RidgeFit, excerpt, lined_up
from gmcc_cli.lti import Window
from gmcc_cli.signals import Array, decibels

_LEAST_ROWS, _MOST_ROWS = 64, 1 << 13
_DEGREE = 3
_LEAST_GAIN_DB = 1.0


class Distortion(NamedTuple):
    """What a cubic curve would remove from the residual, judged on an excerpt."""

    gain_db: float
    share_of_outliers: float


def find_distortion(linear: Estimate, residual: Array) -> Distortion | None:
    """Regresses the residual on the input's powers through the linear filter, at a few lags."""
    response, level = linear.response, linear.alignment.level
    residual = lined_up(linear, residual + level if level else residual)
    rows = excerpt(linear, response.peak_lag, _MOST_ROWS)
    first = max(rows.start - response.delay - response.taps, 0)
    x, target = linear.record.x[first : max(rows.stop - response.delay, 0)], residual[rows]
    if min(len(x), int(np.count_nonzero(~np.isnan(target)))) < _LEAST_ROWS:
        return None
    terms = Basis.of(x, _DEGREE).orthogonal(Window(response.delay + first, response.taps), rows)
    columns = filtered(terms, response.weights[:, None])
    columns = np.hstack([np.roll(columns, lag, 0) for lag in range(-1, SPARE_LAGS)])
    start = RidgeFit.at(target, np.zeros_like(target))
    if not (curved := start.on(columns, rounds=1)).beats(start):
        return None
    # The excerpt may only want another gain, which is no distortion.
    straight, curved = start.on(columns[:, ::_DEGREE]), curved.on(columns)
    gain = decibels(straight.noise.total_variance, curved.noise.total_variance)
    if gain < _LEAST_GAIN_DB or not curved.beats(straight):
        return None
    before, after = (linear.kernel.is_outlier(target - y).sum() for y in (0, curved.output))
    return Distortion(gain, float(1 - min(after, before) / before) if before else 0.0)
