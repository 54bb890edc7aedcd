"""Resamples an input to the desired signal's sample rate, block by block."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from gmcc_cli.signals.arrays import Array, spans

EDGE_ROWS = 16
_RAMP = 1024
"""A gap is interpolated over at most its last so many rows, which bounds a stream's wait."""
_TAIL = 256
"""The padding after the input, in samples at the lower rate. It outlasts soxr's filter."""


def at_rest(edge: Array) -> Array:
    """Each signal's assumed level after these rows.

    That is its last value if its mean is far from zero, as a sensor's is, and otherwise zero.
    """
    rest = np.zeros(edge.shape[1], edge.dtype)
    for k, column in enumerate(edge[-EDGE_ROWS:].T):
        column = column[~np.isnan(column)]
        if len(column) and abs(column.mean()) > 3 * column.std():
            rest[k] = column[-1]
    return rest


def resampled(blocks: Iterator[Array], ratio: float, empty: Array) -> Iterator[Array]:
    """The blocks at `ratio` times their rate. `empty` has their width and type.

    The filter would ring at any step. So the input is extended at its `at_rest` level, and its
    gaps are interpolated, then marked as missing again.
    """
    import soxr

    width = empty.view(float).shape[1]
    resampler = soxr.ResampleStream(1, ratio, width, dtype="float64", quality="VHQ")
    gaps = np.zeros((0, 2), int)
    reach = np.arange(-int(np.ceil(ratio)), int(np.ceil(ratio)) + 1)
    level = ending = empty
    read = written = 0

    def convert(values: Array, last: bool = False) -> Array:
        nonlocal gaps, written
        converted = resampler.resample_chunk((values - level).view(float), last=last)
        result: Array = np.ascontiguousarray(converted).view(empty.dtype) + level
        due = gaps[:, 0] < written + len(result)
        rows, columns = gaps[due & (gaps[:, 0] >= written)].T
        result[rows - written, columns] = np.nan
        gaps = gaps[~due]
        written += len(result)
        return result

    filled, first = _gaps_interpolated(blocks, empty), []
    while len(level) < EDGE_ROWS and (piece := next(filled, None)):
        first.append(piece)
        level = np.concatenate([level, piece[0][:EDGE_ROWS]])
    level = at_rest(level[:EDGE_ROWS][::-1])
    for block, missing in chain(first, filled):
        ending = np.concatenate([ending, block[-EDGE_ROWS:]])[-EDGE_ROWS:]
        for span in spans(len(block), int((1 << 16) / max(ratio, 1))):
            if missing is not None:
                rows, columns = np.nonzero(missing[span])
                near = np.rint((read + rows[:, None]) * ratio).astype(int) + reach
                gaps = np.vstack(
                    [gaps, np.column_stack([near.ravel(), columns.repeat(len(reach))])]
                )
            read += span.stop - span.start
            yield convert(np.ascontiguousarray(block[span]))
    if read:
        remaining = int(read * ratio + 0.5) - written
        yield convert(np.tile(at_rest(ending), (int(_TAIL / min(ratio, 1)), 1)), last=True)[
            :remaining
        ]


def _gaps_interpolated(
    blocks: Iterator[Array], empty: Array
) -> Iterator[tuple[Array, Array | None]]:
    """The rows with their gaps interpolated, and a mask of those, whatever the block sizes."""
    held = empty
    last_known = np.full(empty.shape[1], -_RAMP), np.full(empty.shape[1], np.nan, empty.dtype)
    """For each column, the last sample given out: its row, counted from `held`, and its value."""

    def release(count: int) -> tuple[Array, Array]:
        nonlocal held
        missing, values = np.isnan(held), held[:count].copy()
        for k, column in enumerate(values.T):
            present = np.flatnonzero(~missing[:, k])
            rows, known = (
                np.append(last_known[0][k], present),
                np.append(last_known[1][k], held[present, k]),
            )
            if np.isnan(known[0]):
                known[0] = known[1] if len(present) and rows[1] <= _RAMP else 0
            lost = np.flatnonzero(missing[:count, k])
            left = np.searchsorted(rows, lost) - 1
            right = np.minimum(left + 1, len(rows) - 1)
            to_go = (rows[right] - lost) / np.clip(rows[right] - rows[left], 1, _RAMP)
            column[lost] = known[left] + (1 - np.clip(to_go, 0, 1)) * (known[right] - known[left])
            given = np.searchsorted(rows, count) - 1
            last_known[0][k], last_known[1][k] = rows[given] - count, known[given]
        held = held[count:]
        return values, missing[:count]

    for block in blocks:
        if not len(held) and not np.isnan(block).any():
            last_known[0][:], last_known[1][:] = -1, block[-1]
            yield block, None
            continue
        held = np.concatenate([held, block])
        still_open = np.cumprod(np.isnan(held[: -_RAMP - 1 : -1]), axis=0).sum(0).max()
        if len(held) > still_open:
            yield release(len(held) - still_open)
    if len(held):
        yield release(len(held))
