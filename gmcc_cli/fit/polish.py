"""The last steps of a fit: the kernel that suits its noise, and the rows beyond its excerpt."""

from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from gmcc_cli.core import Kernel, Settings
from gmcc_cli.fit.data import Record
from gmcc_cli.fit.fir.information import Information
from gmcc_cli.fit.irls import Filter, Fit
from gmcc_cli.fit.kernel import ErrorProfile
from gmcc_cli.fit.rational.filter import ShortFilter
from gmcc_cli.fit.search import as_long
from gmcc_cli.signals import EXCERPT_ROWS, scattered

_MOST_KERNEL_ROUNDS = 6
_WORTH_A_ROUND = 0.98
"""The share of the taps' variance that another kernel must come down to, by equation 58."""
_LEEWAY = 4.0
"""What another kernel may add to the criterion for each coefficient. More is a worse model, as when
a narrow kernel locks on to the many equal samples of a coarse sensor."""
_MOST_PASSES = 4


def profile(fit: Fit) -> ErrorProfile:
    """Of the whitened errors, in deviations of the noise."""
    rows = np.flatnonzero(fit.noise.known)
    rows = rows[scattered(len(rows))]
    return ErrorProfile(fit.noise.errors[rows] / np.sqrt(fit.noise.variances[rows]))


def tuned(fit: Fit, settings: Settings) -> Fit:
    """With the kernel of least variance, as far as the settings leave it open."""
    alpha, beta, scale = settings.alpha, settings.beta, fit.scale
    if settings.lam is not None:  # A lambda means nothing without its alpha.
        alpha = alpha or (2.0 if settings.lam else None)
        beta = Kernel(alpha or 2, settings.lam).beta
    is_given, width = (alpha, beta) != (None, None), None if beta is None else beta / scale
    if not fit.noise.known.any() or ((fit.is_noiseless or fit.is_saturated) and not is_given):
        return fit
    last, worst = np.inf, fit.criterion + _LEEWAY * (fit.filter.freedom + 1)
    for done in range(_MOST_KERNEL_ROUNDS):
        errors = profile(fit)
        kernel = errors.best_kernel(alpha, width, scale)
        variance = errors.variance(kernel) * fit.noise.typical_variance
        before = last if done else errors.variance(fit.kernel) * fit.noise.typical_variance
        # Cells weigh the rows themselves, and take only the outliers from the kernel.
        is_worth_a_round = variance < _WORTH_A_ROUND * before and not fit.noise.cells
        if not is_worth_a_round and (done or not is_given):
            return fit if done else replace(fit, kernel=kernel)
        trial = replace(fit, kernel=kernel).settled(1)
        if trial.criterion > worst and not is_given:
            break
        fit, last = trial, variance
    return fit


def on_all_rows(fit: Fit, record: Record) -> Filter:
    """The taps fitted to every row, a piece at a time. Poles are well enough known without."""
    if fit.record.length == record.length:
        return fit.filter
    if isinstance(fit.filter, ShortFilter) and fit.filter.order:
        return fit.filter
    filter = as_long(fit.filter)
    for _ in range(_MOST_PASSES):
        parts, shifts = [], []
        for piece in record.pieces(max(EXCERPT_ROWS, 4 * filter.window.taps)):
            if not np.isnan(piece.desired).all():
                part = replace(fit, filter=filter).on(piece)
                parts.append(Information.of(piece, part.weighting, filter.window, 0))
                shifts.append(part.noise.mean)
        information, before = reduce(add, parts), filter
        filter = replace(filter.solved(information), offset=filter.offset + np.mean(shifts).item())
        # The excerpt alone leaves the taps this far off, unless it missed some of their band.
        gain = np.vdot(filter.weights - before.weights, information.gradient).real
        if gain < 4 * filter.freedom * len(parts):
            break
    return filter.on(fit.record)
