"""The interface of every filter, and the kernel of the adaptive ones."""

from abc import ABC, abstractmethod

import numpy as np

from gmcc_cli.core.kernel import Kernel
from gmcc_cli.core.settings import Settings
from gmcc_cli.signals import MEDIAN_TO_DEVIATION, Array


class Filter(ABC):
    """Starts from zero weights and a zero history. How the samples are cut changes nothing.

    All that a filter remembers is in its array attributes, whose shapes never change.
    """

    @abstractmethod
    def process(self, x: Array, d: Array) -> Array:
        """The output for each row of `x` (rows, inputs), before learning from that row of `d`.

        A NaN in `d` causes no update.
        """

    @property
    @abstractmethod
    def weights(self) -> Array:
        """(inputs, taps), in `scipy.signal.lfilter` order."""

    @abstractmethod
    def start_from(self, weights: Array) -> None:
        """Begin with these weights instead of zeros."""

    def rest(self) -> None:
        """Flushes the input history, so that the same rows can be run again."""
        weights = self.weights
        silence = np.zeros((2 * weights.shape[1] + 64, len(weights)), weights.dtype)
        self.process(silence, silence[:, 0] + np.nan)


class AdaptiveFilter(Filter):
    """Unless the settings fix the kernel's width, it follows the running median of |e|."""

    def __init__(self, settings: Settings) -> None:
        alpha = settings.alpha or (1.5 if settings.lam == 0 else 2.0)
        given = settings.given_kernel(alpha)
        self._follows = given is None
        self._kernel = given or Kernel.from_width(alpha, _following_width(alpha))

    @property
    @abstractmethod
    def median_error(self) -> float:
        """The running median of |e|, or 0 before the first error."""

    @property
    def kernel(self) -> Kernel:
        """The kernel as it stands, in the signal's units."""
        if not self._follows:
            return self._kernel
        return Kernel.from_width(self._kernel.alpha, self._kernel.beta * (self.median_error or 1))

    @property
    def eta(self) -> float | None:
        """The step of equation 31 as it stands, if the algorithm has one."""
        return None

    def _mean_weight(self) -> float:
        """E[f'] over Gaussian errors whose median size is 1: the kernel's speed over LMS's."""
        alpha = self._kernel.alpha
        kernel = Kernel.from_width(alpha, _following_width(alpha) if self._kernel.lam else np.inf)
        errors = np.linspace(0.01, 8, 200)
        moments = errors * np.exp(-((errors / MEDIAN_TO_DEVIATION) ** 2) / 2)
        return float(moments @ kernel.influence(errors) / (moments @ errors))


def _following_width(alpha: float) -> float:
    """The kernel's width in medians of |e|. A steeper one keeps the inliers with less."""
    return 3 + 6 / max(alpha, 1)
