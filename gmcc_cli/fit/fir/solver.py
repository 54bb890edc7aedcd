"""Preconditioned conjugate gradients, for a positive definite matrix known by its products."""

from collections.abc import Callable

import numpy as np

from gmcc_cli.signals import Array

_PATIENCE = 3
"""The error left is estimated from the fall of the objective over this many iterations."""
_FORCING = 1e-3
"""The weights change after each solve, so it need only cut the error to this share."""


def conjugate_gradients(
    times: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    gradient: Array,
    enough: float,
    most_iterations: int = 40,
    most_error: float = np.inf,
) -> tuple[Array, float]:
    """The step s that solves A s = gradient, and an estimate of the error e^H A e that is left.

    It stops once that is below both `enough` and `most_error`. The products may be in single
    precision, so each direction is made conjugate to all earlier ones, and the step along it is an
    exact line search: the objective never rises.
    """
    step, residual = np.zeros_like(gradient), gradient.copy()
    direction = precondition(residual)
    error, gains = float(np.vdot(residual, direction).real), list[float]()
    earlier: list[tuple[Array, Array]] = []
    for _ in range(most_iterations):
        product = times(direction)
        slope, curvature = np.vdot(direction, residual).real, np.vdot(direction, product).real
        if not 0 < curvature < np.inf or not np.isfinite(slope):
            break
        step += slope / curvature * direction
        residual -= slope / curvature * product
        gains.append(float(slope**2 / curvature))
        search = precondition(residual)
        recent = sum(gains[-_PATIENCE:]) if len(gains) >= _PATIENCE else np.inf
        error = min(float(np.vdot(residual, search).real), recent)
        if error < min(max(enough, _FORCING * sum(gains)), most_error):
            break
        earlier.append((direction, product / curvature))
        direction = search
        for old, image in earlier:
            direction = direction - np.vdot(image, direction) * old
    return step, error
