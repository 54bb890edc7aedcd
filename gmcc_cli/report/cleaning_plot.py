"""A signal before and after `gmcc filter`, in time and in frequency."""

from typing import IO, TYPE_CHECKING

import numpy as np

from gmcc_cli.cleaning import Outcome
from gmcc_cli.report.cleaning import recovered_band
from gmcc_cli.report.figures import BLUE, GREY, MOST_PANELS, ORANGE, figure, legend_above, time_axis
from gmcc_cli.report.terminal import printable
from gmcc_cli.signals import frequency_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_outcomes(file: IO[bytes], path: str, outcomes: list[Outcome], rate: float | None) -> None:
    outcomes = outcomes[:MOST_PANELS]
    with figure(file, path, size=(11, 3.8 * len(outcomes))) as drawing:
        grid = drawing.add_gridspec(2 * len(outcomes), 2, width_ratios=(2, 1))
        for k, outcome in enumerate(outcomes):
            before = drawing.add_subplot(grid[2 * k, 0])
            _signals(before, drawing.add_subplot(grid[2 * k + 1, 0], sharex=before), outcome, rate)
            _spectra(drawing.add_subplot(grid[2 * k : 2 * k + 2, 1]), outcome, rate)


def _signals(before: "Axes", after: "Axes", outcome: Outcome, rate: float | None) -> None:
    tally, finished, name = outcome.tally, outcome.finished, printable(outcome.name)
    x, d, errors = tally.sample
    time = time_axis(after, tally.stride * np.arange(len(d)), rate)
    before.plot(time, d.real, color=GREY, linewidth=0.6)
    before.set_title(f"{name} as recorded{', real part' * np.iscomplexobj(d)}", loc="left")
    if finished.asked.predict:
        before.plot(time, (d - errors).real, color=ORANGE, linewidth=0.6, label="predicted part")
        legend_above(before)
    if finished.asked.invert:
        after.plot(time, x[:, 0].real, color=BLUE, linewidth=0.6)
        after.set_title(f"Recovered {recovered_band(finished.band, rate)}", loc="left")
    else:
        after.plot(time, errors.real, color=BLUE, linewidth=0.6)
        after.set_title(f"Cleaned: total power down {tally.removed_db:z.1f} dB", loc="left")
        _match_scale(after, before)
    before.tick_params(labelbottom=False)
    before.margins(x=0)
    after.margins(x=0)


def _spectra(axes: "Axes", outcome: Outcome, rate: float | None) -> None:
    if outcome.tally.spectra is None:
        axes.set_axis_off()
        return
    places, *spectra = outcome.tally.spectra
    order = np.argsort(places[1:]) + 1
    size, unit = frequency_unit(0.5, rate)
    labels = "recorded", "residual" if outcome.finished.asked.invert else "cleaned"
    differencing = 4 * np.sin(np.pi * places[order]) ** 2
    for powers, color, label in zip(spectra, (GREY, BLUE), labels, strict=True):
        levels = 10 * np.log10(np.where(powers > 0, powers, np.nan)[order] / differencing)
        axes.plot(places[order] / size, levels, color=color, linewidth=0.8, label=label)
    axes.set(xlabel=f"Frequency ({unit})", ylabel="Power (dB)", xmargin=0)
    axes.set_title("Spectrum", loc="left")
    legend_above(axes)


def _match_scale(after: "Axes", before: "Axes") -> None:
    """Gives both panels the same range, though the cleaned signal may have lost an offset."""
    (low, high), (least, most) = before.get_ylim(), after.get_ylim()
    if most - least < high - low:
        shift = 0 if low <= least and most <= high else (least + most - low - high) / 2
        after.set_ylim(low + shift, high + shift)
