"""How a simulation's values are shown, alike on the terminal and in a plot."""

import numpy as np
from numpy.typing import ArrayLike

from gmcc_cli.signals import Array
from gmcc_cli.simulation import Measure, Series

Y_LABELS: dict[Measure, str] = {
    "learning-curve": "weight error power (dB)",
    "steady-state": "steady-state EMSE (dB)",
    "divergence": "probability of divergence",
    "gcim": "GCIM",
}


def shown(values: ArrayLike, measure: Measure) -> Array:
    """The values in the units of `Y_LABELS`."""
    if measure in ("divergence", "gcim"):
        return np.asarray(values)
    return np.asarray(10 * np.log10(np.maximum(values, 1e-100)))


def wants_log_x(lines: list[Series], measure: Measure) -> bool:
    """Whether a sweep covers so many decades that a linear axis would crowd it."""
    x = lines[0].x
    return measure in ("steady-state", "divergence") and bool(0 < 50 * x[0] <= x[-1])


def fixed_parameters(series: Series) -> dict[str, str]:
    """Those of alpha, lambda and eta that are the same all along a simulated line."""
    cases = [outcome.case for outcome in series.outcomes]
    taken = {
        "alpha": {case.kernel.alpha for case in cases},
        "lambda": {case.kernel.lam for case in cases},
        "eta": {case.eta for case in cases},
    }
    return {name: f"{values.pop():.3g}" for name, values in taken.items() if len(values) == 1}
