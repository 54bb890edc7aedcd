"""The expectations of f(e) that equations 40 to 58 are made of.

Derivatives of f are moved onto the density by parts: E[f'] = -∫ f p', and since zeta is the
derivative of f f', E[zeta] = -∫ f f' p'. That counts the spike that f' has at zero for alpha <= 1.
"""

import math
from dataclasses import dataclass

import numpy as np

from gmcc_cli.core import Kernel
from gmcc_cli.signals import Array
from gmcc_cli.theory.distribution import Distribution

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_KERNEL_EXPONENTS = 2.0 ** np.arange(-24, 10.5, 0.75)
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Moments:
    """Expectations of f / exp(log_gain), a scaling that keeps high powers within floating point.

    Those that diverge are infinite.
    """

    slope: np.float64
    """E[f'(e)]. Times the power of a Gaussian e_a, it is E[e_a f(e)]."""
    square: np.float64
    fourth: np.float64
    zeta: np.float64
    """E[f f'' + f'^2], equation 57."""
    log_gain: float

    def scaled_step(self, eta: float) -> np.float64:
        """The step that does to the scaled f what `eta` does to f."""
        return _times_exp(eta, self.log_gain)

    def true_step(self, scaled: float) -> float:
        """The reverse of `scaled_step`."""
        return float(_times_exp(scaled, -self.log_gain))


@np.errstate(all="ignore")
def moments(kernel: Kernel, noise: Distribution, excess: float = 0.0) -> Moments:
    """The expectations when e is the noise plus a Gaussian a priori error of power `excess`."""
    alpha = kernel.alpha
    # Below alpha 2, f' peaks at zero, where a few samples would decide the whole answer.
    blur = max(math.sqrt(excess), noise.resolution * min(2 - alpha, 1))
    edges = _panel_edges(kernel, noise.breakpoints(blur))
    half = np.diff(edges)[:, None] / 2
    size = (edges[:-1, None] + half * (1 + _NODES)).ravel()
    length = 2 * (half * _WEIGHTS).ravel()  # twice, for the negative errors
    density, descent = noise.at(size, blur)
    reaches_zero = blur > 0 or density[0] > 0

    unit = float(min(max(kernel.beta, edges[0]), size[density > 0].max(initial=edges[0])))
    scaled = Kernel(alpha, float(min(_times_exp(kernel.lam, alpha * math.log(unit)), 1e300)))
    f = np.where(density > 0, scaled.influence(size / unit), 0)

    def mean_of_power(order: int) -> np.float64:
        growth = order * (alpha - 1) + 1
        if growth <= 0 and reaches_zero:
            return np.float64(np.inf)
        terms = f**order * density
        # Below the first panel the integrand is a plain power, whose area may still matter.
        head = 2 * terms[0] * size[0] * (edges[0] / size[0]) ** growth / growth if terms[0] else 0
        return np.float64(terms @ length + head)

    bend = np.where(f > 0, f * scaled.slope(size / unit) / unit, 0)
    zeta_diverges = alpha < 1.5 and reaches_zero
    return Moments(
        slope=_signed_sum(f * descent * length),
        square=mean_of_power(2),
        fourth=mean_of_power(4),
        zeta=np.float64(np.inf) if zeta_diverges else _signed_sum(bend * (descent * length)),
        log_gain=(alpha - 1) * math.log(unit),
    )


def _panel_edges(kernel: Kernel, breakpoints: Array) -> Array:
    """Cuts the sizes into panels on which the kernel and the density are both smooth."""
    top = breakpoints.max()
    finest = min(breakpoints[breakpoints > 0].min(), kernel.beta)
    bottom = max(1e-14 * finest, 1e-100 * top)
    geometric = np.geomspace(bottom, top, math.ceil(math.log(top / bottom, 4)) + 1)
    flank = (_KERNEL_EXPONENTS / kernel.lam) ** (1 / kernel.alpha)
    return np.unique(np.clip(np.concatenate([geometric, flank, breakpoints]), bottom, top))


def _signed_sum(terms: Array) -> np.float64:
    """The sum, or exactly 0 where the terms cancel and only rounding is left."""
    total = terms.sum()
    return np.float64(0 if abs(total) < _ROUNDING * np.abs(terms).sum() else total)


@np.errstate(all="ignore")
def _times_exp(value: float, exponent: float) -> np.float64:
    """value exp(exponent), even if the second factor alone would overflow."""
    return np.float64(np.copysign(np.exp(np.log(abs(value)) + exponent), value))
