"""What `gmcc identify` found, how far to trust it, and what it chose."""

import math
from textwrap import wrap
from typing import TYPE_CHECKING

import numpy as np

from gmcc_cli.core import Settings
from gmcc_cli.fit import Model, Output
from gmcc_cli.lti import Dynamics
from gmcc_cli.report.responses import Band, band, is_audio, step_response, visible_taps, wants_step
from gmcc_cli.report.terminal import printable
from gmcc_cli.report.wording import duration
from gmcc_cli.signals import (
    Array,
    centre,
    deviation,
    frequency_text,
    frequency_unit,
    lag_text,
    rounded,
    time_unit,
)

if TYPE_CHECKING:
    from rich.console import Console

Row = tuple[str, str, str]
"""A name, its value and a remark."""
_MOST_LISTED = 8
"""So few taps are read more easily than their chart."""
_CHART_HEIGHT, _CHART_RANGE_DB, _CHART_BANDS = 7, 60, 160
_FLAT_DB = 12
"""The least that a chart of gain spans, so that a flat response looks flat."""
_POOR_FIT, _TREND_STEP = 80, 0.2
"""A poor fit is owed to a trend if what is left moves so little of its size from row to row."""


def print_model(console: "Console", model: Model, settings: Settings, view: str | None) -> None:
    """`view` names the response to chart. Without it, each output gets the one that suits it."""
    for number, output in enumerate(model.outputs):
        title = f"{', '.join(output.inputs)} -> {output.desired}"
        console.print("\n" * (number > 0) + printable(title), style="bold")
        is_listed = output.found.response.weights.size <= _MOST_LISTED
        suited = "step" if wants_step(output, model.rate) else "frequency"
        own = view or ("impulse" if is_listed else suited)
        shown = band(output, model.rate) if own == "frequency" else None
        _print_rows(console, _answers(output, model.rate, shown) + _quality(output))
        console.print()
        if own == "impulse" and is_listed:
            _print_taps(console, output)
        else:
            _print_response(console, output, model.rate, own, shown)
        console.print()
        _print_rows(console, _choices(output, settings.resolved(), model.rate))


def unsettled_warnings(output: Output, rate: float | None) -> list[str]:
    """For each input whose step response is still moving where the record or the taps end."""
    last_tap, warnings = output.found.response.lags[-1], []
    for name, each, shown, is_cut in zip(
        output.inputs, output.dynamics, output.lags_shown, output.is_cut, strict=True
    ):
        if each.has_settled:
            continue
        subject = f"The response to {name}" if len(output.inputs) > 1 else "The response"
        if each.steady_gain is None:
            meaning = "it is still a ramp, as in a system that integrates, and shows no steady gain"
        elif is_cut:
            meaning = "the taps end there, so the steady gain is only a guess"
        else:
            meaning = f"it has {1 - each.reached:.0%} to go, so the steady gain is extrapolated"
        warnings.append(
            f"{subject} has not settled after {lag_text(min(last_tap, shown), rate)}: {meaning}. "
            f"{'Give more --taps' if is_cut else 'Record for longer'} to see the rest."
        )
    return warnings


def _answers(output: Output, rate: float | None, shown: Band | None) -> list[Row]:
    if not output.found.explains:
        return [("Response", "none", "the input explains nothing")]
    rows: list[Row] = []
    for i, (name, each) in enumerate(zip(output.inputs, output.dynamics, strict=True)):
        if len(output.inputs) > 1:
            rows.append((f"From {printable(name)}", "", ""))
        own = [] if shown is None else _peak(i, shown, rate)
        if each.is_slow or shown is None or not is_audio(rate):
            own += _dynamics(each, 0 if output.is_cut[i] else output.gain_errors[i], rate)
        if not each.is_slow and each.dead_time is not None:
            lag = f"lag {each.dead_time:.0f}" if rate else ""
            own.append(("Begins at", lag_text(each.dead_time, rate), lag))
        indent = "  " * (len(output.inputs) > 1)
        rows += [(indent + label, value, remark) for label, value, remark in own]
    return rows


def _dynamics(found: Dynamics, gain_error: float, rate: float | None) -> list[Row]:
    rows: list[Row] = []
    if found.steady_gain is not None:
        remarks = ["extrapolated"] * (not found.has_settled)
        remarks += [f"standard error {gain_error:.2g}"] * bool(gain_error)
        rows.append(("Steady gain", rounded(found.steady_gain), "; ".join(remarks)))
    elif not found.has_settled:
        rows.append(("Steady gain", "none", "a step sets off a ramp"))
    if found.is_slow and found.dead_time is not None:
        rows.append(("Dead time", lag_text(round(found.dead_time, 1), rate), ""))
    if found.time_constant is not None:
        remark = "of the nearest first-order curve"
        rows.append(("Time constant", lag_text(found.time_constant, rate), remark))
    return rows


