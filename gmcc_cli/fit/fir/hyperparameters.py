"""The prior variances of a filter's taps, estimated by maximising the evidence."""

import numpy as np

from gmcc_cli.signals import Array

_LEAST_SIGNAL = 0.03
"""A tap's prior variance over its error variance, below which it could never grow again."""


def mackay_variance(
    squares: Array, determined: Array, default: Array | float = 0.0, weight: float = 1e-300
) -> Array:
    """The prior variance of a group of coefficients: sum |w|^2 / gamma.

    gamma is the number of them that the data have `determined` (MacKay, "Bayesian
    interpolation", 1992). A `default` variance counts as `weight` further coefficients.
    """
    return np.asarray((squares + weight * default) / (determined + weight))


def least_variances(gradient_power: Array, precision: Array) -> Array:
    """The floor under the prior variances, raised at lags where the residual still has signal."""
    excess = np.maximum(gradient_power / precision - 1, 0)
    return np.asarray((excess + _LEAST_SIGNAL) / precision)
