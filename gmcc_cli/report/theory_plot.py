"""The theory's predictions as a figure: the learning curve, and the EMSE against the step."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import IO, TYPE_CHECKING

import numpy as np

from gmcc_cli.report.figures import GREY, figure
from gmcc_cli.report.terminal import printable
from gmcc_cli.report.theory import learning_curves
from gmcc_cli.theory import Setting, Undefined, steady_excess

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DASHES = ("-", "--", ":")
_FORMULAS: dict[str, Callable[[Setting], float]] = {
    "valid for larger steps too (equation 40)": steady_excess,
    "the paper's prediction (equation 56)": Setting.emse,
    "small-step approximation (equation 58)": Setting.emse_small_step,
}


def plot_prediction(file: IO[bytes], path: str, settings: list[Setting], noise: str) -> None:
    """Draws the learning curve of each filter, and the steady state of the last."""
    with figure(file, path, size=(10, 4)) as drawing:
        drawing.suptitle(f"{settings[0].taps} taps, {printable(noise)}")
        _draw_learning(drawing.add_subplot(1, 2, 1), settings)
        _draw_steady(drawing.add_subplot(1, 2, 2), settings[-1])


def _draw_learning(axes: "Axes", settings: list[Setting]) -> None:
    axes.set(title="Predicted learning curve", xlabel="iteration", ylabel="weight error power (dB)")
    curves = learning_curves(settings)
    if not curves:
        axes.text(0.5, 0.5, "No curve: see the warnings.", ha="center", transform=axes.transAxes)
        return
    for (name, iterations, level), dashes in zip(curves, _DASHES, strict=False):
        axes.plot(iterations, level, dashes, label=name)
    axes.legend()


def _draw_steady(axes: "Axes", setting: Setting) -> None:
    steps = setting.eta * np.geomspace(0.05, 20, 31)
    for (label, formula), dashes in zip(_FORMULAS.items(), _DASHES, strict=True):
        levels = np.full(len(steps), np.nan)
        for index, eta in enumerate(steps):
            with suppress(Undefined):
                levels[index] = 10 * np.log10(formula(replace(setting, eta=eta)))
        axes.plot(steps, levels, dashes, label=label)
    axes.axvline(setting.eta, color=GREY, label=f"this filter: eta {setting.eta:.4g}")
    title = f"Steady state for alpha {setting.kernel.alpha:g}, lambda {setting.kernel.lam:g}"
    axes.set(
        title=title, xlabel="step size eta", ylabel="excess mean square error (dB)", xscale="log"
    )
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.legend()
