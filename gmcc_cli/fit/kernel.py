"""Chooses the kernel by the paper's own theory.

Equation 58 without its step size, E[f^2] / E[f']^2, is the variance that the kernel passes on to
the taps. For least squares it is the variance of the noise.
"""

import numpy as np

from gmcc_cli.core import Kernel
from gmcc_cli.signals import Array, power

ALPHAS = (2.0, 1.5, 3.0, 4.0, 6.0, 8.0)
WIDTHS = tuple(12 * 0.8**step for step in range(12))
"""The widths to try, in deviations of the noise, widest first."""

_WORTHWHILE = 0.95
"""Alpha leaves 2 only if that brings the variance down to this share."""
_BINS_AN_OCTAVE = 64


def mean_slope(
    kernel: Kernel, errors: Array, *, is_complex: bool, unit: float | Array = 1
) -> Array:
    """f'(e), averaged over the directions in which a complex error can move."""
    sizes = np.maximum(np.abs(errors), 1e-2 * unit if kernel.alpha < 2 else 0)
    return (kernel.slope(sizes) + kernel.weight(sizes)) / 2 if is_complex else kernel.slope(sizes)


class ErrorProfile:
    """A histogram of errors that are in deviations of the noise."""

    def __init__(self, errors: Array) -> None:
        self._is_complex = np.iscomplexobj(errors)
        sizes = np.clip(np.abs(errors), 2.0**-8, 2.0**24)
        bins = (_BINS_AN_OCTAVE * (np.log2(sizes) + 8)).astype(np.intp)
        counts = np.bincount(bins)
        filled = counts > 0
        self._sizes = np.bincount(bins, sizes)[filled] / counts[filled]
        self._shares = counts[filled] / len(errors)
        self._squared_shares = self._shares / len(errors)

    def variance(self, kernel: Kernel) -> float:
        """E[f^2] / E[f']^2."""
        return float(self._variances(kernel, np.ones(1), caution=0)[0])

    def _variances(self, kernel: Kernel, stretches: Array, caution: float) -> Array:
        """The variance at each multiple of the width, with E[f'] `caution` standard errors low."""
        sizes = self._sizes / stretches[:, None]
        slopes = mean_slope(kernel, sizes, is_complex=self._is_complex, unit=1 / stretches[:, None])
        slope = slopes @ self._shares
        slope -= caution * np.sqrt((slopes - slope[:, None]) ** 2 @ self._squared_shares)
        squares = power(kernel.influence(sizes)) @ self._shares * stretches**2
        return np.where(slope > 0, squares / np.where(slope > 0, slope, 1) ** 2, np.inf)

    def best_kernel(self, alpha: float | None, width: float | None, scale: float) -> Kernel:
        """The kernel of least variance, among those with this alpha or width if one is given.

        Without caution, chance would pick a narrow kernel; and alpha leaves 2 only for a real gain.
        Lambda has to stay within floating point in the signal's units, of which `scale` make one.
        """
        shapes = [shape for shape in ALPHAS if shape * (abs(np.log10(scale)) + 2) < 300] or [2.0]
        shapes = shapes if alpha is None else [alpha]
        widths = WIDTHS if width is None else [width]
        stretches = np.divide(WIDTHS, WIDTHS[0])[: len(widths)]
        variances = [
            self._variances(Kernel.from_width(shape, widths[0]), stretches, caution=2)
            * (_WORTHWHILE if shape == 2 else 1)
            for shape in shapes
        ]
        best_shape, best_width = np.unravel_index(np.argmin(variances), np.shape(variances))
        return Kernel.from_width(shapes[best_shape], widths[best_width])
