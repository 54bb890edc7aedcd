"""Whittaker's smoother, with its smoothness chosen by the marginal likelihood."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from gmcc_cli.signals import Array, power


class Smoothed(NamedTuple):
    values: Array
    degrees_of_freedom: Array
    """The effective degrees of freedom of each series' fit."""


def smoothed(series: Array, weights: Array, cutoffs: Array) -> Smoothed:
    """Minimises sum(weights |series - values|^2) + stiffness sum(|second differences|^2).

    Both arrays are (series, times), and the weights are inverse variances. Each series gets the
    likeliest of the `cutoffs`, which are in radians a step.
    """
    count, times = series.shape
    second = np.ones(times - 2)
    bands = [np.convolve(second, products) for products in ([1, 4, 1], [-2, -2, 0], [1, 0, 0])]
    # Each band ends in zeros, so that all the series can be solved end to end as one.
    roughness, typical = np.array(bands)[:, None], weights.mean(1)
    parts = 2 if np.iscomplexobj(series) else 1
    fits, costs = [], []
    for cutoff in cutoffs:
        stiffness = typical / cutoff**4
        matrix = roughness * stiffness[:, None]
        matrix[0] += weights
        factor = cholesky_banded(matrix.reshape(3, -1), lower=True, check_finite=False)
        targets = (weights * series).ravel()
        fit = cho_solve_banded((factor, True), targets, check_finite=False).reshape(count, times)
        misfit = (weights * power(series - fit)).sum(1) + stiffness * power(np.diff(fit, 2)).sum(1)
        log_determinant = 2 * np.log(factor[0]).reshape(count, times).sum(1)
        fits.append(fit)
        costs.append(parts * misfit + parts * (log_determinant - (times - 2) * np.log(stiffness)))
    best = np.argmin(costs, 0)
    return Smoothed(np.array(fits)[best, np.arange(count)], 1 + times * cutoffs[best] / 8**0.5)
