"""The paper's fixed-point solution (Theorem 4): taps and an offset, with no prior or whitening."""

from dataclasses import replace

import numpy as np

from gmcc_cli.core import Kernel
from gmcc_cli.fit.fir.filter import LongFir
from gmcc_cli.fit.fir.information import Information
from gmcc_cli.fit.fir.solver import conjugate_gradients
from gmcc_cli.fit.kernel import mean_slope
from gmcc_cli.fit.weighting import Weighting
from gmcc_cli.lti import Convolution, gram_matrix
from gmcc_cli.noise import Noise
from gmcc_cli.signals import Array, power, single, zero_filled

LEAST_SQUARES = Kernel(2, 0)

_DENSE_OPERATIONS, _DENSE_SIZE = 2e9, 1024
_VAGUE = 1e12
"""A prior variance so large that it has no effect."""
_RIDGE = 1e-13
"""The diagonal loading, as a share of the mean diagonal, that makes any Gram matrix solvable."""


def fixed_point(start: LongFir, kernel: Kernel, tolerance: float) -> LongFir:
    """Iterates from `start` until a step is this share of the taps' statistical error.

    The kernel is in the record's units. The start's `initial_input` is kept.
    """
    problem = _Problem(start, is_precise=tolerance < 1e-6)
    coefficients = np.append(start.offset, start.weights.ravel())
    errors = zero_filled(start.record.desired - start.output) * problem.usable
    rounds = 200 if problem.is_dense else 30
    if kernel.lam == 0 and kernel.alpha == 2 and not problem.is_precise:  # The weights are fixed.
        rounds = 1 if problem.is_dense or len(coefficients) > problem.count else 4
    for _ in range(rounds):
        sizes = np.maximum(np.abs(errors), 1e-6 * start.record.floor)
        weights = np.minimum(kernel.weight(sizes), 1e30) * problem.usable
        uncertainty = weights @ power(errors) / max(problem.count, 1) * len(coefficients)
        if not 0 < uncertainty < np.inf:
            break
        step = problem.solve(weights, errors, tolerance * uncertainty)
        change = problem.times(step) * problem.usable
        descent = np.vdot(change, weights * errors).real
        length = _step_length(kernel, errors, change, descent)
        coefficients, errors = coefficients + length * step, errors - length * change
        if length * descent < 10 * tolerance * uncertainty:
            break
    taps = coefficients[1:].reshape(start.weights.shape)
    return replace(start, weights=taps, offset=coefficients[0].item()).on(start.record)


def _step_length(kernel: Kernel, errors: Array, change: Array, descent: float) -> float:
    """Newton's step length, halved until the loss falls. A whole step overshoots for alpha > 2."""
    unit = float(np.sqrt(power(errors).mean()))
    slopes = mean_slope(
        kernel, errors, is_complex=np.iscomplexobj(errors), unit=min(unit, kernel.beta)
    )
    curvature, before = slopes @ power(change), kernel.loss(errors).sum()
    length = min(descent / curvature, 3) if curvature > 0 else 1.0
    for _ in range(12):
        if kernel.loss(errors - length * change).sum() <= before * (1 + 1e-14):
            return float(length)
        length /= 2
    return 0.0


class _Problem:
    """Weighted least squares for the offset and the taps, which are laid out in one vector."""

    def __init__(self, start: LongFir, *, is_precise: bool) -> None:
        record, window, self._shape = start.record, start.window, start.weights.shape
        self.usable = ~np.isnan(record.desired) & record.usable_rows(window)
        self.count, size = int(np.count_nonzero(self.usable)), start.weights.size
        self.is_dense = size <= _DENSE_SIZE and record.length * size**2 <= _DENSE_OPERATIONS
        self.is_precise = is_precise
        self._x = record.inputs(window, start.initial_input) + start.initial_input
        self._cast = np.asarray if is_precise or self.is_dense else single
        self._convolution = Convolution(self._cast(self._x), window.taps)
        if not self.is_dense:
            silence = np.zeros_like(start.output)
            flat = Weighting.of(Noise.plain(record.desired * 0, 1), silence)
            information = Information.of(record, flat, window, 0)
            self._inverse = information.preconditioner(np.full(self._shape, _VAGUE))

    def times(self, coefficients: Array) -> Array:
        output = self._convolution.times(coefficients[1:].reshape(self._shape))
        return np.asarray(output + coefficients[0].item())

    def solve(self, weights: Array, errors: Array, enough: float) -> Array:
        if self.is_dense:
            gram = gram_matrix(np.ones((len(errors), 1)), self._x, errors, weights)
            ridge = _RIDGE * gram.diagonal()[:-1].real.mean() + 1e-300
            step = np.linalg.solve(gram[:-1, :-1] + ridge * np.eye(len(gram) - 1), gram[:-1, -1])
            return np.append(step[0], step[1:].reshape(self._shape[::-1]).T)

        def inverse(vector: Array) -> Array:
            taps = self._inverse(vector[1:].reshape(self._shape))
            return np.asarray(np.append(vector[0] / self.count, taps) / weights.mean())

        return conjugate_gradients(
            lambda vector: self._correlated(weights * self.times(vector)),
            inverse,
            self._correlated(weights * errors),
            enough,
        )[0]

    def _correlated(self, values: Array) -> Array:
        return np.append(values.sum(), self._convolution.correlate(self._cast(values)))
