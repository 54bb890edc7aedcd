"""Rows of numbers, in the fewest digits that read back exactly."""

import zlib
from collections.abc import Sequence
from typing import IO

import numpy as np
import orjson

from gmcc_cli.io.output_files import text_cell
from gmcc_cli.io.source import Form
from gmcc_cli.signals import Array


class TableWriter:
    def __init__(
        self,
        file: IO[bytes],
        header: Sequence[str] | None,
        *,
        separator: str,
        iq: bool,
        zipped: bool,
        form: Form | None = None,
    ) -> None:
        self._file = file
        self._separator = separator
        self._iq = iq
        self._zipper = zlib.compressobj(level=1, wbits=31) if zipped else None
        self._unsent = b""  # The header waits for a row, so that an early error prints nothing.
        self._form = form
        if form:
            self._unsent = form.head
        elif header:
            line = separator.join(text_cell(name, separator) for name in header)
            self._unsent = line.encode(errors="replace") + b"\n"

    def write(self, values: Array, time: Array | None = None) -> None:
        text = _lines(values.view(float) if self._iq else values)
        if self._form and time is not None:
            self._put(self._form.filled(time.tolist(), text.decode().splitlines()))
            return
        if time is not None:
            template = "%s," + text.decode().replace("\n", "\n%s,")[:-3]
            text = (template % tuple(time.tolist())).encode()
        self._put(text if self._separator == "," else text.replace(b",", self._separator.encode()))

    def finish(self) -> None:
        self._put(b"")
        if self._zipper:
            self._file.write(self._zipper.flush())

    def _put(self, text: bytes | bytearray) -> None:
        for part in self._unsent, text:
            self._file.write(self._zipper.compress(part) if self._zipper else part)
        self._unsent = b""


def _lines(values: Array) -> bytes | bytearray:
    """The rows as text: one flat JSON list, with some commas turned into line ends."""
    is_complex = np.iscomplexobj(values)
    text = bytearray(orjson.dumps(values.view(float).ravel(), option=orjson.OPT_SERIALIZE_NUMPY))
    del text[0]
    text[-1] = ord(",")
    letters = np.frombuffer(text, np.uint8)
    commas = np.flatnonzero(letters == ord(",")).reshape(len(values), -1)
    letters[commas[:, -1]] = ord("\n")
    if is_complex:
        letters[commas[:, ::2]] = ord("+")
        text = text.replace(b"+-", b"-").replace(b",", b"j,").replace(b"\n", b"j\n")
    if b"u" in text:
        text = text.replace(b"null+nullj", b"nan").replace(b"null", b"nan")
    return text
