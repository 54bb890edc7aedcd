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
from pathlib import Path
from threading import Thread
from typing import IO

import numpy as np
import soundfile

from gmcc_cli.io.audio.parts import MP3_LENGTH, after_tag, byte_chunks
from gmcc_cli.io.blocks import Block
from gmcc_cli.io.input_files import ByteStream
from gmcc_cli.io.source import Source, channels
from gmcc_cli.signals import Array, DataError, SettingError, spans

_BLOCK_SAMPLES = 1 << 16
_PROBE_BYTES = 1 << 13
_UNRECOGNISED = 1
_UNKNOWN_FRAMES = 1 << 62
_EXTENSIONS = {"AIF": "AIFF", "AIFC": "AIFF", "OGA": "OGG", "OPUS": "OGG", "SND": "AU"}
# SD2 writes a second file, and "raw" does not say what the bytes are.
_NOT_WRITTEN = ("RAW", "SD2")


class _Unseekable(soundfile.SoundFile):  # type: ignore[misc]
    """A file read without seeking, which soundfile would fail at in a FLAC of unknown length."""

    def seekable(self) -> bool:
        return False


def recognises(stream: ByteStream) -> bool:
    """Whether the first bytes are those of a format that libsndfile knows."""
    head = stream.peek(_PROBE_BYTES)
    if head.startswith(b"\xff"):  # Quiet samples start so too, but in MPEG audio it recurs.
        is_frame = re.match(rb"\xff[\xe2\xe3\xf2-\xf5\xfa-\xfd]", head) is not None
        return is_frame and head.count(head[:2]) > 4 and _error_code(head) is None
    return _error_code(head) != _UNRECOGNISED


def _error_code(data: bytes) -> int | None:
    """The error code with which libsndfile refuses these bytes, or None if it opens them."""
    with tempfile.TemporaryFile() as file:
        file.write(data)
        file.seek(0)
        try:
            soundfile.SoundFile(os.dup(file.fileno())).close()
        except soundfile.LibsndfileError as error:
            return int(error.code)
    return None


def open_sndfile(stream: ByteStream, path: str, stack: ExitStack) -> Source | None:
    """The reader of the plain file at `path`; None if libsndfile cannot read it."""
    try:
        sound = stack.enter_context(
            _Unseekable(os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0)))
        )
    except soundfile.LibsndfileError:
        return None
    if sound.format == "MP3":
        start = after_tag(path, 0)
        if not re.search(MP3_LENGTH, next(byte_chunks(path, start, start + 1100)), re.S):
            # Only from a pipe does libsndfile read to the end, and not guess the length.
            sound = stack.enter_context(
                _Unseekable(_piped(byte_chunks(path, start, Path(path).stat().st_size)))
            )
    return _SndfileSource(stream, sound)


def _piped(chunks: Iterator[bytes]) -> int:
    reading, writing = os.pipe()

    def feed() -> None:
        with suppress(OSError), os.fdopen(writing, "wb") as pipe:  # The reader may stop early.
            pipe.writelines(chunks)

    Thread(target=feed, daemon=True).start()
    return reading


class _SndfileSource(Source):
    is_audio = True

    def __init__(self, stream: ByteStream, sound: soundfile.SoundFile) -> None:
        super().__init__(stream, channels(sound.channels))
        self._sound, self._frames_read = sound, 0
        self.rate = float(sound.samplerate)
        self.frames = sound.frames if sound.frames < _UNKNOWN_FRAMES else None

    @property
    def share_read(self) -> float | None:
        return self._frames_read / self.frames if self.frames else None

    def blocks(self) -> Iterator[Block]:
        count, damaged = len(self.columns), False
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
        is_short = self._frames_read < (self.frames or 0)
        if damaged or is_short or _header_overstates(self._sound.extra_info):
            self.stream.warn_truncated(f"only {self._frames_read:,} samples can be read")


def _header_overstates(log: str) -> bool:
    """Whether the file is truncated. libsndfile says so only in its log."""
    sizes = re.findall(r"(?im)^\s*(?:data|ssnd|riff)[ a-z]*: (\d+) \(should be (\d+)", log)
    # A program that writes to a pipe states a length near 2 GiB.
    overstated = any(int(real) + 1 < int(stated) < 0x7F000000 for stated, real in sizes)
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
            # libsndfile does not report a write that fails as it closes. The next would fail too.
            size = os.lseek(self._draft.fileno(), 0, os.SEEK_END)
            os.write(self._draft.fileno(), b"\0")
            self._draft.truncate(size)
        self._draft.seek(0)
        shutil.copyfileobj(self._draft, self._file)

    def _abandon(self) -> None:
        with suppress(soundfile.LibsndfileError):
            self._sound.close()


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (
        soundfile.LibsndfileError,
        OSError,
        AssertionError,
    ) as error:  # soundfile raises AssertionError on a short write.
        raise DataError(
            f"Cannot encode the audio in {tempfile.gettempdir()}. If that disk is full, "
            "point TMPDIR at another, or write .wav."
        ) from error
