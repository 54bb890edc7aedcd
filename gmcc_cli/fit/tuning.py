"""Refits with the kernel that suits the noise."""

from dataclasses import replace

import numpy as np

from gmcc_cli.core import Kernel, Settings
from gmcc_cli.fit.irls import Fit
from gmcc_cli.fit.kernel import ErrorProfile
from gmcc_cli.signals import scattered

_MOST_KERNEL_ROUNDS = 6
_WORTH_A_ROUND = 0.98
"""The share of the taps' variance that another kernel must come down to, by equation 58."""
_TOLERANCE = 4.0
"""What another kernel may add to the criterion for each coefficient. More is a worse model, as when
a narrow kernel locks on to the many equal samples of a coarse sensor."""


def profile(fit: Fit) -> ErrorProfile:
    """The distribution of the whitened errors, in standard deviations of the noise."""
    rows = np.flatnonzero(fit.noise.known)
    rows = rows[scattered(len(rows))]
    return ErrorProfile(fit.noise.errors[rows] / np.sqrt(fit.noise.variances[rows]))


def tuned(fit: Fit, settings: Settings) -> Fit:
    """The fit, redone with the kernel that minimises its variance, unless the settings fix that."""
    alpha, beta, scale = settings.alpha, settings.beta, fit.scale
    if settings.lam is not None:  # A lambda means nothing without its alpha.
        alpha = alpha or (2.0 if settings.lam else None)
        beta = Kernel(alpha or 2, settings.lam).beta
    is_given, width = (alpha, beta) != (None, None), None if beta is None else beta / scale
    if not fit.noise.known.any() or ((fit.is_noiseless or fit.is_overfitted) and not is_given):
        return fit
    last, worst = np.inf, fit.criterion + _TOLERANCE * (fit.filter.degrees_of_freedom + 1)
    for done in range(_MOST_KERNEL_ROUNDS):
        errors = profile(fit)
        kernel = errors.best_kernel(alpha, width, scale)
        variance = errors.variance(kernel) * fit.noise.typical_variance
        before = last if done else errors.variance(fit.kernel) * fit.noise.typical_variance
        # Cells weigh the rows themselves, and take only the outliers from the kernel.
        is_worth_a_round = variance < _WORTH_A_ROUND * before and not fit.noise.cells
        if not is_worth_a_round and (done or not is_given):
            return fit if done else replace(fit, kernel=kernel)
        trial = replace(fit, kernel=kernel).refined(1)
        if trial.criterion > worst and not is_given:
            break
        fit, last = trial, variance
    return fit
