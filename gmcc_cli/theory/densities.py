"""The density of the error e = v + e_a: the noise plus a Gaussian a priori error.

The theory only takes expectations of even functions, so everything here is in magnitudes |e|,
called `size`. `blur` is the standard deviation of the Gaussian. Corners and point masses are
smoothed by a negligible amount, and so need no formulas of their own.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gmcc_cli.signals import Array

REACH = 38
"""Standard deviations beyond which a Gaussian density underflows."""

_POINT_WIDTH = 3e-5
"""The width of a point mass over its position. Below this, rounding errors would dominate."""

_NEGLIGIBLE = 1e-3
"""Noise this much narrower than the blur leaves no trace of its shape."""

_erfc = np.vectorize(math.erfc, otypes=[float])  # SciPy takes longer to load than Fig. 5 to run.


class Density(Protocol):
    """A symmetric distribution, to which a Gaussian of standard deviation `blur` is added."""

    def breakpoints(self, blur: float) -> Array:
        """Magnitudes between which the density is smooth. It is zero beyond the largest."""

    def at(self, size: Array, blur: float) -> tuple[Array, Array]:
        """The density p, and -p'."""


@dataclass(frozen=True)
class Peaks:
    """Pairs of Gaussians at plus and minus `centres`: Gaussian, binary or recorded noise."""

    centres: Array
    widths: Array
    shares: Array

    @classmethod
    def pair(cls, centre: float, width: float) -> "Peaks":
        return cls(np.array([centre]), np.array([width]), np.ones(1))

    def breakpoints(self, blur: float) -> Array:
        return _around(self.centres, self._blurred(blur))

    def at(self, size: Array, blur: float) -> tuple[Array, Array]:
        density, descent = np.zeros(len(size)), np.zeros(len(size))
        for centre, width, share in zip(
            self.centres, self._blurred(blur), self.shares, strict=True
        ):
            near = slice(*np.searchsorted(size, [centre - REACH * width, centre + REACH * width]))
            place, offset = size[near] / width, (size[near] - centre) / width
            peak = share / 2 * _normal_pdf(offset) / width
            mirror = np.expm1(-2 * place * centre / width)  # the other peak's ratio to it, less 1
            density[near] += peak * (2 + mirror)
            # Two forms of one value: the first is exact near zero, the second near the peak.
            slope = np.where(
                mirror > -0.5,
                2 * place + (2 * place - offset) * mirror,
                offset + (2 * place - offset) * (1 + mirror),
            )
            descent[near] += peak * slope / width
        return density, descent

    def _blurred(self, blur: float) -> Array:
        return np.maximum(np.hypot(self.widths, blur), _POINT_WIDTH * self.centres)


@dataclass(frozen=True)
class Uniform:
    """Flat between plus and minus `edge`."""

    edge: float

    def breakpoints(self, blur: float) -> Array:
        # Points inside the range resolve high powers of e.
        inside = np.linspace(0, self.edge, 17)
        return np.append(inside, _around(np.array([self.edge]), np.array([self._blurred(blur)])))

    def at(self, size: Array, blur: float) -> tuple[Array, Array]:
        if self.edge < _NEGLIGIBLE * blur:
            return Peaks.pair(0, self.edge / math.sqrt(3)).at(size, blur)
        blur = self._blurred(blur)
        inner, outer = (size - self.edge) / blur, (size + self.edge) / blur
        density = (_erfc(inner / math.sqrt(2)) - _erfc(outer / math.sqrt(2))) / 2
        descent = -_normal_pdf(inner) * np.expm1(-2 * size / blur * self.edge / blur) / blur
        return density / (2 * self.edge), descent / (2 * self.edge)

    def _blurred(self, blur: float) -> float:
        return max(blur, 1e-8 * self.edge)


@dataclass(frozen=True)
class Laplace:
    """exp(-|v| / scale) / (2 scale)."""

    scale: float

    def breakpoints(self, blur: float) -> Array:
        tail = self.scale * np.geomspace(1, REACH**2 / 2, 36)
        return np.append(tail, _around(np.zeros(1), np.array([blur or self.scale])))

    def at(self, size: Array, blur: float) -> tuple[Array, Array]:
        if self.scale < _NEGLIGIBLE * blur:
            return Peaks.pair(0, self.scale * math.sqrt(2)).at(size, blur)
        if blur == 0:
            density = np.exp(-size / self.scale) / (2 * self.scale)
            return density, density / self.scale
        # Close to zero the sides cancel to rounding, but there the descent is a straight line.
        safe = np.maximum(size, 1e-5 * blur)
        right, left = self._side(safe, blur), self._side(-safe, blur)
        return right + left, (right - left) / self.scale * (size / safe)

    def _side(self, place: Array, blur: float) -> Array:
        """The part of the blurred density that comes from positive noise."""
        ratio = blur / self.scale
        z = (ratio - place / blur) / math.sqrt(2)
        side = np.empty(len(z))
        far = z > 25  # where erfc underflows, and its asymptotic series takes over
        side[~far] = np.exp(ratio**2 / 2 - place[~far] / self.scale) * _erfc(z[~far])
        series = np.polyval([105, -15, 3, -1, 1], 0.5 / z[far] ** 2)
        side[far] = math.sqrt(2) * _normal_pdf(place[far] / blur) * series / z[far]
        return side / (4 * self.scale)


def _normal_pdf(z: Array) -> Array:
    return np.asarray(np.exp(-z * z / 2) / math.sqrt(2 * math.pi))


def _around(centres: Array, widths: Array) -> Array:
    """Sizes that cover each Gaussian, on lattices that its neighbours share."""
    step = 2 ** np.ceil(np.log2(2 * widths))[:, None]
    sizes = (np.round(centres[:, None] / step) + np.arange(-REACH // 2, REACH // 2 + 1)) * step
    return np.unique(sizes[sizes > 0])
