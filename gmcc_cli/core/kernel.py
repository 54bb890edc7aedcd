"""The GMCC nonlinearity. Every algorithm and the theory use this one; `step.h` is its C form."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gmcc_cli.signals import Array, SettingError

OUTLIER_SIMILARITY = 0.05
"""An error whose kernel value is below this counts as an outlier."""


@dataclass(frozen=True)
class Kernel:
    """The kernel exp(-lam |e|^alpha) of equation 4, without its normalising constant.

    `lam` is in the error's own units; 0 gives the least mean p-power criterion with p = alpha.
    The methods take real or complex errors of any shape.

    >>> float(Kernel(alpha=4, lam=0).influence(2.0))
    8.0
    """

    alpha: float
    lam: float

    def __post_init__(self) -> None:
        if not 0 < self.alpha < math.inf:
            raise SettingError(f"alpha must be a number above 0, not {self.alpha}.")
        if not 0 <= self.lam < math.inf:
            raise SettingError(f"lambda must be a finite number, 0 or more, not {self.lam}.")

    @classmethod
    def from_width(cls, alpha: float, beta: float) -> "Kernel":
        """The kernel of width `beta`: lam = beta^-alpha."""
        if not beta > 0:
            raise SettingError(f"beta must be a number above 0, not {beta}.")
        if abs(alpha * math.log10(beta)) > 300 and beta < math.inf:
            raise SettingError(
                f"A width of {beta:g} with alpha {alpha:g} puts lambda beyond floating point. "
                "Lower alpha, or bring the signal nearer to unit scale."
            )
        return cls(alpha, float(beta) ** -alpha)

    @property
    def beta(self) -> float:
        """The width: the error at which the kernel has fallen to 1/e."""
        with np.errstate(divide="ignore", over="ignore"):
            return float(np.float64(self.lam) ** (-1 / self.alpha))

    def similarity(self, error: ArrayLike) -> Array:
        """exp(-lam |e|^alpha): 1 at no error, 0 for an outlier."""
        return np.asarray(np.exp(-self._exponent(np.abs(error))))

    def is_outlier(self, error: ArrayLike) -> Array:
        """Whether each error's kernel value is below `OUTLIER_SIMILARITY`."""
        return self._exponent(np.abs(error)) > -math.log(OUTLIER_SIMILARITY)

    def loss(self, error: ArrayLike) -> Array:
        """The loss whose derivative is f: the GC-loss, scaled so that it exists for lam = 0."""
        size = np.abs(error)
        if self.lam == 0:
            with np.errstate(over="ignore"):
                return np.asarray(size**self.alpha / self.alpha)
        return np.asarray(np.expm1(-self._exponent(size)) / (-self.lam * self.alpha))

    def weight(self, error: ArrayLike) -> Array:
        """h(e) = f(e) / e of Theorem 4. It is infinite at 0 for alpha < 2."""
        return self._damped(np.abs(error), self.alpha - 2)

    def influence(self, error: ArrayLike) -> Array:
        """f(e) of equation 37. It is 0 at 0 for every alpha, and 0 for huge errors if lam > 0."""
        size = np.abs(error)
        return np.asarray(np.sign(error) * self._damped(np.where(size, size, 1), self.alpha - 1))

    def slope(self, error: ArrayLike) -> Array:
        """f'(e) of equation 51; for a complex error, the slope along its own direction."""
        size = np.abs(error)
        bend = self.alpha - 1 - self.alpha * np.minimum(self._exponent(size), 1e3)
        return np.asarray(np.where(bend, self.weight(size), 0) * bend)

    def _exponent(self, size: Array) -> Array:
        if self.lam == 0:
            return np.zeros(np.shape(size))
        with np.errstate(over="ignore"):
            return np.asarray(self.lam * np.asarray(size, float) ** self.alpha)

    def _damped(self, size: Array, order: float) -> Array:
        """size^order times the kernel; 0 where the kernel underflows, even if the power is inf."""
        damping = self.similarity(size)
        if order == 0:
            return damping
        with np.errstate(over="ignore", divide="ignore"):
            return np.asarray(damping * np.where(damping, size, 1.0) ** order)
