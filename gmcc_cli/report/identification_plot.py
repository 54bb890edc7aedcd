"""A fitted filter: on the left its response in time and its fit, on the right in frequency."""

from typing import IO, TYPE_CHECKING

import numpy as np

from gmcc_cli.fit import Identification, Model, Output
from gmcc_cli.lti import Powers, rise
from gmcc_cli.report.figures import (
    BLACK,
    BLUE,
    GREY,
    MOST_PANELS,
    VERMILION,
    figure,
    legend_above,
    time_axis,
)
from gmcc_cli.report.frequency_plot import (
    LEAST_SQUARES_STYLE,
    draw_frequency,
    least_squares_response,
)
from gmcc_cli.report.responses import step_response, visible_taps, wants_step
from gmcc_cli.report.terminal import printable
from gmcc_cli.signals import (
    Array,
    lag_text,
    moving_sum,
    pieces,
    power,
    power_of_two,
    rounded,
    scattered,
    spectrum,
    welch,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 20_000
_MOST_TURNS = 80
"""Two curves that turn more often than this across a panel blur into one band."""


def plot_model(file: IO[bytes], path: str, model: Model) -> None:
    outputs, rate = model.outputs[:MOST_PANELS], model.rate
    found = outputs[0].found
    layout = ["M", "R"] if found.algorithm == "model" else ["TG", "MP", "RC"]
    layout += ["LL"] * (found.learning_errors is not None)
    layout += ["NN"] * (found.powers_gain_db is not None)
    with figure(file, path, size=(11, 2.5 * len(layout) * len(outputs))) as drawing:
        parts = drawing.subfigures(len(outputs), squeeze=False).ravel()
        for output, part in zip(outputs, parts, strict=True):
            panels = part.subplot_mosaic(";".join(layout))
            part.suptitle(printable(f"{', '.join(output.inputs)} → {output.desired}"))
            _draw_fit(panels["M"], output, rate)
            _draw_residual(panels["R"], output.found, rate)
            if "T" in panels:
                draw_response = _draw_step if wants_step(output, rate) else _draw_impulse
                draw_response(panels["T"], output, rate)
                draw_frequency(panels["G"], panels["P"], panels["C"], output, rate)
            if (learned := output.found.learning_errors) is not None:
                _draw_learning(panels["L"], learned, rate)
            if powers := "N" in panels and output.found.response.powers:
                _draw_curve(panels["N"], output, powers)


def _draw_curve(axes: "Axes", output: Output, powers: Powers) -> None:
    """Draws each input's nonlinearity, at the frequency where the output is strongest."""
    linear, is_complex = output.found.response.weights, np.iscomplexobj(powers.weights)
    inputs, size = (
        np.linspace(powers.low, powers.high, 200),
        power_of_two(max(linear.shape[1], 256)),
    )
    for i, terms in enumerate(powers.terms(inputs).swapaxes(0, 1)):
        gains = spectrum(np.vstack([linear[i] * powers.scale[i], powers.weights[i]]), size, 1)
        gains = gains[:, np.argmax(power(terms @ gains).sum(0) * welch(output.x[:, i], size))]
        largest = gains[np.argmax(np.abs(gains))]
        turn = np.exp(-1j * np.angle(largest)) * (np.sign(largest.real) or 1)
        curves = np.column_stack([terms @ gains, terms[:, 0] * gains[0]]) * turn
        curve, straight = (np.abs(curves) if is_complex else curves.real).T
        (line,) = axes.plot(inputs[:, i], curve, label=printable(output.inputs[i]))
        axes.plot(
            inputs[:, i], straight, ":", color=line.get_color(), label="linear part" * (not i)
        )
    part = " magnitude" * is_complex
    axes.set(xlabel=f"Input{part}", ylabel=f"Output{part or ' change'}", xmargin=0)
    axes.set_title("Nonlinearity", loc="left")
    legend_above(axes)


def _draw_step(axes: "Axes", output: Output, rate: float | None) -> None:
    lags, steps = step_response(output.found.response)
    time = time_axis(axes, lags, rate, "Time after a unit step")
    lines, labels = [], []
    for name, step, found in zip(output.inputs, steps, output.dynamics, strict=True):
        lines += axes.plot(time, step)
        labels.append(printable(name))
        gain, dead_time, time_constant, _ = found
        if gain is not None and dead_time is not None and time_constant is not None:
            curve = gain * rise(lags, dead_time, time_constant)
            lines += axes.plot(time, curve, "--", color=BLACK, linewidth=0.7)
            times = lag_text(round(dead_time, 1), rate), lag_text(time_constant, rate)
            labels.append(
                f"first order: gain {rounded(gain)}\ndead time {times[0]}\ntime constant {times[1]}"
            )
    unsettled = zip(output.lags_shown, output.dynamics, strict=True)
    seen = min((shown for shown, each in unsettled if not each.has_settled), default=lags[-1])
    if seen < lags[-1]:
        axes.axvspan(time[lags >= seen][0], time[-1], color=GREY, alpha=0.2, linewidth=0)
        axes.set_title("grey: beyond the record", loc="right", fontsize=8)
    if 1 < len(lines) <= MOST_PANELS:
        axes.legend(lines, labels)
    axes.set(ylabel=printable(output.desired), xmargin=0)
    axes.set_title("Step response", loc="left")


def _draw_impulse(axes: "Axes", output: Output, rate: float | None) -> None:
    response, errors = output.found.response, output.found.standard_errors
    shown = visible_taps(response)
    marker = "o" if shown.stop <= 64 else ""
    lags = time_axis(axes, response.lags[shown], None if marker else rate, "Lag")
    lines, labels, plain = [], [], least_squares_response(output)
    if plain is not None:
        lines += axes.plot(
            lags, plain.weights[0, shown], marker=marker, markersize=2, **LEAST_SQUARES_STYLE
        )
        labels.append("least squares")
    for i, (name, weights) in enumerate(
        zip(output.inputs, response.weights[:, shown], strict=True)
    ):
        (line,) = axes.plot(lags, weights.real, marker=marker, markersize=3, linewidth=0.9)
        lines.append(line)
        labels.append(printable(name) if plain is None else "gmcc")
        if np.iscomplexobj(weights):
            lines += axes.plot(lags, weights.imag, "--", color=line.get_color())
            labels.append(f"{printable(name)}, imaginary")
        elif errors is not None and marker:
            low, high = weights - 2 * errors[i, shown], weights + 2 * errors[i, shown]
            axes.fill_between(lags, low, high, color=line.get_color(), alpha=0.2, lw=0)
    if 1 < len(lines) <= MOST_PANELS:
        axes.legend(lines, labels, loc="upper right" if marker == "" else "best")
    if marker:
        axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    if reach := 2 * np.abs(response.weights).max():  # Least squares' taps may be far larger.
        axes.set_ylim(*np.clip(axes.get_ylim(), -reach, reach))
    axes.set(ylabel="Weight")
    axes.set_title("Impulse response", loc="left")


def _draw_fit(axes: "Axes", output: Output, rate: float | None) -> None:
    predicted = output.found.output.real
    rows = _rows_to_draw(predicted)
    time, measured = time_axis(axes, rows, rate), output.d.real[rows]
    axes.plot(time, measured, color=GREY, linewidth=1.8, label="measured")
    axes.plot(time, predicted[rows], color=BLUE, linewidth=0.9, label="predicted")
    is_outlier = output.found._is_outlier(output.found.residual[rows])
    inliers = np.append(measured[~is_outlier], predicted[rows])
    low, high = np.fmin.reduce(inliers), np.fmax.reduce(inliers)
    if high > low:  # Outliers may run off the panel.
        axes.set_ylim(low - 0.15 * (high - low), high + 0.15 * (high - low))
    part = ", real part" if np.iscomplexobj(output.d) else ""
    axes.set(ylabel=printable(output.desired) + part, xmargin=0)
    axes.ticklabel_format(useOffset=False)
    is_whole = rows[-1] - rows[0] > 0.99 * len(predicted) - 2
    if not is_whole:  # A short stretch of a long recording has long labels.
        axes.locator_params("x", nbins=5)
    axes.set_title("Fit" if is_whole else "Fit, strongest stretch", loc="left")
    legend_above(axes)


def _rows_to_draw(signal: Array) -> Array:
    """The rows to draw: all of a slow signal, or a short, strong stretch of a fast one."""
    known = ~np.isnan(signal)
    mean = np.where(known, signal, 0).sum() / (np.count_nonzero(known) or 1)
    centred = np.where(known, signal - mean, 0)
    is_above = centred > 0
    if np.count_nonzero(is_above[1:] != is_above[:-1]) <= 2 * _MOST_TURNS:
        return scattered(len(signal), _MOST_POINTS)
    part = max(pieces(len(signal)), key=lambda rows: power(centred[rows]).sum())
    centred, turns = centred[part], np.flatnonzero(np.diff(is_above[part]))
    if len(turns) <= _MOST_TURNS // 2:
        return np.asarray(part.start + scattered(len(centred), _MOST_POINTS))
    reach = len(centred) * _MOST_TURNS // len(turns) // 2
    middle = np.searchsorted(turns, np.argmax(moving_sum(centred**2, reach, reach)))
    first = np.clip(middle - _MOST_TURNS // 4, 0, len(turns) - 1 - _MOST_TURNS // 2)
    start, stop = turns[first], turns[first + _MOST_TURNS // 2]
    return np.asarray(part.start + start + scattered(stop - start, _MOST_POINTS))


def _draw_residual(axes: "Axes", found: Identification, rate: float | None) -> None:
    """Draws the residual, with large errors on a log scale so that the rest stay visible."""
    rows = scattered(len(found.residual), _MOST_POINTS)
    errors, time = found.residual[rows], time_axis(axes, rows, rate)
    is_outlier = found._is_outlier(errors)
    axes.plot(time[~is_outlier], errors.real[~is_outlier], color=BLUE, linewidth=0.5)
    if is_outlier.any():
        label = f"outliers ({100 * found.outlier_share:.3g}%)"
        label += " and distortion" * bool(found._distortion)
        marked = time[is_outlier], errors.real[is_outlier]
        axes.plot(*marked, ".", color=VERMILION, markersize=3, label=label)
        legend_above(axes)
        if np.abs(marked[1]).max() > 10 * found.kernel.beta:
            axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(found.kernel.beta)))
            axes.yaxis.set_major_formatter("{x:g}")
    axes.set(ylabel=f"Error{', real part' * np.iscomplexobj(errors)}", xmargin=0)
    axes.set_title("Residual", loc="left")


def _draw_learning(axes: "Axes", errors: Array, rate: float | None) -> None:
    length = max(len(errors) // 200, min(8, len(errors)))
    squares = power(errors[: len(errors) // length * length]).reshape(-1, length)
    known = np.flatnonzero((squares > 0).any(1))
    medians = np.nanmedian(np.where(squares > 0, squares, np.nan)[known], axis=1)
    axes.plot(time_axis(axes, (known + 0.5) * length, rate), 10 * np.log10(medians))
    axes.set(ylabel="Median squared error (dB)", xmargin=0)
    axes.set_title("Learning curve", loc="left")
