"""FLAC and the other formats of libsndfile.

It needs to seek, and errors inside its Python callbacks are lost, so it is only ever given a real
file: a temporary one if the data comes from, or goes to, anything else.
"""

import io
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO

import numpy as np
import soundfile

from gmcc_cli.io.blocks import Block
from gmcc_cli.io.input_files import ByteStream
from gmcc_cli.io.source import Source, channels
from gmcc_cli.signals.arrays import Array, spans
from gmcc_cli.signals.errors import DataError, SettingError

_BLOCK_SAMPLES = 1 << 16
_UNKNOWN_FRAMES = 1 << 62
_EXTENSIONS = {"AIF": "AIFF", "AIFC": "AIFF", "OGA": "OGG", "OPUS": "OGG", "SND": "AU"}
# SD2 writes a second file, and "raw" does not say what the bytes are.
_NOT_WRITTEN = ("RAW", "SD2")


class _Forwards(soundfile.SoundFile):  # type: ignore[misc]
    """soundfile seeks after each read, which fails in a FLAC of unknown length."""

    def seekable(self) -> bool:
        return False


class SndfileSource(Source):
    is_audio = True

    def __init__(self, stream: ByteStream, stack: ExitStack) -> None:
        try:
            if stream.is_pipe or stream.is_zipped:
                copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
                copy.writelines(stream.chunks())
                copy.flush()
                os.lseek(copy.fileno(), 0, os.SEEK_SET)
                descriptor = os.dup(copy.fileno())
            else:
                descriptor = os.open(stream.name, os.O_RDONLY | getattr(os, "O_BINARY", 0))
            self._sound = stack.enter_context(_Forwards(descriptor))
        except soundfile.LibsndfileError as error:
            raise DataError(
                f"{stream.name} is neither a text table nor audio that can be read "
                f"({error.error_string.rstrip('.')}). Convert it to WAV or CSV."
            ) from error
        super().__init__(stream, channels(self._sound.channels))
        self.rate = float(self._sound.samplerate)
        self._frames_read = 0
        if self._sound.format not in ("MP3", "OGG") and self._sound.frames < _UNKNOWN_FRAMES:
            self.frames = self._sound.frames

    @property
    def share_read(self) -> float | None:
        frames: int = self._sound.frames
        return self._frames_read / frames if 0 < frames < _UNKNOWN_FRAMES else None

    def blocks(self) -> Iterator[Block]:
        count = len(self.columns)
        damaged = False
        while not damaged:
            block = np.full((_BLOCK_SAMPLES // count, count), np.nan)
            try:
                block = self._sound.read(out=block)
            except soundfile.LibsndfileError:
                damaged = True
                block = block[~np.isnan(block[:, -1])]  # What was decoded before the damage.
            if not len(block):
                break
            self._frames_read += len(block)
            yield Block(block.take(self.selected, axis=1))
        # An MP3 header only estimates the length.
        short = self._frames_read < self._sound.frames < _UNKNOWN_FRAMES
        if damaged or (short and self._sound.format != "MP3") or self._header_overstates():
            self.stream.warn_truncated(f"only {self._frames_read:,} samples can be read")

    def _header_overstates(self) -> bool:
        """libsndfile corrects the length of a truncated file, and says so only in its log."""
        log = self._sound.extra_info
        sizes = re.findall(r"(?im)^\s*(?:data|ssnd|riff)[ a-z]*: (\d+) \(should be (\d+)", log)
        overstated = any(int(real) + 1 < int(stated) < 0x7FFF0000 for stated, real in sizes)
        return overstated or "lacks an end-of-stream" in log


def format_of(extension: str) -> str | None:
    """libsndfile's name for the format with this extension."""
    name = _EXTENSIONS.get(extension.upper(), extension.upper())
    return name if name in soundfile.available_formats() and name not in _NOT_WRITTEN else None


def choose_subtype(extension: str, subtype: str | None, rate: int, count: int) -> str:
    """The subtype asked for or the format's best, once a trial shows that it can be written."""
    kind = format_of(extension)
    offered = list(soundfile.available_subtypes(kind))
    if subtype and subtype not in offered:
        raise SettingError(f"{kind} cannot hold {subtype}. Choose from {', '.join(offered)}.")
    best = "OPUS" if extension == "opus" else "PCM_24"
    subtype = subtype or (best if best in offered else soundfile.default_subtype(kind))
    try:
        with soundfile.SoundFile(io.BytesIO(), "w", rate, count, subtype, format=kind) as trial:
            trial.write(np.zeros((1, count)))
    except (soundfile.LibsndfileError, ValueError) as error:
        raise DataError(
            f"{kind} ({subtype}) cannot hold {count} channel(s) at {rate:,} Hz. Write .wav instead."
        ) from error
    return str(subtype)


class SndfileEncoder:
    def __init__(
        self, file: IO[bytes], rate: int, count: int, subtype: str, extension: str, stack: ExitStack
    ) -> None:
        self._file = file
        self._draft = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        with _explained():
            self._sound = soundfile.SoundFile(
                os.dup(self._draft.fileno()), "w", rate, count, subtype, format=format_of(extension)
            )
        stack.callback(self._abandon)

    def write(self, values: Array) -> None:
        with _explained():
            for span in spans(len(values), 1 << 14):  # The Vorbis encoder crashes on long blocks.
                self._sound.write(values[span])

    def finish(self) -> None:
        with _explained():
            self._sound.close()
        self._draft.seek(0)
        shutil.copyfileobj(self._draft, self._file)

    def _abandon(self) -> None:
        with suppress(soundfile.LibsndfileError):
            self._sound.close()


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (soundfile.LibsndfileError, AssertionError) as error:  # It asserts on a short write.
        raise DataError(
            f"Cannot encode the audio in {tempfile.gettempdir()}. If that disk is full, "
            "point TMPDIR at another, or write .wav."
        ) from error
