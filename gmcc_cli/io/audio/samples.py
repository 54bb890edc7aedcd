"""Uncompressed samples, with a header or without: their types, and their bytes."""

import re
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np

from gmcc_cli.io.blocks import Block
from gmcc_cli.io.input_files import ByteStream
from gmcc_cli.io.source import Source, channels, check_width
from gmcc_cli.signals import Array

EXTENSIONS = {"cf32": "cf32", "cfile": "cf32", "cs16": "cs16", "cs8": "cs8", "cu8": "cu8"}
RAW_TYPES = "u8, s8, s16le, s24le, s32le, f32le, f64le, the same with be, cf32, cs16, cs8 or cu8"
_BITS = {"f": (32, 64), "s": (8, 16, 24, 32, 64), "u": (8, 16, 32)}


class SampleType(NamedTuple):
    kind: str
    """f, s or u: float, signed or unsigned. Whole numbers are scaled to ±1."""
    width: int
    """The bytes in a sample, or in each of its I and Q."""
    order: str = "<"
    is_complex: bool = False
    spare_bits: int = 0
    """Unused bits at the top of each sample."""

    @classmethod
    def named(cls, name: str) -> "SampleType | None":
        """The type that ffmpeg, ALSA, SDR programs or SigMF call by this name."""
        name = name.lower().replace("float_", "f32").replace("float64_", "f64")
        if name in ("s24_le", "s24_be"):  # ALSA's packed 24 bits are S24_3LE.
            return cls("s", 4, ">" if name.endswith("be") else "<", spare_bits=8)
        parts = re.fullmatch(r"([cr]?)([fsiu])(\d\d?)(?:_|(?<=24)_3)?(le|be)?", name)
        if not parts or int(parts[3]) not in _BITS[kind := parts[2].replace("i", "s")]:
            return None
        return cls(kind, int(parts[3]) // 8, ">" if parts[4] == "be" else "<", parts[1] == "c")

    @property
    def _full_scale(self) -> float:
        """The code of 1.0. It is also the unsigned zero, which for I/Q lies between two codes."""
        return 2.0 ** (8 * self.width - 1) - 0.5 * (self.kind == "u" and self.is_complex)

    def decode(self, data: memoryview) -> Array:
        if self.width == 3:
            # Overlapping four-byte words, each with one stray byte that the mask clears.
            padded = b"".join([b"\0", data] if self.order == "<" else [data, b"\0"])
            words: Array = np.ndarray(len(data) // 3, self.order + "i4", padded, strides=3)
            values = (words & -256) * 2.0**-31
        else:
            words = np.frombuffer(data, f"{self.order}{self.kind.replace('s', 'i')}{self.width}")
            if self.kind == "f":
                with np.errstate(invalid="ignore"):
                    values = words.astype(float)
            elif self.kind == "u":
                values = words / self._full_scale - 1
            else:
                words = words << self.spare_bits if self.spare_bits else words
                values = words * (1 / self._full_scale)
        return values.view(complex) if self.is_complex else values

    def encode(self, values: Array) -> Array:
        """Real values as samples. For an integer type they must lie within ±1."""
        if self.kind == "f":
            return values.astype(f"{self.order}f{self.width}")
        scale, top = self._full_scale, np.nextafter(2.0 ** (8 * self.width - (self.kind == "s")), 0)
        levels = np.minimum(np.rint((values + (self.kind == "u")) * scale), top).astype("<i8")
        levels >>= self.spare_bits
        octets = levels.reshape(-1, 1).view(np.uint8)[:, : self.width]
        return np.ascontiguousarray(octets if self.order == "<" else octets[:, ::-1])


class SampleSource(Source):
    """Interleaved samples, to the end of the stream or up to a `limit` that a header sets."""

    is_audio = True
    until = b""

    def __init__(self, stream: ByteStream, sample_type: SampleType, count: int) -> None:
        check_width(count, stream.name)
        super().__init__(stream, channels(count))
        self._type = sample_type
        self.frame_bytes = count * sample_type.width * (1 + sample_type.is_complex)
        self.limit: int | None = None
        for column in self.columns:
            column.is_complex = sample_type.is_complex

    def blocks(self) -> Iterator[Block]:
        count = len(self.columns)
        everything = self.selected == list(range(count))
        for data in self.stream.records(self.frame_bytes, self.limit, self.until):
            values = self._type.decode(data).reshape(-1, count)
            yield Block(values if everything else values.take(self.selected, axis=1))


def open_raw(stream: ByteStream, name: str, count: int) -> Source:
    sample_type = SampleType.named(name)
    assert sample_type is not None
    source = SampleSource(stream, sample_type, count)
    source.raw_type = name
    if stream.size and not (stream.is_pipe or stream.is_zipped):
        source.frames = stream.size // source.frame_bytes
    return source


class RawEncoder:
    def __init__(self, file: IO[bytes], sample_type: SampleType) -> None:
        self._file, self._type = file, sample_type
        self.size = 0

    def write(self, values: Array) -> None:
        samples = self._type.encode(values)
        self._file.write(samples.data)
        self.size += samples.nbytes

    def finish(self) -> None:
        pass
