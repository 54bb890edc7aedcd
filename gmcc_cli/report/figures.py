"""The style that every plot shares."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BytesIO
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from gmcc_cli.report.terminal import warn
from gmcc_cli.signals import SettingError, time_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from gmcc_cli.signals import Array

FORMATS = ("png", "svg", "pdf")
MOST_PANELS = 8
"""Signals beyond this many are left out of a plot."""
_FONT = "DejaVu Sans"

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
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()  # A user's matplotlibrc may ask for TeX, or for other colours.
        matplotlib.rcParams.update(style)
        warnings.filterwarnings("ignore", "Glyph .* missing")
        drawing = Figure(figsize=size, layout="constrained")
        yield drawing
        if lacking := _find_fonts(drawing):
            remedy = "Install one that has, such as Noto Sans"
            warn([f"No installed font has the letters {lacking}, so {path} shows boxes. {remedy}."])
        image = BytesIO()
        drawing.savefig(image, format=plot_format(path), dpi=150)
    file.write(image.getvalue())


def _find_fonts(drawing: "Figure") -> str:
    """Gives each text the fonts that its letters need. Returns the letters that none has."""
    from matplotlib import font_manager
    from matplotlib.text import Text

    texts = [text for text in drawing.findobj(Text) if not text.get_text().isascii()]
    letters = (letter for text in texts for letter in text.get_text() if letter.isprintable())
    lacking, families = list(dict.fromkeys(letters)), []
    # The Last Resort font has every letter, as a box.
    fonts = (f for f in font_manager.fontManager.ttflist if "Last Resort" not in f.name)
    plain = [font for font in fonts if (font.weight, font.style) == (400, "normal")]
    for font in sorted(plain, key=lambda font: (font.name != _FONT, font.name)):
        if not lacking:
            break
        with suppress(OSError, RuntimeError):  # A font that is damaged, or no longer there.
            face = font_manager.get_font(font.fname)
            left = [letter for letter in lacking if not face.get_char_index(ord(letter))]
            families += [font.name] * (left != lacking)
            lacking = left
    for text in texts:
        text.set_fontfamily([_FONT, *families])
    return "".join(lacking[:20])


def time_axis(axes: "Axes", samples: "Array", rate: float | None, name: str = "Time") -> "Array":
    """Labels the x axis, and returns the samples in its unit."""
    size, unit = time_unit(abs(samples).max(initial=0), rate)
    axes.set_xlabel(f"{name} ({unit})")
    return samples / size


def legend_above(axes: "Axes") -> None:
    """Puts the legend to the right of the title, where it hides no curve."""
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderaxespad=0)
