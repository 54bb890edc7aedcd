"""Line charts in plain characters. Each line has its own mark, so none depends on colour."""

import math
from collections.abc import Sequence

import numpy as np
from rich.text import Text

from gmcc_cli.signals.arrays import Array

_MARKS = "o+x*#@%&=~^v$?!:"
_COLOURS = ("bright_blue", "red", "green", "magenta", "yellow", "cyan")
_HEIGHT = 13
_MOST_WIDTH = 100


def mark(number: int) -> Text:
    return Text(_MARKS[number % len(_MARKS)], _COLOURS[number % len(_COLOURS)])


def chart(
    lines: Sequence[tuple[Array, Array]], *, width: int, x_label: str, log_x: bool = False
) -> Text:
    """The lines, each an ascending x and its y, drawn with `mark(0)`, `mark(1)` and so on."""
    all_x, all_y = (np.concatenate(axis) for axis in zip(*lines, strict=True))
    all_y = all_y[np.isfinite(all_y)]
    if not len(all_y):
        return Text("  Nothing to draw.")
    top, bottom = all_y.max(), all_y.min()
    if top - bottom < 1e-9:
        top += 1
    levels = np.linspace(top, bottom, _HEIGHT)
    decimals = max(2 - math.floor(math.log10(top - bottom)), 0)
    labels = [f"{level:z.{decimals}f}" if row % 3 == 0 else "" for row, level in enumerate(levels)]
    margin = max(map(len, labels)) + 1
    columns = max(min(width, _MOST_WIDTH) - margin - 3, 10)
    places = (np.geomspace if log_x else np.linspace)(all_x.min(), all_x.max(), columns)
    scale = np.log if log_x else np.asarray

    cells: dict[tuple[int, int], list[int]] = {}
    for number, (x, y) in enumerate(lines):
        heights = np.interp(scale(places), scale(x), y, np.nan, np.nan)
        for column in np.flatnonzero(np.isfinite(heights)).tolist():
            row = round((top - heights[column]) / (top - bottom) * (_HEIGHT - 1))
            cells.setdefault((row, column), []).append(number)

    text = Text(no_wrap=True)
    for row, label in enumerate(labels):
        text.append(f"{label:>{margin}} |", "dim")
        for column in range(columns):
            here = cells.get((row, column))
            # Lines that overlap take turns, so that none is hidden.
            text.append(mark(here[column % len(here)]) if here else " ")
        text.append("\n")
    first, last = f"{places[0]:g}", f"{places[-1]:g}"
    title = f"{x_label}{' (log scale)' * log_x}".center(columns - len(first) - len(last))
    text.append(f"{'':{margin}} +{'-' * columns}\n{'':{margin + 2}}{first}{title}{last}", "dim")
    return text
