"""A fitted filter's impulse and frequency responses, its residual and its learning curve."""

from typing import IO, TYPE_CHECKING, Any

import numpy as np

from gmcc_cli.fit.identification import Identification
from gmcc_cli.fit.model import Model, Output
from gmcc_cli.report.figures import BLUE, GREY, MOST_PANELS, VERMILION, figure, time_axis
from gmcc_cli.report.terminal import printable
from gmcc_cli.signals.arrays import Array, frequencies, power, power_of_two, spectrum
from gmcc_cli.signals.scale import scattered

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 20_000
_RIVAL_STYLE: dict[str, Any] = {"color": GREY, "linewidth": 0.8}


def plot_model(file: IO[bytes], path: str, model: Model) -> None:
    outputs = model.outputs[:MOST_PANELS]
    with figure(file, path, size=(10, 6 * len(outputs))) as drawing:
        parts = drawing.subfigures(len(outputs), squeeze=False).ravel()
        for output, part in zip(outputs, parts, strict=True):
            learned = output.found.learning_errors
            panels = part.subplot_mosaic("IF\nRR" if learned is None else "IF\nRL")
            part.suptitle(printable(f"{', '.join(output.inputs)} → {output.desired}"))
            _draw_impulse(panels["I"], output)
            _draw_frequency(panels["F"], output, model.rate)
            _draw_residual(panels["R"], output.found, model.rate)
            if learned is not None:
                _draw_learning(panels["L"], learned, model.rate)


def _rival(output: Output) -> Array | None:
    """Least squares' weights, where a single real response leaves room to draw them."""
    is_simple = len(output.inputs) == 1 and np.isrealobj(output.found.response.weights)
    return output.found.least_squares_weights if is_simple else None


def _draw_impulse(axes: "Axes", output: Output) -> None:
    response, errors = output.found.response, output.found.standard_errors
    marker = "o" if response.taps <= 64 else ""
    lines, labels, plain = [], [], _rival(output)
    if plain is not None:
        lines += axes.plot(response.lags, plain[0], marker=marker, markersize=2, **_RIVAL_STYLE)
        labels.append("least squares")
    for i, (name, weights) in enumerate(zip(output.inputs, response.weights, strict=True)):
        (line,) = axes.plot(response.lags, weights.real, marker=marker, markersize=3, linewidth=0.9)
        lines.append(line)
        labels.append(printable(name) if plain is None else "gmcc")
        if np.iscomplexobj(weights):
            lines += axes.plot(response.lags, weights.imag, "--", color=line.get_color())
            labels.append(f"{printable(name)}, imaginary")
        elif errors is not None and marker:
            low, high = weights - 2 * errors[i], weights + 2 * errors[i]
            axes.fill_between(response.lags, low, high, color=line.get_color(), alpha=0.2, lw=0)
    if 1 < len(lines) <= MOST_PANELS:
        axes.legend(lines, labels)
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    axes.set(title="Impulse response", xlabel="Lag (samples)", ylabel="Weight")


def _draw_frequency(axes: "Axes", output: Output, rate: float | None) -> None:
    size = power_of_two(max(2 * output.found.response.taps, 1024))
    for weights, style in (_rival(output), _RIVAL_STYLE), (output.found.response.weights, {}):
        if weights is not None:
            gains = power(spectrum(weights, size, 1))
            places = frequencies(gains.shape[1], size) * (rate or 1)
            order, floor = np.argsort(places), 1e-10 * gains.max() or 1e-300
            axes.plot(places[order], 10 * np.log10(np.maximum(gains[:, order].T, floor)), **style)
    unit = "Hz" if rate else "cycles a sample"
    axes.set(
        title="Frequency response", xlabel=f"Frequency ({unit})", ylabel="Gain (dB)", xmargin=0
    )


def _draw_residual(axes: "Axes", found: Identification, rate: float | None) -> None:
    """Large errors are drawn on a log scale, or the outliers would flatten the rest."""
    rows = scattered(len(found.residual), _MOST_POINTS)
    errors, time = found.residual[rows], time_axis(axes, rows, rate)
    is_outlier = found.kernel.is_outlier(errors)
    axes.plot(time[~is_outlier], errors.real[~is_outlier], color=BLUE, linewidth=0.5)
    if is_outlier.any():
        label = f"outliers ({100 * found.outlier_share:.3g}%)"
        marked = time[is_outlier], errors.real[is_outlier]
        axes.plot(*marked, ".", color=VERMILION, markersize=3, label=label)
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0)
        if np.abs(marked[1]).max() > 10 * found.kernel.beta:
            axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(found.kernel.beta)))
            axes.yaxis.set_major_formatter("{x:g}")
    part = ", real part" if np.iscomplexobj(errors) else ""
    axes.set(title="Residual", ylabel=f"Error{part}", xmargin=0)


def _draw_learning(axes: "Axes", errors: Array, rate: float | None) -> None:
    length = max(len(errors) // 200, min(8, len(errors)))
    squares = power(errors[: len(errors) // length * length]).reshape(-1, length)
    known = np.flatnonzero((squares > 0).any(1))
    medians = np.nanmedian(np.where(squares > 0, squares, np.nan)[known], axis=1)
    axes.plot(time_axis(axes, (known + 0.5) * length, rate), 10 * np.log10(medians))
    axes.set(title="Learning curve", ylabel="Median squared error (dB)", xmargin=0)
