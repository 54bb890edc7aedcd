"""A signal before and after cleaning."""

from typing import IO, TYPE_CHECKING

import numpy as np

from gmcc_cli.cleaning import Outcome
from gmcc_cli.report.cleaning import larger_fall
from gmcc_cli.report.figures import BLUE, GREY, MOST_PANELS, figure, time_axis
from gmcc_cli.report.terminal import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_outcomes(file: IO[bytes], path: str, outcomes: list[Outcome], rate: float | None) -> None:
    outcomes = outcomes[:MOST_PANELS]
    with figure(file, path, size=(10, 3.6 * len(outcomes))) as drawing:
        panels = drawing.subplots(2 * len(outcomes), sharex=True)
        for outcome, before, after in zip(outcomes, panels[::2], panels[1::2], strict=True):
            tally, name = outcome.tally, printable(outcome.name)
            _, d, errors = tally.sample
            time = time_axis(panels[-1], tally.stride * np.arange(len(d)), rate)
            before.plot(time, d.real, color=GREY, linewidth=0.6)
            after.plot(time, errors.real, color=BLUE, linewidth=0.6)
            part = ", real part" if np.iscomplexobj(d) else ""
            before.set_title(f"{name} before{part}", loc="left")
            after.set_title(f"{name} after: {larger_fall(tally, rate)}", loc="left")
            _match_scale(after, before)
            before.margins(x=0)
            after.margins(x=0)


def _match_scale(after: "Axes", before: "Axes") -> None:
    """The same height for both, though the cleaned signal may have lost an offset."""
    (low, high), (least, most) = before.get_ylim(), after.get_ylim()
    if most - least < high - low:
        shift = 0 if low <= least and most <= high else (least + most - low - high) / 2
        after.set_ylim(low + shift, high + shift)
