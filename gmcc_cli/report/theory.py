"""The theory's predictions, as tables in words and as JSON."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from gmcc_cli.core import ABBREVIATIONS, ALGORITHMS
from gmcc_cli.report.terminal import printable
from gmcc_cli.signals import Array
from gmcc_cli.theory import Prediction, Recommendation, Setting, Undefined, transient

if TYPE_CHECKING:
    from rich.console import Console

_SECTIONS = {
    "Steady-state excess mean square error (EMSE): the error above the noise": {
        "emse": "The paper's prediction (equation 56).",
        "emse_small_step": "Small-step approximation (equation 58).",
        "emse_gaussian": "Valid for larger steps too (equation 40).",
    },
    "Convergence time": {
        "iterations_to_converge": "Samples to within 1 dB of steady state.",
    },
    "Largest step size eta for which": {
        "eta_max_steady": "a steady state is predicted (equation 56)",
        "eta_max_initial": "the error falls at the start (equation 41)",
        "eta_max_monotone": "a monotonic fall is proved (Theorem 6)",
    },
}


def flags(setting: Setting) -> str:
    """The options with which `gmcc filter` runs this filter."""
    return (
        f"--algorithm gmcc --alpha {setting.kernel.alpha:g} --lambda {setting.kernel.lam:g} "
        f"--eta {setting.eta:g} --taps {setting.taps}"
    )


def document(
    setting: Setting, prediction: Prediction, advice: Recommendation | None
) -> dict[str, Any]:
    """Everything that `--json` holds."""
    values = {key: getattr(prediction, key) for section in _SECTIONS.values() for key in section}
    return {
        "format": 1,
        **_parameters(setting),
        "input_var": setting.input_var,
        "initial_error": setting.initial_error,
        "emse_floor": prediction.emse_floor,
        **values,
        "recommended": advice
        and {
            **_parameters(advice.best),
            "emse_gaussian": advice.emse,
            "iterations_to_converge": advice.iterations_to_converge,
            "lms_eta": advice.lms.eta,
            "lms_emse": advice.lms_emse,
            "gain_db": advice.gain_db,
            "flags": flags(advice.best),
        },
        "warnings": prediction.warnings,
    }


def _parameters(setting: Setting) -> dict[str, float]:
    kernel = setting.kernel
    return {"alpha": kernel.alpha, "lambda": kernel.lam, "eta": setting.eta, "taps": setting.taps}


def filter_name(setting: Setting, *, spelled_out: bool = False) -> str:
    kernel = setting.kernel
    row = ("plain", kernel.alpha, kernel.lam)
    name = next((word.upper() for word, known in ALGORITHMS.items() if known == row), "GMCC")
    name += f" ({ABBREVIATIONS[name]})" * spelled_out
    return f"{name}: alpha {kernel.alpha:g}, lambda {kernel.lam:g}, eta {setting.eta:.4g}"


def print_prediction(
    console: "Console", setting: Setting, noise: str, prediction: Prediction
) -> None:
    from rich.table import Table

    console.print(filter_name(setting, spelled_out=True), style="bold")
    console.print(f"{setting.taps} taps, in {printable(noise)}.")
    console.print(
        f"White input of variance {setting.input_var:g}; "
        f"weight error power {setting.initial_error:g} at the start."
    )
    for title, meanings in _SECTIONS.items():
        table = Table.grid(padding=(0, 0, 0, 1), pad_edge=True)
        table.add_column(width=23, style="dim", overflow="fold")
        table.add_column(min_width=12, style="bold", no_wrap=True)
        table.add_column()
        for key, meaning in meanings.items():
            value = getattr(prediction, key)
            table.add_row(key, "none" if value is None else _number(value), meaning)
        console.print(f"\n{title}")
        console.print(table)


def learning_curves(settings: list[Setting]) -> list[tuple[str, Array, Array]]:
    """For each filter that has one: its name, iterations, and weight error power in dB."""
    known = []
    for setting in settings:
        with suppress(Undefined):
            known.append((setting, transient(setting)))
    longest = max((curve.iterations_to_converge for _, curve in known), default=0)
    iterations = np.linspace(0, max(2.0 * longest, 100), 400)
    return [
        (filter_name(setting), iterations, 10 * np.log10(curve.at(iterations) / setting.input_var))
        for setting, curve in known
    ]


def print_learning(console: "Console", settings: list[Setting]) -> None:
    from rich.text import Text

    from gmcc_cli.report.charts import mark, print_chart

    if curves := learning_curves(settings):
        console.print("\nPredicted weight error power (dB)")
        print_chart(console, [curve[1:] for curve in curves], x_label="iteration", height=7)
        for number, (name, *_) in enumerate(curves if len(curves) > 1 else []):
            console.print(Text.assemble("  ", mark(number), " ", name))


def _number(value: float) -> str:
    return f"{value:,}" if isinstance(value, int) and value < 1e9 else f"{value:.5g}"


def print_recommendation(console: "Console", advice: Recommendation) -> None:
    console.print(f"\nBest for this noise is {filter_name(advice.best)}", style="bold")
    comparison = "No kernel lowers its EMSE at this convergence rate."
    if advice.best.kernel != advice.lms.kernel:
        comparison = (
            f"Its EMSE is {advice.emse:.4g}, {advice.gain_db:.1f} dB below the "
            f"{advice.lms_emse:.4g} of LMS with eta {advice.lms.eta:.3g}. That LMS converges in "
            f"about {_number(advice.lms_iterations_to_converge)} samples. This filter reaches the "
            f"same error in {_number(advice.iterations_to_match_lms)}, and converges in "
            f"{_number(advice.iterations_to_converge)}."
        )
    console.print(f"{comparison} To use it:\n")
    console.print(f"  gmcc filter {flags(advice.best)}", soft_wrap=True)
