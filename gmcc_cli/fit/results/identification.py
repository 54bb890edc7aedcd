"""The result of `identify`: a model, and how far to trust it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gmcc_cli.core import Kernel, ggd_kernel
from gmcc_cli.fit.nonlinear.distortion import Distortion
from gmcc_cli.fit.results.validation import Score
from gmcc_cli.lti import Mode, Response, TransferFunction, Uncertainty, reverberation_time
from gmcc_cli.noise import OUTLIER_DEVIATIONS
from gmcc_cli.signals import (
    MEDIAN_TO_DEVIATION,
    Array,
    centre,
    deviation,
    median,
    scattered,
    spans,
)

_FEW_LEVELS = 8
"""The least gap between a signal's values is its rounding step only if it has more."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Identification:
    """A fitted filter and the evidence for it. What does not apply to an algorithm is None."""

    response: Response
    algorithm: str
    kernel: Kernel
    """The kernel in the desired signal's units; for an adaptive algorithm, its last one."""
    eta: float | None = None
    standard_errors: Array | None = None
    """The standard error of each weight, allowing for coloured noise and for the prior."""
    steady_gain_errors: Array | None = None
    """The standard error of each input's steady gain; inf where the data cannot settle it."""
    kernel_gain_db: float | None = None
    """How far the kernel lowers the taps' error below least squares': by equation 58, but no more
    than the validation samples show."""
    residual: Array
    """The desired signal less `output`; NaN where a sample is missing."""
    learning_errors: Array | None = None
    """An adaptive algorithm's error at each sample of its last pass."""
    fit: Score
    least_squares_fit: Score
    least_squares_weights: Array | None
    """Least squares' taps at the same lags, fitted to all but the validation samples."""
    warnings: list[str]
    explains: bool = True
    """Whether the input explains anything of the desired signal."""
    transfer_functions: list[TransferFunction | None]
    """For each input, the linear part in a few coefficients; None where no compact form fits."""
    modes: list[Mode] = field(default_factory=list)
    """The resonances, lowest first."""
    powers_gain_db: float | None = None
    """With `degree`: how far the powers lowered the residual below the linear fit's."""
    residual_explained: float | None = None
    """For a given model: the share of the residual's variance that the input still explains."""
    _distortion: Distortion | None = field(default=None, repr=False)
    _desired: Array | None = field(default=None, repr=False)
    _uncertainty: Uncertainty | None = field(default=None, repr=False)

    @property
    def output(self) -> Array:
        """The model's signal, from the state that it began in; NaN where the desired is missing."""
        return np.asanyarray(self._desired - self.residual)

    @property
    def reverberation_times(self) -> list[float | None]:
        """For each input, the samples in which a room's response falls 60 dB; otherwise None."""
        may_be_room = self.explains and not self.modes
        return [reverberation_time(taps) if may_be_room else None for taps in self.response.weights]

    def frequency_error(self, frequencies: ArrayLike) -> Array | None:
        """The response's standard error, as (inputs, frequencies), in cycles a sample."""
        return self._uncertainty.at(np.asarray(frequencies)) if self._uncertainty else None

    @property
    def outlier_share(self) -> float:
        """The share of samples that are outliers, less those that distortion explains."""
        distorted = self._distortion.share_of_outliers if self._distortion else 0
        return self._mean(self._is_outlier) * (1 - distorted)

    @property
    def similarity(self) -> float:
        """The correntropy as a share of a perfect fit's."""
        return self._mean(self.kernel.similarity)

    @property
    def correntropy(self) -> float | None:
        """Equation 6, between the desired signal and the output. It needs a lambda above 0."""
        alpha, lam = self.kernel.alpha, self.kernel.lam
        return float(ggd_kernel(0, alpha=alpha, lam=lam)) * self.similarity if lam else None

    def _is_outlier(self, errors: Array) -> Array:
        """Marks the errors that the kernel rejects and that exceed both the noise and rounding."""
        return np.asarray(self.kernel.is_outlier(errors) & (np.abs(errors) > self._noise_limit))

    @cached_property
    def _noise_limit(self) -> float:
        assert self._desired is not None
        rows = scattered(len(self.residual))
        rows = rows[~np.isnan(self.residual[rows])]
        gaps = np.diff(np.sort(self._desired[rows].real))
        step = gaps[gaps > 0].min() if np.count_nonzero(gaps > 0) > _FEW_LEVELS else 0
        # Where the signal is loud its errors may be too, and a long silence must not hide that.
        errors, output = self.residual[rows], self._desired[rows] - self.residual[rows]
        loud = MEDIAN_TO_DEVIATION * median(np.abs(errors), np.abs(output - centre(output)))
        return float(
            max(OUTLIER_DEVIATIONS * max(deviation(errors), loud), 2 * step, 1e-3 * output.std())
        )

    def _mean(self, measure: Callable[[Array], Array]) -> float:
        parts = (self.residual[span] for span in spans(len(self.residual)))
        total = sum(measure(part[~np.isnan(part)]).sum() for part in parts)
        return float(total / (np.count_nonzero(~np.isnan(self.residual)) or 1))
