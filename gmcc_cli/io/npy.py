"""Writes NumPy's .npy files."""

from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from gmcc_cli.signals import Array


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
