"""Solves a positive definite system that is known only by its products."""

from collections.abc import Callable

import numpy as np

from gmcc_cli.signals import Array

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
