"""Line charts in Braille dots, or in ASCII where the terminal has none.

Several lines are told apart by a letter on each, so none depends on colour.
"""

import math
import os
from collections.abc import Sequence
from string import ascii_letters

import numpy as np
from rich.console import Console
from rich.text import Text

from gmcc_cli.signals import Array

_COLOURS = ("bright_blue", "red", "green", "magenta", "yellow", "cyan")
_MOST_WIDTH, _MOST_TICKS = 100, 8
_DOTS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])
"""The bit of each dot in a Braille character, by row and column."""
_BLANK_BRAILLE = 0x2800
_UPPER_DOTS = int(_DOTS[:2].sum())


def mark(number: int) -> Text:
    """The letter and colour of a line, for its legend."""
    return Text(ascii_letters[number % len(ascii_letters)], f"bold {_colour(number)}")


def print_chart(
    console: Console,
    lines: Sequence[tuple[Array, Array]],
    *,
    x_label: str,
    log_x: bool = False,
    height: int = 13,
    least_span: float = 0.0,
) -> None:
    """Each line is an ascending x and its y, where NaN leaves a gap. `height` is odd."""
    all_x, all_y = (np.concatenate(axis) for axis in zip(*lines, strict=True))
    all_y = all_y[np.isfinite(all_y)]
    if not len(all_y):
        console.print("  Nothing to draw.")
        return
    top, bottom = all_y.max(), all_y.min()
    spare = max(least_span - (top - bottom), 0) / 2
    top, bottom = top + spare, bottom - spare
    if top - bottom <= 1e-9 * abs(top):
        top += abs(top) or 1
    labels = _labels(top, bottom, height)
    margin = max(map(len, labels)) + 2
    columns = max(min(console.width, _MOST_WIDTH) - margin - 3, 10)

    scale = np.log if log_x else np.asarray
    left, right = scale(all_x.min()), scale(all_x.max())
    cells = np.array(
        [
            _cells(
                (scale(x) - left) / (right - left or 1), (top - y) / (top - bottom), height, columns
            )
            for x, y in lines
        ]
    )
    has_dots = console.encoding.startswith("utf") and os.environ.get("TERM") != "linux"
    side, corner, floor, tick = "│└─┬" if has_dots else "|+-+"
    letters = _letters(cells > 0) if len(lines) > 1 else {}
    text = Text(no_wrap=True)
    for row, label in enumerate(labels):
        text.append(f"{label:>{margin}} {side}", "dim")
        for column in range(columns):
            here = np.flatnonzero(cells[:, row, column])
            if (row, column) in letters:
                text.append(mark(letters[row, column]))
            elif len(here):
                # Lines that overlap take turns at the colour, so that none is hidden.
                bits = int(np.bitwise_or.reduce(cells[:, row, column]))
                text.append(_character(bits, has_dots), _colour(here[column % len(here)]))
            else:
                text.append(" ")
        text.rstrip()
        text.append("\n")
    rule, numbers = [floor] * columns, ""
    for value in _ticks(all_x.min(), all_x.max(), log_x):
        column = round((scale(value) - left) / (right - left or 1) * (2 * columns - 1)) // 2
        label = f"{value:z,.7g}"
        start = min(max(column - len(label) // 2, 0), columns - len(label))
        if start > len(numbers) or not numbers:
            rule[column], numbers = tick, numbers.ljust(start) + label
    text.append(f"{'':{margin}} {corner}{''.join(rule)}\n{'':{margin + 2}}{numbers}\n", "dim")
    text.append(f"{'':{margin + 2}}{x_label:^{columns}}".rstrip(), "dim")
    console.print(text)


def _colour(number: int) -> str:
    return _COLOURS[number % len(_COLOURS)]


def _labels(top: float, bottom: float, height: int) -> list[str]:
    decimals = max(2 - math.floor(math.log10(top - bottom)), 0)
    style = f"z.{decimals}f" if decimals < 7 and max(top, -bottom) < 1e7 else "z.3g"
    every = height // (4 if height > 9 else 2)
    levels = enumerate(np.linspace(top, bottom, height))
    return ["" if row % every else f"{level:{style}}" for row, level in levels]


def _ticks(low: float, high: float, is_log: bool) -> Array:
    """Round values from `low` to `high`."""
    if high <= low:
        return np.array([low])
    if is_log and high >= 10 * low:
        decades = 10.0 ** np.arange(math.floor(math.log10(low)), math.log10(high) + 1)
        values = np.outer(decades, [1] if high > 1000 * low else [1, 2, 5]).ravel()
    else:
        steps = 10.0 ** math.floor(math.log10((high - low) / _MOST_TICKS)) * np.array([1, 2, 5, 10])
        step = steps[np.argmax(steps * _MOST_TICKS >= high - low)]
        values = step * np.arange(math.floor(low / step), high / step + 1)
    return np.asarray(
        values[(values >= low - 1e-9 * abs(low)) & (values <= high + 1e-9 * abs(high))]
    )


def _cells(across: Array, down: Array, height: int, columns: int) -> Array:
    """One line's Braille bits, as (height, columns). Its points lie between 0 and 1 each way.

    Each column of dots spans all that the line does there, so no peak falls between two.
    """
    tall, wide = 4 * height, 2 * columns
    across, down = across * (wide - 1), np.where(np.isfinite(down), down, np.nan) * (tall - 1)
    edges = np.interp(np.arange(wide + 1) - 0.5, across, down, np.nan, np.nan)
    low, high = np.fmin(edges[:-1], edges[1:]), np.fmax(edges[:-1], edges[1:])
    np.fmin.at(low, across.round().astype(int), down)
    np.fmax.at(high, across.round().astype(int), down)
    rows = np.arange(tall)[:, None]
    dots = (rows >= low.round()) & (rows <= np.maximum(low.round(), high - 0.25))
    return np.asarray((dots.reshape(height, 4, columns, 2) * _DOTS[:, None]).sum((1, 3)))


def _letters(is_drawn: Array) -> dict[tuple[int, int], int]:
    """A cell for each line's letter: on it, and as far from the other lines as can be."""
    placed: dict[tuple[int, int], int] = {}
    for number, own in enumerate(is_drawn):
        free = [(row, at) for row, at in np.argwhere(own).tolist() if (row, at) not in placed]
        others = np.argwhere(np.delete(is_drawn, number, 0).any(0))
        if free:
            # A cell is twice as tall as it is wide.
            gaps = (abs(np.array(free)[:, None] - others) @ [2, 1]).min(1, initial=8)
            placed[max(zip(gaps, free, strict=True), key=lambda p: (p[0], p[1][1]))[1]] = number
    return placed


def _character(bits: int, has_dots: bool) -> str:
    if has_dots:
        return chr(_BLANK_BRAILLE + bits)
    return " '.:"[bool(bits & _UPPER_DOTS) + 2 * bool(bits & ~_UPPER_DOTS)]
