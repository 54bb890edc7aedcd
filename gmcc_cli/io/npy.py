"""NumPy's .npy files of plain numbers. Nothing is ever unpickled."""

import io
import warnings
from collections.abc import Iterator
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from gmcc_cli.io.blocks import Block
from gmcc_cli.io.input_files import ByteStream
from gmcc_cli.io.source import Column, Source, check_width
from gmcc_cli.signals import Array, DataError

_HEADER_BYTES = 10_016


class NpySource(Source):
    """An array of one or two dimensions, whose longer one is time."""

    def __init__(self, stream: ByteStream) -> None:
        shape, fortran_order, self._type = _read_header(stream)
        if self._type.kind not in "biufc":
            raise DataError(
                f"{stream.name} holds objects, text or records, not plain numbers. "
                "Save it with numpy.save(path, array.astype(float))."
            )
        sizes = [size for size in shape if size != 1]
        if len(sizes) > 2 or any(size < 1 for size in sizes):
            raise DataError(
                f"{stream.name} has the shape {shape}. Save it as (samples,) or (samples, signals)."
            )
        rows, width = [*sizes, 1, 1][:2]
        self._length, count = max(rows, width), min(rows, width)
        self._interleaved = count == 1 or fortran_order == (width > rows)
        check_width(count, stream.name)
        super().__init__(stream, [Column() for _ in range(count)])
        self.frames = self._length
        for column in self.columns:
            column.is_complex = self._type.kind == "c"

    def blocks(self) -> Iterator[Block]:
        count = len(self.columns)
        records = self.stream.records(count * self._type.itemsize, self._length)
        if self._interleaved:
            for data in records:
                yield Block(self._selection(np.frombuffer(data, self._type).reshape(-1, count)))
            return
        values = np.frombuffer(b"".join(records), self._type)
        if len(values) < count * self._length:
            raise DataError(
                f"{self.name} is truncated, and its last signal is lost. Save it again."
            )
        yield Block(self._selection(values.reshape(count, -1).T))

    def _selection(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            return values[:, self.selected].astype(
                complex if self._type.kind == "c" else float, "C"
            )


def _read_header(stream: ByteStream) -> tuple[tuple[int, ...], bool, np.dtype[np.generic]]:
    file = io.BytesIO(stream.peek(_HEADER_BYTES))
    try:
        with warnings.catch_warnings(action="ignore"):
            is_first_version = npy_format.read_magic(file) == (1, 0)
            if is_first_version:
                header = npy_format.read_array_header_1_0(file)
            else:
                header = npy_format.read_array_header_2_0(file)
    except Exception as error:  # NumPy passes on whatever Python's tokenizer raises.
        raise DataError(f"{stream.name} has a damaged .npy header. Save it again.") from error
    stream.skip(file.tell())
    return header


class NpyWriter:
    """Holds the samples until the end, because the header states their number."""

    def __init__(self, file: IO[bytes], width: int, is_complex: bool) -> None:
        self._file = file
        self._shape = (-1,) if width == 1 else (-1, width)
        self._type = np.dtype(complex if is_complex else float)
        self._data = bytearray()

    def write(self, values: Array, time: Array | None = None) -> None:
        self._type = values.dtype
        self._data += values.tobytes()

    def finish(self) -> None:
        values = np.frombuffer(self._data, self._type).reshape(self._shape)
        npy_format.write_array_header_1_0(self._file, npy_format.header_data_from_array_1_0(values))
        self._file.write(self._data)
