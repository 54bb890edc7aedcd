"""Writes NumPy's .npy files."""

from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from gmcc_cli.signals import Array, Pile


class NpyWriter:
    """A writer that holds the samples until the end, because the header states their number."""

    def __init__(self, file: IO[bytes], width: int, is_complex: bool) -> None:
        self._file = file
        shape = (0,) if width == 1 else (0, width)
        self._pile = Pile(np.zeros(shape, complex if is_complex else float))

    def write(self, values: Array, time: Array | None = None) -> None:
        self._pile.add(values)

    def finish(self) -> None:
        values = self._pile.array()
        npy_format.write_array_header_1_0(self._file, npy_format.header_data_from_array_1_0(values))
        self._file.write(values.ravel().data)
