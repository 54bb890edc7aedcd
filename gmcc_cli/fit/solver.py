"""Weighted least squares: (X^H diag(weights) X + ridge) step = gradient."""

from collections.abc import Callable

import numpy as np

from gmcc_cli.fit.regressors import Regressors
from gmcc_cli.signals.arrays import Array

LOADING = 1e-12
"""The share of its largest entry that is added to the normal matrix's diagonal."""
_MOST_ITERATIONS = 200
_PATIENCE = 6
"""The first few iterations go to the window's edges, and may gain little."""


def is_small(regressors: Regressors, operations: float = 5e8) -> bool:
    """Whether the normal equations can be gathered in about this many operations."""
    return regressors.size <= 48 or regressors.rows * regressors.size**2 <= operations


def normal_matrix(regressors: Regressors, weights: Array, ridge: float) -> Array:
    """The left-hand side, kept positive definite however poor the input."""
    matrix = regressors.gram(weights)
    diagonal = matrix.diagonal().real
    extra = np.full(len(matrix), ridge + LOADING * diagonal.max() + 1e-300)
    extra[0] -= ridge
    return np.asarray(matrix + np.diag(extra))


def solve(
    regressors: Regressors, weights: Array, ridge: float, gradient: Array, enough: float
) -> Array:
    """A long filter's step is iterated until less than `enough` squared error is left to gain."""
    if is_small(regressors):
        return np.linalg.solve(normal_matrix(regressors, weights, ridge), gradient)
    return _conjugate_gradients(regressors, weights, ridge, gradient, enough)


def _conjugate_gradients(
    regressors: Regressors, weights: Array, ridge: float, gradient: Array, enough: float
) -> Array:
    total = float(weights.sum(dtype=float))
    density = regressors.density[1]
    inverse = 1 / (total * (density + 1e-10) + ridge)

    def precondition(vector: Array) -> Array:
        taps = regressors.shape(regressors.taps_of(vector), inverse)
        return np.concatenate([vector[:1] / total, taps.ravel()])

    def multiply(vector: Array) -> Array:
        product = ridge * vector
        product[0] = 0
        return np.asarray(product + regressors.gram_times(weights, vector))

    step, left = np.zeros_like(gradient), gradient.copy()
    direction = precondition(left)
    alignment = np.vdot(left, direction).real
    gains: list[float] = []
    for _ in range(_MOST_ITERATIONS):
        product = multiply(direction)
        curvature = np.vdot(direction, product).real
        if not curvature > 0:
            break
        step += alignment / curvature * direction
        left -= alignment / curvature * product
        gains.append(alignment**2 / curvature)
        bent = precondition(left)
        before, alignment = alignment, np.vdot(left, bent).real
        recent = sum(gains[-_PATIENCE:]) if len(gains) >= _PATIENCE else np.inf
        # The weights are about to change, so there is no use in solving for them exactly.
        if min(alignment, recent) < max(enough, 1e-3 * sum(gains)):
            break
        direction = bent + alignment / before * direction
    return step


_PATIENCE = 3
"""One iteration may gain little before the next gains much."""


def conjugate_gradients(
    times: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    gradient: Array,
    enough: float,
    most_iterations: int = 40,
) -> Array:
    """The step for which times(step) = gradient, but for `enough` of the squared error."""
    step, left = np.zeros_like(gradient), gradient.copy()
    direction = precondition(left)
    alignment = np.vdot(left, direction).real
    gains: list[float] = []
    for _ in range(most_iterations):
        product = times(direction)
        curvature = np.vdot(direction, product).real
        if not curvature > 0:
            break
        step += alignment / curvature * direction
        left -= alignment / curvature * product
        gains.append(alignment**2 / curvature)
        bent = precondition(left)
        before, alignment = alignment, np.vdot(left, bent).real
        recent = sum(gains[-_PATIENCE:]) if len(gains) >= _PATIENCE else np.inf
        # The weights are about to change, so there is no use in solving for them exactly.
        if min(alignment, recent) < max(enough, 1e-3 * sum(gains)):
            break
        direction = bent + alignment / before * direction
    return step
