"""How a simulation's values are shown, alike on the terminal and in a plot."""

import numpy as np
from numpy.typing import ArrayLike

from gmcc_cli.core import ABBREVIATIONS
from gmcc_cli.signals import Array
from gmcc_cli.simulation import Case, Measure, Series

Y_LABELS: dict[Measure, str] = {
    "learning-curve": "weight error power (dB)",
    "misalignment": "normalized misalignment (dB)",
    "steady-state": "steady-state excess mean square error (dB)",
    "divergence": "probability of divergence",
    "gcim": "generalized correntropy induced metric (GCIM)",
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
    """The settings that are the same all along a simulated line."""
    first, *others = [_parameters(outcome.case) for outcome in series.outcomes] or [{}]
    return {key: text for key, text in first.items() if all(text == each[key] for each in others)}


def _parameters(case: Case) -> dict[str, str]:
    """The algorithm's settings as text. Those that follow the signals are "auto"."""
    settings = case.settings
    values = {} if case.nonlinearity else {"alpha": settings.alpha, "lambda": settings.lam}
    if settings.update == "recursive":
        values["forgetting"] = settings.forgetting
    else:
        values["eta"] = settings.eta
    return {
        key: "auto" if value is None else format(value, ".9g" if key == "forgetting" else ".3g")
        for key, value in values.items()
    }


def glossary(lines: list[Series]) -> str:
    """The abbreviations in the lines' names, spelled out."""
    words = dict.fromkeys(word for line in lines for word in line.name.split())
    return " ".join(f"{word}: {ABBREVIATIONS[word]}." for word in words if word in ABBREVIATIONS)
