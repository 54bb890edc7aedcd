"""A simulation on the terminal: for each panel, a chart and the table that is its legend."""

import math

import numpy as np
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gmcc_cli.report.charts import mark, print_chart
from gmcc_cli.report.simulation_axes import Y_LABELS, fixed_parameters, glossary, shown, wants_log_x
from gmcc_cli.report.terminal import printable
from gmcc_cli.simulation import CURVE_MEASURES, Experiment, Panel, Results, Series

_LINES_A_TABLE = 4
"""The most lines whose table fits in 80 columns."""


def print_results(console: Console, results: Results) -> None:
    console.print(printable(results.title), style="bold")
    experiment = results.experiment
    if experiment:
        console.print(_size(experiment))
    for panel in results.panels:
        lines = results.lines(panel)
        if experiment is None:
            middle = len(lines) // 2
            lines = lines[middle : middle + middle // 2 + 1 : max(middle // 8, 1)]
        name = f"{printable(panel.name)}: " if len(results.panels) > 1 else ""
        console.print(Text.assemble("\n", (name, "bold"), printable(panel.caption)))
        console.print(f"  {Y_LABELS[results.measure]}", style="dim")
        curves = [(line.x, shown(line.y, results.measure)) for line in lines]
        is_log = wants_log_x(lines, results.measure)
        print_chart(console, curves, x_label=panel.x_label, log_x=is_log)
        if experiment is None:
            console.print(_surface_table(lines))
        elif results.measure in CURVE_MEASURES:
            console.print(_curve_table(lines, experiment))
        else:
            for first in range(0, len(lines), _LINES_A_TABLE):
                console.print(_sweep_table(lines, first, panel, experiment))
    if abbreviations := glossary(results.series):
        console.print(f"\n{abbreviations}", style="dim")


def _size(experiment: Experiment) -> str:
    text = f"Runs: {experiment.runs:,}. Iterations: {experiment.iterations:,}"
    if experiment.measure != "divergence":
        text += f"; final values are means of the last {experiment.average_last:,}"
    return f"{text}. Seed: {experiment.seed}."


def _table(first: str, *headers: str | Text) -> Table:
    table = Table(box=None)
    table.add_column(first, overflow="fold")
    for header in headers:
        table.add_column(header, justify="right", overflow="fold")
    return table


def _labelled(number: int, name: str) -> Text:
    return Text.assemble(mark(number), " ", printable(name))


def _surface_table(lines: list[Series]) -> Table:
    middle = len(lines[0].x) // 2
    picks = np.unique(np.linspace(middle, len(lines[0].x) - 1, 5).round().astype(int))
    table = _table("", *(f"x1 = {x1:.3g}" for x1 in lines[0].x[picks]))
    for number, line in enumerate(lines):
        table.add_row(_labelled(number, f"x2 = {line.name}"), *(f"{y:.4f}" for y in line.y[picks]))
    return table


def _curve_table(lines: list[Series], experiment: Experiment) -> Table:
    parameters = [fixed_parameters(line) for line in lines]
    names = ("alpha", "lambda", "eta", "forgetting")
    columns = [name for name in names if any(name in each for each in parameters)]
    table = _table("", *columns, "final dB", "diverged")
    tail = lines[0].x > experiment.iterations - experiment.average_last
    for number, line in enumerate(lines):
        final = shown(line.y[tail].mean(), experiment.measure)
        diverged = [outcome.diverged for outcome in line.outcomes]
        table.add_row(
            _labelled(number, line.name),
            *(parameters[number].get(name, "") for name in columns),
            "-" if math.isnan(final) else f"{final:.1f}",
            *(Text(f"{n} of {experiment.runs}", "bold red" if n else "") for n in diverged),
        )
    return table


def _sweep_table(lines: list[Series], first: int, panel: Panel, experiment: Experiment) -> Table:
    lines = lines[first : first + _LINES_A_TABLE]
    table = _table(panel.x_label, *(_labelled(n, line.name) for n, line in enumerate(lines, first)))
    for point, x in enumerate(lines[0].x):
        cells = []
        for line in lines:
            cell = Text("-" if math.isnan(line.y[point]) else f"{line.y[point]:.4g}")
            diverged = line.outcomes[point].diverged if line.outcomes else 0
            if diverged and experiment.measure != "divergence":
                cell.append(f" ({diverged} diverged)", "bold red")
            cells.append(cell)
        table.add_row(f"{x:g}", *cells)
    return table
