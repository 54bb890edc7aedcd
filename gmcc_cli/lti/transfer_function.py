"""A response in a few coefficients: H(z) = z^-delay B(z) / A(z)."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from gmcc_cli.core import divided
from gmcc_cli.signals import Array, padded_slice


class Mode(NamedTuple):
    """A resonance: its natural frequency in cycles a sample, and its damping ratio."""

    frequency: float
    damping: float


def modes_of(poles: Array) -> list[Mode]:
    """Lowest first. With s = log(pole), the frequency is |s| / 2 pi and the damping -Re s / |s|."""
    roots = np.log(poles[poles.imag != 0])
    roots = roots[np.abs(roots.imag) > -roots.real]  # With more damping the gain has no peak.
    roots = roots[(np.abs(roots) < 0.8 * np.pi) | (roots.real > -0.3)]  # These only shape the taps.
    return sorted(Mode(float(abs(s) / (2 * np.pi)), float(-s.real / abs(s))) for s in roots)


class TransferFunction(NamedTuple):
    """`b` and `a` as `scipy.signal.lfilter` takes them, with a[0] = 1. `delay` is b[0]'s lag.

    >>> TransferFunction(np.array([0.5]), np.array([1, -0.5]), 2).impulse_response(3)
    array([0.5  , 0.25 , 0.125])
    """

    b: Array
    a: Array
    delay: int = 0

    @property
    def poles(self) -> Array:
        """The poles in the z plane."""
        return np.roots(self.a)

    @property
    def time_constants(self) -> list[float]:
        """The time constants of the real poles above 0, in samples, longest first; may be inf."""
        real = np.sort(self.poles[(self.poles.imag == 0) & (self.poles.real > 0)].real)[::-1]
        return [float(-1 / np.log(pole)) if pole < 1 else np.inf for pole in real]

    @property
    def slope(self) -> float:
        """The step response's rise for each sample, if the pole nearest 1 is an integrator."""
        return float((self.b.sum() / np.prod(sorted(1 - self.poles, key=abs)[1:])).real)

    @property
    def prominent_poles(self) -> Array:
        """The poles that give much of the gain at their own frequency, and no zero cancels."""
        poles = self.poles[self.poles != 0]
        turns, slope = poles / np.abs(poles), self.a[1:] * np.arange(1, len(self.a))
        residues = (
            polyval(1 / poles, self.b) * poles / (polyval(1 / poles, slope) + 1e-300)
            if len(poles)
            else poles
        )
        own = np.abs(residues * polyval(1 / turns, self.a))
        return np.asarray(
            poles[own >= np.abs(polyval(1 / turns, self.b)) * (1 - np.abs(poles)) / 2]
        )

    def impulse_response(self, taps: int) -> Array:
        """The first `taps` of the impulse response, from the lag `delay` on."""
        return divided(padded_slice(self.b, 0, taps), self.a)
