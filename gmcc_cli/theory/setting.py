"""A filter with its input and noise, and the paper's formulas for it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gmcc_cli.core import Kernel, Settings
from gmcc_cli.signals import SettingError
from gmcc_cli.theory.distribution import Distribution
from gmcc_cli.theory.moments import Moments, moments


class Undefined(Exception):
    """A quantity has no value. The message is the reason, as the end of a sentence."""


@dataclass(frozen=True)
class Setting:
    """Equation 31 with this kernel and step, on white Gaussian input.

    An `excess` is the power of the a priori error, which is `input_var` times the weight
    error power. The formulas raise `Undefined` rather than return a number that means nothing.
    """

    kernel: Kernel
    eta: float
    noise: Distribution
    taps: int
    input_var: float = 1.0
    initial_error: float = 1.0

    def __post_init__(self) -> None:
        Settings(taps=self.taps)  # the same limits as the real filter
        for name in ("eta", "input_var", "initial_error"):
            if not 0 < getattr(self, name) < math.inf:
                raise SettingError(f"{name} must be a number above 0, not {getattr(self, name)}.")

    @property
    def trace(self) -> float:
        """Tr(R), the mean energy of the regressor."""
        return self.taps * self.input_var

    @property
    def initial_excess(self) -> float:
        return self.initial_error * self.input_var

    @cached_property
    def at_optimum(self) -> Moments:
        """The expectations at the true weights, where the error is the noise alone."""
        return moments(self.kernel, self.noise)

    @np.errstate(all="ignore")
    def emse_small_step(self) -> float:
        """Equation 58."""
        optimum = _stable(self.at_optimum)
        return checked(
            optimum.scaled_step(self.eta) * self.trace * (optimum.square / optimum.slope) / 2
        )

    def emse(self) -> float:
        """Equation 56, which is equation 58 over 1 - eta / eta_max_steady."""
        margin = 1 - self.eta * self._inverse_steady_limit()
        if margin <= 0:
            raise Undefined(
                f"eta is past {self.eta_max_steady():.4g}, where equation 56 predicts no steady "
                "state; lower the step"
            )
        return checked(self.emse_small_step() / margin)

    def eta_max_steady(self) -> float:
        """The step at which the denominator of equation 56 reaches zero."""
        inverse = self._inverse_steady_limit()
        if self.at_optimum.zeta <= 0:
            raise Undefined(
                "E[zeta] is not positive, so the denominator of equation 56 never reaches zero; "
                "that does not make every step safe"
            )
        return checked(1 / checked(inverse))

    @np.errstate(all="ignore")
    def _inverse_steady_limit(self) -> float:
        optimum = _stable(self.at_optimum)
        if np.isinf(optimum.zeta):
            raise Undefined(
                "E[zeta] diverges for alpha below 1.5 in noise that can be near zero, "
                "so the expansion behind equation 56 fails"
            )
        return float(optimum.scaled_step(self.trace * optimum.zeta / (2 * optimum.slope)))

    @np.errstate(all="ignore")
    def step_limit(self, excess: float) -> float:
        """Equation 41: the step at which the error neither falls nor rises.

        It is 0 or less where the error rises for every step.
        """
        now = _finite_power(moments(self.kernel, self.noise, excess))
        return now.true_step(2 * excess * (now.slope / now.square) / self.trace)

    def eta_max_initial(self) -> float:
        """Equation 41 at the first iteration."""
        limit = self.step_limit(self.initial_excess)
        if limit < 0:
            raise Undefined(
                "at the start the mean update points away from the true weights, whatever "
                "the step; raise alpha, or lower any lambda"
            )
        return checked(limit)

    @np.errstate(all="ignore")
    def monotone_limit(self, excess: float) -> float:
        """The bound of Theorem 6 for one power of the a priori error."""
        now = moments(self.kernel, self.noise, excess)
        if np.isinf(now.fourth):
            raise Undefined("E[f^4] is infinite for alpha of 0.75 or less")
        energy = math.sqrt(self.taps * (self.taps + 2)) * self.input_var  # the root of E|X|^4
        return now.true_step(2 * excess * (now.slope / np.sqrt(now.fourth)) / energy)


def step_for_speed(kernel: Kernel, noise: Distribution, excess: float, speed: float) -> float:
    """The step with which the kernel, at this excess, learns as fast as LMS with step `speed`.

    That is eta = speed E[e_a^2] / E[e_a f(e)], which equates the first-order terms of equation 40.
    """
    now = moments(kernel, noise, excess)
    if now.slope <= 0:
        raise Undefined("the mean update does not point towards the true weights")
    return checked(now.true_step(speed / float(now.slope)))


def checked(value: float) -> float:
    """The value, if it is a positive number that floating point holds in full."""
    if not 1e-300 < value < 1e300:
        raise Undefined(
            "the value is beyond floating point; f(e) is almost zero for errors of this size, "
            "or alpha is too large for their scale"
        )
    return float(value)


def rounded(value: float) -> float:
    """To three digits, so that a chosen parameter is the same as it is printed."""
    return float(f"{value:.3g}")


def _finite_power(expected: Moments) -> Moments:
    if np.isinf(expected.square):
        raise Undefined(
            "E[f^2] is infinite for alpha of 0.5 or less, because errors near zero give "
            "unbounded updates; raise alpha"
        )
    return expected


def _stable(optimum: Moments) -> Moments:
    if _finite_power(optimum).slope <= 0:
        raise Undefined(
            "E[f'] is not positive, so the true weights are not a stable point; "
            "raise alpha, or lower any lambda"
        )
    return optimum
