"""Sections II and III of the paper: the kernel as a density, and the measures built on it.

Each function takes the kernel's shape `alpha`, and either its width `beta` or `lam` = beta^-alpha.
Samples lie along the last axis; other axes broadcast. A complex error counts by its magnitude.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from gmcc_cli.core.kernel import Kernel
from gmcc_cli.signals import Array, DataError, SettingError

_MOST_CANDIDATES = 256
_REFINED = 4


def ggd_kernel(
    error: ArrayLike, *, alpha: float, lam: float | None = None, beta: float | None = None
) -> Array:
    """The generalized Gaussian density at each error, equation 4.

    >>> float(ggd_kernel(0, alpha=1, beta=2))
    0.25
    """
    kernel = _kernel(alpha, lam, beta)
    return _peak(kernel) * kernel.similarity(_numbers(error))


def correntropy(
    x: ArrayLike, y: ArrayLike, *, alpha: float, lam: float | None = None, beta: float | None = None
) -> Array:
    """The sample estimate of the generalized correntropy of `x` and `y`, equation 6.

    >>> float(correntropy([1, 2], [1, 1000], alpha=1, beta=2))
    0.125
    """
    density: Array = ggd_kernel(_errors(x, y), alpha=alpha, lam=lam, beta=beta).mean(axis=-1)
    return density


def gc_loss(
    x: ArrayLike, y: ArrayLike, *, alpha: float, lam: float | None = None, beta: float | None = None
) -> Array:
    """The GC-loss, equation 10: how far the correntropy falls short of its maximum."""
    kernel = _kernel(alpha, lam, beta)
    # Through the loss, not as a difference, which would round small errors to nothing.
    shortfall: Array = kernel.lam * alpha * kernel.loss(_errors(x, y)).mean(axis=-1)
    return _peak(kernel) * shortfall


def gcim(
    x: ArrayLike, y: ArrayLike, *, alpha: float, lam: float | None = None, beta: float | None = None
) -> Array:
    """The root of the GC-loss, Property 6. It is a metric only for alpha of 2 or less."""
    return gc_loss(x, y, alpha=alpha, lam=lam, beta=beta) ** 0.5


def l_alpha_beta(
    x: ArrayLike, *, alpha: float, lam: float | None = None, beta: float | None = None
) -> Array:
    """The measure of Property 7: the alpha-norm for a wide kernel, a count for a narrow one.

    >>> float(l_alpha_beta([3, 4], alpha=2, lam=0))
    5.0
    """
    total: Array = alpha * _kernel(alpha, lam, beta).loss(_errors(x, 0)).sum(axis=-1)
    return total ** (1 / alpha)


def gmcc_location(
    samples: ArrayLike, *, alpha: float, lam: float | None = None, beta: float | None = None
) -> float:
    """The constant with the highest correntropy to real samples, equation 13. NaN is missing.

    That is the mode of the samples smoothed by the kernel (Theorem 1); with `lam` 0, the least
    mean p-power estimate (Theorem 3). The search covers the 256 places of highest sample density.

    >>> round(gmcc_location([0.9, 1.0, 1.1, 50.0], alpha=2, beta=1), 6)
    1.0
    """
    from scipy.optimize import minimize_scalar

    kernel, values = _kernel(alpha, lam, beta), _numbers(samples)
    if values.ndim != 1 or np.iscomplexobj(values) or not np.isfinite(values).any():
        raise DataError("The location needs a 1-D array of real numbers, at least one finite.")
    values = np.sort(values[np.isfinite(values)])
    stride = min(kernel.beta, values[-1] - values[0]) / 4
    if stride == 0:
        return float(values[0])

    def cost(shift: float, place: float = 0.0) -> float:
        return float(kernel.loss(values - place - shift).sum())

    places = sorted(_densest_places(values, stride), key=cost)[:_REFINED]
    search = {"bounds": (-stride, stride), "options": {"xatol": 1e-10 * stride}}
    places += [place + minimize_scalar(cost, args=(place,), **search).x for place in places]
    best = min(places, key=cost)
    if alpha <= 1:  # The loss is concave between the samples, so the best place is one of them.
        best = min(values[np.argsort(np.abs(values - best))[:_MOST_CANDIDATES]], key=cost)
    return float(best)


def _densest_places(values: Array, stride: float) -> Array:
    """Points of a lattice, those with the most sorted values within a kernel's width first."""
    origin = values[len(values) // 2]
    cells = np.unique(np.round((values - origin) / stride))
    places = origin + stride * np.unique(cells[:, None] + np.arange(-4, 5))
    first, last = np.searchsorted(values, [places - 4 * stride, places + 4 * stride])
    return np.asarray(places[np.argsort(first - last, kind="stable")[:_MOST_CANDIDATES]])


def _kernel(alpha: float, lam: float | None, beta: float | None) -> Kernel:
    if lam is not None and beta is None:
        return Kernel(alpha, lam)
    if beta is not None and lam is None:
        return Kernel.from_width(alpha, beta)
    raise SettingError("Give exactly one of lam and beta.")


def _peak(kernel: Kernel) -> float:
    """The gamma of equation 4."""
    if kernel.lam == 0:
        raise SettingError("With lambda 0 the density is 0 everywhere. Give a lambda above 0.")
    return math.exp(math.log(kernel.lam) / kernel.alpha - math.lgamma(1 + 1 / kernel.alpha)) / 2


def _numbers(values: ArrayLike) -> Array:
    """The values as floats, so that differences of integer samples cannot wrap round."""
    return np.asarray(values, complex if np.iscomplexobj(values) else float)


def _errors(x: ArrayLike, y: ArrayLike) -> Array:
    first, second = _numbers(x), _numbers(y)
    paired = not (first.ndim and second.ndim) or first.shape[-1] == second.shape[-1]
    if not (paired and first.size and second.size):
        raise DataError(
            f"The samples have shapes {first.shape} and {second.shape}; "
            "their last axes must be equally long and not empty."
        )
    return np.atleast_1d(first - second)
