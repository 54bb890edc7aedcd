"""Recordings that libsndfile would stop short in: several joined into one file, or an MP3 that
does not state its length.
"""

import math
import os
import re
import tempfile
from collections.abc import Generator, Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from threading import Thread

from gmcc_cli.signals import spans

_STARTS = {
    "OGG": rb"OggS\0\x02\0{8}.{14}(?:\x01vorbis|OpusHead)",
    "FLAC": rb"fLaC[\0\x80]\0\0\x22",
    "MP3": rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb].{2,4}\0{7,32}(?:Xing|Info)\0\0\0",
}
"""How a recording begins: for MP3, with the silent frame that states its length."""
_LONGEST_MARK, _PADDING = 64, 1024


def parts(path: str, kind: str) -> Generator[int, None, None] | None:
    """A descriptor for each recording in the file, or None if it can be read as it is."""
    if kind not in _STARTS:
        return None
    starts, size, before = set[int](), 0, b""
    for piece in _pieces(path, 0, Path(path).stat().st_size):
        found = re.finditer(_STARTS[kind], before + piece, re.S)
        starts.update(size - len(before) + mark.start() for mark in found)
        size, before = size + len(piece), piece[-_LONGEST_MARK:]
    first = _after_tag(b"".join(_pieces(path, 0, 10)))
    is_unmeasured = kind == "MP3" and min(starts, default=math.inf) > first + _PADDING
    if len(starts) < 2 and not is_unmeasured:
        return None
    return _opened(path, [*[first] * is_unmeasured, *sorted(starts), size], is_unmeasured)


def _opened(path: str, bounds: list[int], is_unmeasured: bool) -> Generator[int, None, None]:
    for start, stop in pairwise(bounds):
        if is_unmeasured and start == bounds[0]:
            yield _piped(_pieces(path, start, stop))  # Only there does libsndfile not guess.
            continue
        with tempfile.TemporaryFile() as copy:
            copy.writelines(_pieces(path, start, stop))
            copy.seek(0)
            yield os.dup(copy.fileno())


def _pieces(path: str, start: int, stop: int) -> Iterator[bytes]:
    with Path(path).open("rb") as file:
        file.seek(start)
        for span in spans(stop - start, 1 << 20):
            yield file.read(span.stop - span.start)


def _after_tag(head: bytes) -> int:
    """An ID3 tag gives its size in four bytes of seven bits."""
    if not head.startswith(b"ID3"):
        return 0
    return 10 + sum(byte << shift for byte, shift in zip(head[6:], (21, 14, 7, 0), strict=False))


def _piped(pieces: Iterator[bytes]) -> int:
    reading, writing = os.pipe()

    def feed() -> None:
        with suppress(OSError), os.fdopen(writing, "wb") as pipe:  # The reader may leave.
            pipe.writelines(pieces)

    Thread(target=feed, daemon=True).start()
    return reading
