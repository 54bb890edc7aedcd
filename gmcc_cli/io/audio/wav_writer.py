"""Uncompressed WAV, to files and to pipes, which libsndfile refuses."""

import os
import struct
import sys
from contextlib import suppress
from typing import IO

import numpy as np

from gmcc_cli.io.audio.wav_reader import FLOAT, PCM, UNKNOWN_SIZE
from gmcc_cli.signals.arrays import Array

SAMPLE_BYTES = {"PCM_U8": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}


class WavEncoder:
    """Starts with a header of unknown length, and fills that in at the end where it can."""

    def __init__(self, file: IO[bytes], rate: int, channels: int, subtype: str) -> None:
        self._file = file
        self._rate, self._channels = rate, channels
        self._width = SAMPLE_BYTES[subtype]
        self._is_float = not subtype.startswith("PCM")
        self._size = 0
        self._start = file.tell() if _can_rewrite(file) else None
        file.write(self._header(None))

    def write(self, values: Array) -> None:
        if self._is_float:
            samples = values.astype(f"<f{self._width}")
        else:
            full_scale = 2.0 ** (8 * self._width - 1)
            levels = np.minimum(np.rint(values * full_scale), full_scale - 1)
            words = (levels + (128 if self._width == 1 else 0)).astype("<i4")
            samples = np.ascontiguousarray(words.reshape(-1, 1).view(np.uint8)[:, : self._width])
        self._file.write(samples.data)
        self._size += samples.nbytes

    def finish(self) -> None:
        if self._start is None or self._size >= 0xFFFF0000:
            return
        self._file.write(b"\0" * (self._size % 2))
        end = self._file.tell()
        self._file.seek(self._start)
        self._file.write(self._header(self._size))
        self._file.seek(end)

    def _header(self, size: int | None) -> bytes:
        frame = self._channels * self._width
        tag = FLOAT if self._is_float else PCM
        per_second = min(self._rate * frame, UNKNOWN_SIZE)
        layout = struct.pack(
            "<HHIIHH", tag, self._channels, self._rate, per_second, frame, 8 * self._width
        )
        if self._is_float:
            frames = (size or 0) // frame
            chunks = struct.pack("<4sI18s4sII", b"fmt ", 18, layout, b"fact", 4, frames)
        else:
            chunks = struct.pack("<4sI16s", b"fmt ", 16, layout)
        total = UNKNOWN_SIZE if size is None else len(chunks) + 12 + size + size % 2
        data = struct.pack("<4sI", b"data", UNKNOWN_SIZE if size is None else size)
        return struct.pack("<4sI4s", b"RIFF", total, b"WAVE") + chunks + data


def _can_rewrite(file: IO[bytes]) -> bool:
    if sys.platform != "win32":
        import fcntl

        with suppress(OSError):  # After `>>`, every write lands at the end.
            if fcntl.fcntl(file.fileno(), fcntl.F_GETFL) & os.O_APPEND:
                return False
    return file.seekable()
