"""Uncompressed WAV, to files and to pipes, which libsndfile refuses."""

import os
import struct
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO

from gmcc_cli.io.audio.samples import RawEncoder, SampleType
from gmcc_cli.io.audio.wav_reader import FLOAT, PCM, UNKNOWN_SIZE
from gmcc_cli.signals import spans

SUBTYPES = {
    "PCM_U8": SampleType("u", 1),
    "PCM_16": SampleType("s", 2),
    "PCM_24": SampleType("s", 3),
    "PCM_32": SampleType("s", 4),
    "FLOAT": SampleType("f", 4),
    "DOUBLE": SampleType("f", 8),
}
MOST_RIFF_BYTES = 0xFFFF0000 - 1
_MOVED_AT_ONCE = 1 << 24


class WavEncoder(RawEncoder):
    """An encoder whose header states no length until the end, when it is filled in if possible."""

    def __init__(self, file: IO[bytes], rate: int, channels: int, sample_type: SampleType) -> None:
        super().__init__(file, sample_type)
        self._rate, self._channels = rate, channels
        self._width, self._is_float = sample_type.width, sample_type.kind == "f"
        self._start = file.tell() if _can_rewrite(file) else None
        file.write(self._header(None))

    def finish(self) -> None:
        if self._start is None:
            return
        header = self._header(self.size)
        if (growth := len(header) - len(self._header(None))) and not self._make_room(growth):
            return
        self._file.write(b"\0" * (self.size % 2))
        end = self._file.tell()
        self._file.seek(self._start)
        self._file.write(header)
        self._file.seek(end)

    def _make_room(self, count: int) -> bool:
        """Shift the samples for an RF64 header. Reserving room would confuse simple readers."""
        file, end = self._file, self._file.tell()
        with ExitStack() as stack:
            reader = file
            try:
                if not file.readable():  # As a shell opens standard output.
                    reader = stack.enter_context(Path(f"/dev/fd/{file.fileno()}").open("rb", 0))
            except OSError:
                return False
            for span in reversed(spans(self.size, _MOVED_AT_ONCE)):
                file.flush()
                reader.seek(start := end - self.size + span.start)
                samples = reader.read(span.stop - span.start)
                file.seek(start + count)
                file.write(samples)
        file.seek(end + count)
        return True

    def _header(self, size: int | None) -> bytes:
        frame = self._channels * self._width
        tag = FLOAT if self._is_float else PCM
        per_second = min(self._rate * frame, UNKNOWN_SIZE)
        layout = struct.pack(
            "<HHIIHH", tag, self._channels, self._rate, per_second, frame, 8 * self._width
        )
        if self._is_float:
            frames = min((size or 0) // frame, UNKNOWN_SIZE)
            chunks = struct.pack("<4sI18s4sII", b"fmt ", 18, layout, b"fact", 4, frames)
        else:
            chunks = struct.pack("<4sI16s", b"fmt ", 16, layout)
        total = UNKNOWN_SIZE if size is None else len(chunks) + 12 + size + size % 2
        mark = b"RIFF"
        if size is not None and size > MOST_RIFF_BYTES:
            sizes = struct.pack("<4sIQQQI", b"ds64", 28, total + 36, size, size // frame, 0)
            mark, chunks, total, size = b"RF64", sizes + chunks, UNKNOWN_SIZE, None
        data = struct.pack("<4sI", b"data", UNKNOWN_SIZE if size is None else size)
        return struct.pack("<4sI4s", mark, total, b"WAVE") + chunks + data


def _can_rewrite(file: IO[bytes]) -> bool:
    if sys.platform != "win32":
        import fcntl

        with suppress(OSError):  # After `>>`, every write lands at the end.
            if fcntl.fcntl(file.fileno(), fcntl.F_GETFL) & os.O_APPEND:
                return False
    return file.seekable()
