"""A simulation as a figure for print. Lines differ in dashes or markers as well as colour."""

import math
from textwrap import fill
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from gmcc_cli.report.figures import PALETTE, figure
from gmcc_cli.report.simulation_axes import Y_LABELS, fixed_parameters, glossary, shown, wants_log_x
from gmcc_cli.report.terminal import printable
from gmcc_cli.simulation import CURVE_MEASURES, Panel, Results, Series

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKERS = "osD^vPX"
_SYMBOLS = {
    "alpha": "\N{GREEK SMALL LETTER ALPHA}",
    "lambda": "\N{GREEK SMALL LETTER LAMDA}",
    "eta": "\N{GREEK SMALL LETTER ETA}",
}


def plot_results(file: IO[bytes], path: str, results: Results) -> None:
    if results.measure == "gcim":
        with figure(file, path, size=(9, 4.2)) as drawing:
            drawing.suptitle(f"{printable(results.title)} ({results.panels[0].caption})")
            _draw_surface(drawing, results.series)
        return
    columns = min(len(results.panels), 2)
    rows = math.ceil(len(results.panels) / columns)
    legend_rows = math.ceil(max(len(results.lines(panel)) for panel in results.panels) / 2)
    size = (1 + 5.2 * columns, 0.3 + rows * (3.7 + 0.17 * legend_rows))
    with figure(file, path, size=size) as drawing:
        drawing.suptitle(fill(printable(results.title), 60 * columns))
        drawing.supxlabel(fill(glossary(results.series), 100 * columns), fontsize=7)
        for number, panel in enumerate(results.panels):
            axes = drawing.add_subplot(rows, columns, number + 1)
            name = f"({chr(ord('a') + number)}) {printable(panel.name)}: "
            axes.set_title(
                fill(name * (len(results.panels) > 1) + printable(panel.caption), 80), fontsize=9
            )
            _draw_panel(axes, panel, results)


def _draw_panel(axes: "Axes", panel: Panel, results: Results) -> None:
    lines = results.lines(panel)
    simulated = [line.name for line in lines if line.outcomes]
    handles = []
    for line in lines:
        number = simulated.index(line.predicts or line.name)
        style: dict[str, Any] = {"color": PALETTE[number % len(PALETTE)], "markersize": 4}
        if line.predicts:
            style |= {"linestyle": "--", "zorder": 3}
            if len(simulated) == 1:
                style["color"] = PALETTE[1]
        else:
            style["marker"] = _MARKERS[number % len(_MARKERS)]
            if results.measure in CURVE_MEASURES:
                gap = max(len(line.x) // 8, 1)
                style["markevery"] = (gap * (number + 1) // (len(simulated) + 1), gap)
        handles += axes.plot(line.x, shown(line.y, results.measure), **style)
    if wants_log_x(lines, results.measure):
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
    if results.measure in CURVE_MEASURES:
        axes.set_xlim(0, lines[0].x[-1])
    axes.set(xlabel=panel.x_label, ylabel=Y_LABELS[results.measure])
    runs = results.experiment.runs if results.experiment else 0
    labels = [_label(line, runs, results.measure != "divergence") for line in lines]
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16)}
    columns = 2 if max(map(len, labels)) <= 48 else 1
    axes.legend(handles, labels, ncols=columns, frameon=False, columnspacing=1, **place)


def _label(line: Series, runs: int, with_divergence: bool) -> str:
    parts = [printable(line.name)]
    is_classical = line.name.split()[0] in ("SA", "LMS", "LMF", "NLMS", "RLS")
    for word, value in fixed_parameters(line).items():
        if (
            value != "auto"
            and f" {word}=" not in line.name
            and (word in ("eta", "forgetting") or not is_classical)
        ):
            parts.append(f"{word}={value}")
    diverged = sum(outcome.diverged for outcome in line.outcomes)
    if diverged and with_divergence:
        parts.append(f"{diverged} of {runs * len(line.outcomes)} runs diverged")
    label = ", ".join(parts)
    for word, symbol in _SYMBOLS.items():
        label = label.replace(f" {word}=", f" {symbol}=")
    return label


def _draw_surface(drawing: "Figure", lines: list[Series]) -> None:
    x1, x2 = np.meshgrid(lines[0].x, lines[0].x)
    heights = np.array([line.y for line in lines])
    solid: Any = drawing.add_subplot(1, 2, 1, projection="3d")
    solid.plot_surface(x1, x2, heights, cmap="viridis", edgecolor="black", linewidth=0.15)
    solid.set(xlabel="x1", ylabel="x2")
    solid.locator_params(nbins=5)
    solid.view_init(elev=32, azim=-55)
    solid.set_box_aspect(None, zoom=0.9)
    flat = drawing.add_subplot(1, 2, 2)
    drawing.colorbar(flat.contourf(x1, x2, heights, 15, cmap="viridis"), label=Y_LABELS["gcim"])
    flat.set(xlabel="x1", ylabel="x2", aspect="equal")
