"""Maximises the generalized correntropy over a record, by Theorem 4 with a line search."""

import numpy as np

from gmcc_cli.core.kernel import Kernel
from gmcc_cli.fit.record import Record
from gmcc_cli.fit.regressors import Regressors
from gmcc_cli.fit.response import Window
from gmcc_cli.fit.solver import is_small, solve
from gmcc_cli.fit.tuning import ErrorProfile, mean_slope
from gmcc_cli.signals.arrays import Array, padded_slice, power
from gmcc_cli.signals.errors import DataError
from gmcc_cli.signals.scale import (
    MEDIAN_TO_DEVIATION,
    cauchy_loss,
    centre,
    deviation,
    median,
    quantum,
    scattered,
)

SETTLING_KERNEL = Kernel.from_width(2, 4.0)
LEAST_SQUARES = Kernel(2, 0)

_RESOLUTION = 1e-7
"""Errors this far below the desired signal are rounding, not noise."""


class Fit:
    """A filter being fitted to a record. `kernel` is in units of `scale`, the residual's spread.

    Unless `exact`, a faint ridge keeps the taps from growing at frequencies that the input lacks,
    and the fit stops once its steps are far smaller than the taps' statistical error.
    """

    def __init__(
        self,
        record: Record,
        window: Window,
        *,
        start: "Fit | None" = None,
        exact: bool = False,
        held_back: Array | None = None,
    ) -> None:
        self.record, self.window, self.exact = record, window, exact
        self.regressors: Regressors
        if start and start.regressors.is_for(record.x, len(record.d), window):
            self.regressors = start.regressors  # with all the spectra that it has worked out
        else:
            self.regressors = Regressors(record.x, len(record.d), window)
        self.usable = record.usable(window)
        if held_back is not None:
            self.usable &= ~held_back
        self.count = int(np.count_nonzero(self.usable))
        if self.count == 0:
            raise DataError(
                f"At a delay of {window.delay} samples the signals have nothing in common to learn "
                "from. Check --delay, and that the columns are not empty."
            )
        sample = scattered(len(record.d))
        self._sample = sample[self.usable[sample]]
        if len(self._sample) < min(self.count, 256):
            self._sample = np.flatnonzero(self.usable)[scattered(self.count)]
        self.leverage = np.ones(len(self._sample))
        if not record.has_few_edges:  # whose loud rows are fitted exactly, noise and all
            energies = self.regressors.energies(self._sample)
            self.leverage = energies + (1e-6 * energies.mean() or 1)

        self.coefficients = np.zeros(self.regressors.size, record.x.dtype)
        self.coefficients[0] = centre(record.d[self._sample])
        varying = record.d[self._sample] - self.coefficients[0]
        self._spread = max(self._spread_of(varying), deviation(varying)) or 1.0
        # Most of a coarsely rounded signal can be matched exactly by taps that are wrong.
        self._least_scale = 0.0 if record.has_few_edges else quantum(varying) / 2
        self.kernel = SETTLING_KERNEL
        if start is not None:
            self.coefficients[1:] = (start.weights_over(window).T / self.regressors.gains).ravel()
            self.coefficients[0] = start.coefficients[0]
        self.residual = np.empty(len(record.d), record.x.dtype)
        self._move_to(self.coefficients)
        self.scale = self._robust_scale()

    @property
    def weights(self) -> Array:
        return self.regressors.weights(self.coefficients)

    def weights_over(self, window: Window) -> Array:
        """The weights at other lags, cut off or padded with zeros."""
        first = window.delay - self.window.delay
        return padded_slice(self.weights.T, first, first + window.taps).T

    @property
    def kernel_in_units(self) -> Kernel:
        return Kernel.from_width(self.kernel.alpha, self.kernel.beta * self.scale)

    @property
    def is_noiseless(self) -> bool:
        return self.scale <= _RESOLUTION * self._spread

    def profile(self) -> ErrorProfile:
        return ErrorProfile(self.residual[self._sample] / self.scale, self.leverage)

    def settle(self) -> "Fit":
        """Reweight with a Gaussian kernel that narrows as the residual shrinks."""
        if self.record.has_few_edges:
            self._narrow_gently()
        self.kernel = SETTLING_KERNEL
        for _ in range(40):
            before = self.scale
            self._step(tolerance=0.02)
            self.scale = self._robust_scale()
            if self.scale > 0.97 * before:
                break
        return self

    def tune(self, alpha: float | None, lam: float | None, beta: float | None) -> "Fit":
        """Choose what is not given of the kernel, and fit with it. A lambda needs its alpha."""
        if lam is not None:
            alpha = alpha or (2.0 if lam else None)
            beta = Kernel(alpha or 2, lam).beta
        for _ in range(2):
            before = self.kernel
            width = None if beta is None else beta / self.scale
            self.kernel = self.profile().best_kernel(alpha, width, self.scale)
            if self.is_noiseless and alpha is None and beta is None:
                self.kernel = Kernel.from_width(2, 12)
            if self.kernel == before and before is not SETTLING_KERNEL:
                break
            self.converge()
        return self

    def converge(self, kernel_in_units: Kernel | None = None) -> "Fit":
        """Step until the taps stop moving."""
        if kernel_in_units is not None:
            self.kernel = Kernel.from_width(
                kernel_in_units.alpha, kernel_in_units.beta / self.scale
            )
        small = is_small(self.regressors)
        tolerance = 1e-17 if self.exact else 1e-4 if small else 0.02
        for _ in range(200 if self.exact and small else 30):
            if self._step(tolerance) < 10 * tolerance:
                break
        return self

    def row_weights(self) -> Array:
        """h(e) for every row, and 0 for the unusable."""
        weights = np.empty(len(self.residual), float if self.exact else np.float32)
        for span in self.regressors.spans:
            sizes = np.maximum(np.abs(self.residual[span]) / self.scale, 1e-6)
            weights[span] = np.minimum(self.kernel.weight(sizes), 1e30) * self.usable[span]
        return weights

    def output(self) -> Array:
        """The fitted signal at every row, usable or not."""
        return self.regressors.output(self.coefficients)

    def misfit(self, scale: float) -> float:
        """A loss over every row, usable or not, by which fits to different inputs compare."""
        return float(np.nansum(cauchy_loss(self.record.d - self.output(), scale)))

    def noise(self) -> float:
        """The variance that the noise passes to the taps, in units of scale^2."""
        variance = self.profile().variance(self.kernel) * self._overfit
        return max(variance, 1.0) if self.is_noiseless or variance == np.inf else variance

    def ridge(self, temperature: float) -> float:
        """The taps' prior: together they have a few times the gain that would explain d."""
        if self.exact or self.record.has_few_edges:  # whose few telling rows a prior would outweigh
            return 0.0
        return temperature * self.window.taps * (self.scale / self._spread) ** 2 / 16

    @property
    def spare_rows(self) -> float:
        """The rows left to measure one tap, once all the others have taken theirs."""
        return max(self.count - self.regressors.size, self.count / 10)

    @property
    def is_poor(self) -> bool:
        """Whether the residual is over a third of the desired signal's size."""
        return self.scale > self._spread / 3

    @property
    def _overfit(self) -> float:
        return self.count / self.spare_rows

    def _spread_of(self, errors: Array) -> float:
        """Silence would shrink a plain median, so loud rows count for more in a second one."""
        sizes = np.abs(errors)
        return MEDIAN_TO_DEVIATION * max(median(sizes, self.leverage), median(sizes))

    def _robust_scale(self) -> float:
        spread = self._spread_of(self.residual[self._sample]) * self._overfit**0.5
        return float(max(spread, self._least_scale, _RESOLUTION * self._spread))

    def _narrow_gently(self) -> None:
        """From least squares on, or the few rows that show the taps would pass for outliers."""
        self.kernel = LEAST_SQUARES
        self._step(tolerance=0.02)
        self.kernel, self.scale = SETTLING_KERNEL, float(np.abs(self.residual).max())
        for _ in range(40):
            self.scale /= 3
            if self.scale <= self._robust_scale():
                break
            self._step(tolerance=0.02)
        self.scale = self._robust_scale()

    def _move_to(self, coefficients: Array) -> None:
        self.coefficients = coefficients
        for span in self.regressors.spans:
            errors = self.record.d[span] - self.regressors.times(coefficients, span)
            self.residual[span] = np.where(self.usable[span], errors, 0)

    def _loss(self, ridge: float) -> float:
        losses = (self.kernel.loss(self.residual[s] / self.scale) for s in self.regressors.spans)
        penalty = ridge / 2 * power(self.coefficients[1:] / self.scale).sum()
        return float(sum(loss.sum() for loss in losses) + penalty)

    def _step(self, tolerance: float) -> float:
        """Move toward Theorem 4's fixed point. Returns the gain over the taps' own error."""
        regressors = self.regressors
        weights = self.row_weights()
        gradient, temperature = np.zeros_like(self.coefficients), 0.0
        for span in regressors.spans:
            errors, h = self.residual[span] / self.scale, weights[span]
            gradient += regressors.correlate(h * errors, span)
            temperature += np.vdot(errors, h * errors).real / self.count
        if not 0 < temperature < np.inf or not weights.any():
            return 0.0
        ridge = self.ridge(temperature)
        gradient[1:] -= ridge * self.coefficients[1:] / self.scale
        uncertainty = temperature * regressors.size
        step = solve(regressors, weights, ridge, gradient, tolerance * uncertainty)
        del weights

        descent = float(np.vdot(gradient, step).real)
        if self.kernel is SETTLING_KERNEL or self.kernel == LEAST_SQUARES:
            self._move_to(self.coefficients + self.scale * step)  # which cannot raise the loss
            return float(descent / uncertainty)
        return float(self._search(step, descent, ridge) * descent / uncertainty)

    def _search(self, step: Array, descent: float, ridge: float) -> float:
        """Newton's length along the step, halved until the loss falls.

        The whole step overshoots for alpha > 2 and falls short for alpha < 2.
        """
        curvature = ridge * power(step[1:]).sum()
        for span in self.regressors.spans:
            errors = self.residual[span] / self.scale
            slopes = mean_slope(self.kernel, errors, is_complex=np.iscomplexobj(errors))
            curvature += (slopes * self.usable[span]) @ power(self.regressors.times(step, span))
        length = min(descent / curvature, 3) if curvature > 0 else 1.0
        origin, before = self.coefficients, self._loss(ridge)
        for _ in range(12):
            self._move_to(origin + length * self.scale * step)
            if self._loss(ridge) <= before * (1 + 1e-14):
                return float(length)
            length /= 2
        self._move_to(origin)
        return 0.0
