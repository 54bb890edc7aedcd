"""Consecutive rows of one file, or of a pair of signals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gmcc_cli.signals import Array


class Block(NamedTuple):
    values: Array
    """The samples, as (rows, columns)."""
    text: Array | None = None
    """What the output repeats of each row: None if the file lacks it, a list if it has several."""
    times: Array | None = None
    """Each row's time: in seconds, where the time column's unit is known."""
    lines: Array | None = None
    """The line of each timed row, for messages."""

    def rows(self, which: slice | Array) -> "Block":
        rest = (None if part is None else part[which] for part in self[1:])
        return Block(self.values[which], *rest)


class Rows(NamedTuple):
    """Consecutive samples. NaN marks a missing one."""

    x: Array
    """The inputs as (n, inputs), padded after they end. From `read_all`, at their own length."""
    d: Array
    """The desired signals, as (n, signals)."""
    time: Array | None
    """Each row's `Block.text`, shape (n,), for `Sink.write`."""
    overlap: int
    """How many of the rows have real input."""


def is_in_file(text: Array) -> Array:
    """Marks the rows that came from the file, and not from filling a gap."""
    return np.asarray(text != None)  # noqa: E711


def file_rows(values: Array, text: Array) -> tuple[Array, Array]:
    """The values and their text, with one row for each that the file had."""
    if set(map(type, text)) == {str}:
        return values, text
    groups = [[cell] if isinstance(cell, str) else cell or [] for cell in text]
    cells = np.array([cell for group in groups for cell in group], object)
    return values.repeat(list(map(len, groups)), axis=0), cells


def joined(blocks: Sequence[Block]) -> Block:
    if len(blocks) == 1:
        return blocks[0]
    values, *rest = zip(*blocks, strict=True)
    return Block(
        np.concatenate(values), *(None if p[0] is None else np.concatenate(p) for p in rest)
    )
