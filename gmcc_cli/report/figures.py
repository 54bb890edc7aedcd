"""The style that every plot shares."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from gmcc_cli.signals.errors import SettingError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from gmcc_cli.signals.arrays import Array

FORMATS = ("png", "svg", "pdf")
MOST_PANELS = 8
"""Signals beyond this many are left out of a plot."""

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY, BLACK, GREY = "#E69F00", "#56B4E9", "#000000", "#999999"
PALETTE = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK, GREY)


def plot_format(path: str) -> str:
    """The format that the file name asks for."""
    extension = Path(path).suffix.lower().lstrip(".")
    if extension not in FORMATS:
        raise SettingError(f"{path}: a plot's name must end in .png, .svg or .pdf.")
    return extension


@contextmanager
def figure(file: IO[bytes], path: str, *, size: tuple[float, float]) -> Iterator["Figure"]:
    """Yields a figure of `size` inches, then writes it to `file` in the format of `path`."""
    import matplotlib
    from matplotlib.figure import Figure

    style: dict[Any, Any] = {
        "text.parse_math": False,  # a column may be named $a_b$
        "axes.prop_cycle": f"cycler(color={PALETTE})",
        "axes.grid": True,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": 10,
        "font.size": 9,
        "grid.alpha": 0.25,
        "legend.fontsize": 8,
        "lines.linewidth": 1.2,
        "pdf.fonttype": 42,
    }
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        drawing = Figure(figsize=size, layout="constrained")
        yield drawing
        image = BytesIO()
        drawing.savefig(image, format=plot_format(path), dpi=150)
    file.write(image.getvalue())


def time_axis(axes: "Axes", samples: "Array", rate: float | None) -> "Array":
    """Labels the x axis, and returns the samples in its unit."""
    axes.set_xlabel(f"Time ({'s' if rate else 'samples'})")
    return samples / (rate or 1)
