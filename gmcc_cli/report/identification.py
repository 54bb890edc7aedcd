"""Prints `gmcc identify`'s report: the answer and its quality, a chart, then the settings."""

from textwrap import wrap
from typing import TYPE_CHECKING

import numpy as np

from gmcc_cli.core import Settings
from gmcc_cli.fit import Model, Output
from gmcc_cli.report.identification_rows import (
    Row,
    inverse_rows,
    quality_rows,
    setting_rows,
    system_rows,
)
from gmcc_cli.report.responses import Band, band, step_response, visible_taps, wants_step
from gmcc_cli.report.terminal import printable
from gmcc_cli.signals import frequency_unit, lag_text, time_unit

if TYPE_CHECKING:
    from rich.console import Console

_MOST_LISTED = 8
"""The most taps that are listed instead of charted."""
_CHART_HEIGHT, _CHART_RANGE_DB, _CHART_BANDS = 7, 60, 160
_FLAT_DB = 12
"""The least that a chart of gain spans, so that a flat response looks flat."""
_UNCERTAIN = 0.25
"""A slow response's gain gets a warning from this relative standard error."""


def print_model(console: "Console", model: Model, settings: Settings, view: str | None) -> None:
    """Prints the report. `view` is the response to chart; by default, the one that suits."""
    for number, output in enumerate(model.outputs):
        title = f"{', '.join(output.inputs)} -> {output.desired}"
        console.print("\n" * (number > 0) + printable(title), style="bold")
        found, rate = output.found, model.rate
        if found.algorithm == "model":
            _print_rows(console, quality_rows(found))
            continue
        is_listed = found.response.weights.size <= _MOST_LISTED
        suited = "step" if wants_step(output, rate) else "frequency"
        own = "frequency" if view == "inverse" else view or ("impulse" if is_listed else suited)
        shown = band(output, rate) if own == "frequency" else None
        inverse = inverse_rows(output, rate) if view == "inverse" else []
        _print_rows(console, inverse + system_rows(output, rate, shown) + quality_rows(found))
        console.print()
        if own == "impulse" and is_listed:
            _print_taps(console, output)
        else:
            _print_response(console, output, rate, own, shown)
        console.print()
        _print_rows(console, setting_rows(found, settings, rate))


def unsettled_warnings(output: Output, rate: float | None) -> list[str]:
    """A warning for each input whose steady gain is undetermined, with a test to measure it."""
    last_tap, warnings = output.found.response.lags[-1], []
    for i, (name, each) in enumerate(zip(output.inputs, output.dynamics, strict=True)):
        which, error = f" to {name}" * (len(output.inputs) > 1), output.gain_errors[i]
        if not each.has_settled:
            meaning = f"it has {1 - each.reached:.0%} to go, so the steady gain is extrapolated"
            if each.steady_gain is None:
                meaning = "it is still a ramp, as for an integrator, and shows no steady gain"
            elif output.is_cut[i]:
                meaning = "the taps end there, so the steady gain is only a guess"
            seen = lag_text(min(last_tap, output.lags_shown[i]), rate)
            remedy = "Give more --taps" if output.is_cut[i] else "Record for longer"
            warnings.append(
                f"The response{which} has not settled after {seen}: {meaning}. "
                f"{remedy} to see the rest."
            )
        elif error == np.inf or (each.is_slow and error > _UNCERTAIN * abs(each.steady_gain or 0)):
            warnings.append(
                f"The data do not settle the steady gain of the response{which}. To measure it, "
                f"step the input{' alone' * bool(which)}, hold it until the output levels off, "
                "then step it back."
            )
    return warnings


def _print_taps(console: "Console", output: Output) -> None:
    response, errors = output.found.response, output.found.standard_errors
    rows = [("Lag", "Weight", "Standard error" * (errors is not None))]
    for i, k in np.ndindex(response.weights.shape):
        name = f" of {printable(output.inputs[i])}" * (len(output.inputs) > 1)
        error = "" if errors is None else f"{errors[i, k]:.2g}"
        rows.append((f"{response.delay + k}{name}", f"{response.weights[i, k]: .5g}", error))
    _print_rows(console, rows)


def _print_response(
    console: "Console", output: Output, rate: float | None, view: str, shown: Band | None
) -> None:
    from rich.text import Text

    from gmcc_cli.report.charts import mark, print_chart

    response = output.found.response
    if shown is None:
        taps = visible_taps(response)
        x, curves = response.lags[taps], response.weights[:, taps]
        if view == "step":
            x, curves = step_response(response)
        size, unit = time_unit(abs(x).max(), rate)
        label = f"Time ({unit})"
        title = f"{view.capitalize()} response{', magnitude' * np.iscomplexobj(curves)}"
        curves = abs(curves) if np.iscomplexobj(curves) else curves
    else:
        is_ragged = shown.is_ragged
        x, curves = shown.frequencies, np.where(shown.is_excited, shown.gain_db, np.nan)
        if is_ragged:
            x, curves = shown.smoothed(_CHART_BANDS)
        curves = np.maximum(curves, np.fmax.reduce(curves, None) - _CHART_RANGE_DB)
        size, unit = frequency_unit(x[0] if shown.is_log else x[-1], rate)
        title = f"Gain (dB){', smoothed' * is_ragged}"
        label = f"Frequency ({unit})"
    names = [printable(name) for name in output.inputs] if len(curves) > 1 else []
    legend = (Text.assemble("   ", mark(i), " ", name) for i, name in enumerate(names))
    console.print(Text.assemble(f"  {title}", *legend))
    lines, is_log = [(x / size, curve) for curve in curves], bool(shown and shown.is_log)
    span = 0 if shown is None else _FLAT_DB
    print_chart(console, lines, x_label=label, log_x=is_log, height=_CHART_HEIGHT, least_span=span)


def _print_rows(console: "Console", rows: list[Row]) -> None:
    """Prints rows in padded columns. A rich table would add a tenth to a short run."""
    from rich.cells import cell_len, set_cell_size
    from rich.text import Text

    names, values, _ = zip(*rows, strict=True)
    widths = max(11, *map(cell_len, names)) + 3, max(9, *map(cell_len, values)) + 3
    for name, value, remark in rows:
        start = f"  {set_cell_size(name, widths[0])}{set_cell_size(value, widths[1])}"
        indent = cell_len(start)
        remark = f"\n{'':{indent}}".join(wrap(remark, max(console.width - indent, 10)))
        console.print(Text.assemble(start, (remark, "dim")) if remark else start.rstrip())