def _peak(i: int, shown: Band, rate: float | None) -> list[Row]:
    if not shown.is_excited[i].any():
        return []
    gains = shown.gain_db[i]
    best = np.argmax(np.where(shown.is_excited[i], gains, -np.inf))
    place = frequency_text(shown.frequencies[best], rate)
    return [("Peak gain", f"{gains[best]:+z.1f} dB", f"at {place}")]


def _quality(output: Output) -> list[Row]:
    found = output.found
    own, plain = found.fit, found.least_squares_fit
    fit, outliers = "on samples held back", ""
    if _percent(own.inlier_percent) != _percent(own.percent):
        fit = "held back, outliers aside"
        outliers = (
            f"with them, fit {_percent(own.percent)}; least squares {_percent(plain.percent)}"
        )
    fit += f"; least squares {_percent(plain.inlier_percent)}"
    rows = [("Fit", _percent(own.inlier_percent), fit)]
    if (
        found.explains
        and found.algorithm == "batch"
        and own.inlier_percent < _POOR_FIT
        and _is_trend(found.residual)
    ):
        rows.append(("Left over", "a trend", "taken for noise, and it lowers the fit"))
    return [*rows, ("Outliers", f"{100 * found.outlier_share:.3g}%", outliers)]


def _is_trend(residual: Array) -> bool:
    steps = residual[1:] - residual[:-1]
    return deviation(steps) < _TREND_STEP * deviation(residual - centre(residual))


def _choices(output: Output, given: Settings, rate: float | None) -> list[Row]:
    found, response = output.found, output.found.response
    kernel, taps, delay = found.kernel, response.taps, response.delay

    def why(setting: object, reason: str, bare: str | None = None) -> str:
        return "as given" if setting is not None else (given.is_adaptive and bare) or reason

    shape = "the noise is near Gaussian" if found.outlier_share < 0.002 else "suits spiky noise"
    if kernel.alpha != 2:
        shape = "the noise is bounded" if kernel.alpha > 2 else "the noise has heavy tails"
    width = (
        f"errors beyond about {kernel.beta:.2g} are ignored" if kernel.lam else "rejects nothing"
    )
    earlier = why(given.delay, "earlier lags explain nothing", "a named algorithm looks for none")
    is_carried = found.explains and response.lags[-1] > max(output.lags_shown)
    later = "its decay, carried past the record" if is_carried else "later lags explain nothing"
    rows = [
        ("Taps", f"{taps}{duration(taps, rate)}", why(given.taps, later)),
        ("Delay", f"{delay}{duration(delay, rate)}", earlier),
    ]
    if response.drift_ppm:
        reason = why(given.drift_ppm, "the two clocks run at different speeds")
        rows.append(("Drift", f"{response.drift_ppm:+.2f} ppm", reason))
    if response.carrier:
        offset = frequency_text(response.carrier, rate)
        rows.append(("Carrier", offset, "the desired signal is tuned this far from the input"))
    if not given.is_adaptive:
        rows.append(("Offset", f"{response.offset:.4g}", "the level that is left with no input"))
    rows.append(("Alpha", f"{kernel.alpha:g}", why(given.alpha, shape, "the usual shape")))
    rows.append(("Lambda", f"{kernel.lam:.4g}", width))
    if found.correntropy is not None:
        share = f"{_percent(100 * found.similarity)} of a perfect fit's"
        rows.append(("Correntropy", f"{found.correntropy:.4g}", share))
    if found.eta is not None:
        rows.append(("Eta", f"{found.eta:.3g}", why(given.eta, "follows the input's power")))
    method = "as given" if given.is_adaptive else "fits the whole recording at once"
    return [*rows, ("Algorithm", found.algorithm, method)]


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


def _percent(value: float) -> str:
    if math.isnan(value):
        return "unknown"
    return f"{value:z.1f}%" if value > -1000 else "below -1000%"


def _print_rows(console: "Console", rows: list[Row]) -> None:
    """Padded here: loading and laying out a table of rich's takes a tenth of a short run."""
    from rich.cells import cell_len, set_cell_size
    from rich.text import Text

    names, values, _ = zip(*rows, strict=True)
    widths = max(13, *map(cell_len, names)) + 3, max(9, *map(cell_len, values)) + 3
    for name, value, remark in rows:
        start = f"  {set_cell_size(name, widths[0])}{set_cell_size(value, widths[1])}"
        indent = cell_len(start)
        remark = f"\n{'':{indent}}".join(wrap(remark, max(console.width - indent, 10)))
        console.print(Text.assemble(start, (remark, "dim")) if remark else start.rstrip())
