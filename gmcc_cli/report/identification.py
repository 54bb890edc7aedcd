"""What `gmcc identify` found, why it chose so, and how well that fits."""

import math
from typing import TYPE_CHECKING

import numpy as np

from gmcc_cli.core.settings import Settings
from gmcc_cli.fit.model import Model, Output
from gmcc_cli.report.terminal import printable
from gmcc_cli.report.wording import counted, duration

if TYPE_CHECKING:
    from rich.console import Console

Row = tuple[str, ...]
_MOST_LISTED = 8


def print_model(console: "Console", model: Model, settings: Settings) -> None:
    for number, output in enumerate(model.outputs):
        title = f"{', '.join(output.inputs)} -> {output.desired}"
        console.print("\n" * (number > 0) + printable(title), style="bold")
        _print_rows(console, _choices(output, settings.resolved(), model.rate), dim=2)
        _print_taps(console, output)
        _print_quality(console, output)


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
    rows = [
        ("Taps", f"{taps}{duration(taps, rate)}", why(given.taps, "more would only fit the noise")),
        (
            "Delay",
            f"{delay}{duration(delay, rate)}",
            why(given.delay, "earlier lags explain nothing", "a named algorithm looks for none"),
        ),
    ]
    if response.drift_ppm:
        reason = why(given.drift_ppm, "the two clocks run at different speeds")
        rows.append(("Drift", f"{response.drift_ppm:+.2f} ppm", reason))
    if not given.is_adaptive:
        rows.append(("Offset", f"{response.offset:.3g}", "the level that is left with no input"))
    rows.append(("Alpha", f"{kernel.alpha:g}", why(given.alpha, shape, "the usual shape")))
    rows.append(("Lambda", f"{kernel.lam:.4g}", width))
    if found.eta is not None:
        rows.append(("Eta", f"{found.eta:.3g}", why(given.eta, "follows the input's power")))
    method = "as given" if given.is_adaptive else "fits the whole recording at once"
    return [*rows, ("Algorithm", found.algorithm, method)]


def _print_taps(console: "Console", output: Output) -> None:
    response, errors = output.found.response, output.found.standard_errors
    weights, has_several = response.weights, len(output.inputs) > 1
    strongest = np.sort(np.argsort(-np.abs(weights).ravel(), kind="stable")[:_MOST_LISTED])
    rows = [(*["input"] * has_several, "lag", "weight", *["std. error"] * (errors is not None))]
    for i, k in zip(*np.unravel_index(strongest, weights.shape), strict=True):
        error = [] if errors is None else [f"{errors[i, k]:.2g}"]
        cells = [str(response.delay + k), f"{weights[i, k]: .5g}", *error]
        rows.append((*[printable(output.inputs[i])] * has_several, *cells))
    is_all = len(strongest) == weights.size
    title = (
        "Taps" if is_all else f"The {len(strongest)} strongest of {counted(weights.size, 'tap')}"
    )
    console.print(f"\n{title}", style="bold")
    _print_rows(console, rows, has_header=True)
    if errors is not None:
        console.print(
            "  Standard errors assume white noise, independent of the input.", style="dim"
        )


def _print_quality(console: "Console", output: Output) -> None:
    found = output.found
    own, plain = found.fit, found.least_squares_fit
    rows: list[Row] = [("", "gmcc", "least squares")]
    if own.inlier_percent != own.percent:
        rows.append(
            ("Without outliers", *map(_percent, (own.inlier_percent, plain.inlier_percent)))
        )
    rows.append(("All samples", _percent(own.percent), _percent(plain.percent)))
    console.print("\nFit on samples held back (100% is perfect)", style="bold")
    _print_rows(console, rows, has_header=True)
    console.print()
    notes: list[Row] = [("Outliers", f"{100 * found.outlier_share:.3g}% of the samples")]
    if found.correntropy is not None:
        share = _percent(100 * found.similarity)
        notes.append(("Correntropy", f"{found.correntropy:.4g}, {share} of a perfect fit's"))
    if (found.kernel_gain_db or 0) >= 0.5:
        gain = f"{found.kernel_gain_db:.1f} dB below least squares', by equation 58"
        notes.append(("Tap error", gain))
    _print_rows(console, notes)


def _percent(value: float) -> str:
    if math.isnan(value):
        return "unknown"
    return f"{value:.1f}%" if value > -1000 else "below -1000%"


def _print_rows(
    console: "Console", rows: list[Row], *, has_header: bool = False, dim: int | None = None
) -> None:
    from rich.padding import Padding
    from rich.table import Table
    from rich.text import Text

    table = Table.grid(padding=(0, 3))
    for column in range(len(rows[0])):
        table.add_column(style="dim" if column == dim else "", overflow="fold")
    for number, row in enumerate(rows):
        table.add_row(*map(Text, row), style="dim" if has_header and number == 0 else "")
    console.print(Padding(table, (0, 0, 0, 2), expand=False))
