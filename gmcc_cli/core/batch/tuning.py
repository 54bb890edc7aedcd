"""Chooses the kernel by the paper's own theory.

Equation 58 without its step size, E[f^2] / E[f']^2, is the variance that the kernel passes on to
the taps. For least squares it is the variance of the noise.
"""

import numpy as np

from gmcc_cli.core.arrays import Array, power
from gmcc_cli.core.kernel import Kernel

ALPHAS = (2.0, 1.5, 3.0, 4.0, 6.0, 8.0)
WIDTHS = tuple(12 * 0.8**step for step in range(12))
"""In robust standard deviations of the residual, widest first."""

_WORTHWHILE = 0.95
_BINS_AN_OCTAVE = 64


def mean_slope(kernel: Kernel, errors: Array, *, is_complex: bool) -> Array:
    """f'(e), averaged over the directions in which a complex error can move."""
    sizes = np.maximum(np.abs(errors), 1e-2 if kernel.alpha < 2 else 0)
    return (kernel.slope(sizes) + kernel.weight(sizes)) / 2 if is_complex else kernel.slope(sizes)


class ErrorProfile:
    """A histogram of errors in robust deviations, each counting by how much its row teaches."""

    def __init__(self, errors: Array, leverage: Array) -> None:
        self._is_complex = np.iscomplexobj(errors)
        sizes = np.clip(np.abs(errors), 2.0**-8, 2.0**24)
        bins = (_BINS_AN_OCTAVE * (np.log2(sizes) + 8)).astype(np.intp)
        shares = leverage / leverage.sum()
        counts = np.bincount(bins)
        filled = counts > 0
        self._sizes = np.bincount(bins, sizes)[filled] / counts[filled]
        self._shares = np.bincount(bins, shares)[filled]
        self._squared_shares = np.bincount(bins, shares**2)[filled]

    def variance(self, kernel: Kernel, caution: float = 0) -> float:
        """E[f^2] / E[f']^2, with E[f'] taken `caution` standard errors low."""
        slopes = mean_slope(kernel, self._sizes, is_complex=self._is_complex)
        slope = self._shares @ slopes
        slope -= caution * np.sqrt(self._squared_shares @ (slopes - slope) ** 2)
        if not slope > 0:
            return np.inf
        return float(self._shares @ power(kernel.influence(self._sizes)) / slope**2)

    def best_kernel(self, alpha: float | None, width: float | None, scale: float) -> Kernel:
        """The kernel of least variance, among those with this alpha or width if one is given.

        Without caution, chance would pick a narrow kernel; and alpha leaves 2 only for a real gain.
        Lambda has to stay within floating point in the signal's units, of which `scale` make one.
        """
        shapes = [shape for shape in ALPHAS if shape * (abs(np.log10(scale)) + 2) < 300] or [2.0]
        candidates = [
            Kernel.from_width(shape, beta)
            for shape in (shapes if alpha is None else [alpha])
            for beta in (WIDTHS if width is None else [width])
        ]
        return min(
            candidates,
            key=lambda kernel: self.variance(kernel, 2) * (_WORTHWHILE if kernel.alpha == 2 else 1),
        )
