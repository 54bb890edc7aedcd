"""Brings an input to the desired signal's sample rate, block by block."""

from collections.abc import Iterator

import numpy as np
import soxr

from gmcc_cli.signals.arrays import Array, spans


def resampled(blocks: Iterator[Array], ratio: float, empty: Array) -> Iterator[Array]:
    """The blocks at `ratio` times their rate. `empty` has their width and type."""
    width = empty.view(float).shape[1]
    resampler = soxr.ResampleStream(1, ratio, width, dtype="float64", quality="VHQ")
    # A NaN would spread over a whole internal block, so gaps go in as zeros and are marked again.
    gaps = np.zeros((0, 2), int)
    reach = np.arange(-int(np.ceil(ratio)), int(np.ceil(ratio)) + 1)
    read = written = 0

    def convert(values: Array, last: bool) -> Array:
        nonlocal gaps, read, written
        missing = np.isnan(values)
        if missing.any():
            rows, columns = np.nonzero(missing)
            near = np.rint((read + rows[:, None]) * ratio).astype(int) + reach
            gaps = np.vstack([gaps, np.column_stack([near.ravel(), columns.repeat(len(reach))])])
            values = np.where(missing, 0, values)
        converted = resampler.resample_chunk(np.ascontiguousarray(values).view(float), last=last)
        result: Array = np.ascontiguousarray(converted).view(empty.dtype)
        due = gaps[:, 0] < written + len(result)
        rows, columns = gaps[due & (gaps[:, 0] >= written)].T
        result[rows - written, columns] = np.nan
        gaps = gaps[~due]
        read += len(values)
        written += len(result)
        return result

    for block in blocks:
        for span in spans(len(block), int((1 << 16) / max(ratio, 1))):
            yield convert(block[span], last=False)
    yield convert(empty, last=True)
