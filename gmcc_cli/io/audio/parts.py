"""Several recordings joined into one file, as by `cat`. Decoders would stop after the first."""

import re
import tempfile
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing
from itertools import chain, pairwise
from pathlib import Path

from gmcc_cli.io.blocks import Block
from gmcc_cli.io.source import Source, changed_format
from gmcc_cli.signals import spans

Opener = Callable[[str, ExitStack], Source | None]

_STARTS = (
    rb"OggS\0\x02\0{8}.{14}(?:\x01vorbis|OpusHead)(?:.{,99}OggS\0\x02)*",  # With its other tracks.
    rb"fLaC[\0\x80]\0\0\x22",
    rb"FORM....AIF[FC]",
    rb"\.snd\0\0......\0\0\0[\1-\x1b]",
    rb"caff\0\x01\0\0desc",
    rb"riff\x2e\x91\xcf\x11",
    rb"\0\0\0.ftyp(?:M4A |mp4[12]|isom|qt  |dash)",
)
_MP3_FRAME = rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb]"
MP3_LENGTH = _MP3_FRAME + rb".{2,4}\0{7,32}(?:Xing|Info)\0\0\0.{9}"
"""The silent first frame in which an MP3 may state its length, in frames and then in bytes."""
_LONGEST_MARK = 256


def open_parts(path: str, stack: ExitStack, open_one: Opener) -> Source | None:
    """The file at `path`, with each of its recordings read by `open_one`."""
    if len(starts := _starts(path)) < 2:
        return open_one(path, stack)

    def parts() -> Generator[Source | None, None, None]:
        for start, stop in pairwise([*starts, Path(path).stat().st_size]):
            with ExitStack() as own:
                copy = Path(own.enter_context(tempfile.TemporaryDirectory(prefix="gmcc-")), "part")
                with copy.open("wb") as part:
                    part.writelines(byte_chunks(path, start, stop))
                yield open_one(str(copy), own)

    opened = stack.enter_context(closing(parts()))
    return _Joined(first, opened) if (first := next(opened)) else open_one(path, stack)


def _starts(path: str) -> list[int]:
    head = _read(path, 0, _LONGEST_MARK)
    if mark := next((mark for mark in _STARTS if re.match(mark, head, re.S)), None):
        return list(_search(path, mark))
    if not re.match(b"ID3|" + _MP3_FRAME, head):
        return []
    first = after_tag(path, 0)
    lengths = _search(path, MP3_LENGTH)
    ends = (after_tag(path, start + int.from_bytes(found[-4:])) for start, found in lengths.items())
    later = {*lengths, *(end for end in ends if re.match(_MP3_FRAME, _read(path, end, 2)))}
    return [first, *sorted(start for start in later if start > first + 1024)]


def _search(path: str, mark: bytes) -> dict[int, bytes]:
    """The text of each match in the file, by position."""
    return {
        span.start + found.start(): found[0]
        for span in spans(Path(path).stat().st_size, 1 << 20)
        for found in re.finditer(mark, _read(path, span.start, (1 << 20) + _LONGEST_MARK), re.S)
    }


def _read(path: str, start: int, count: int) -> bytes:
    with Path(path).open("rb") as file:
        file.seek(start)
        return file.read(count)


def byte_chunks(path: str, start: int, stop: int) -> Iterator[bytes]:
    return (_read(path, start + s.start, s.stop - s.start) for s in spans(stop - start, 1 << 20))


def after_tag(path: str, start: int) -> int:
    """Where MP3 audio goes on after any tags here. ID3v2 gives its size in four 7-bit bytes."""
    start += 128 * (_read(path, start, 3) == b"TAG")
    if not (head := _read(path, start, 10)).startswith(b"ID3"):
        return start
    return start + 10 + sum(b << shift for b, shift in zip(head[6:], (21, 14, 7, 0), strict=False))


class _Joined(Source):
    is_audio = True
    share_read = None

    def __init__(self, first: Source, others: Iterator[Source | None]) -> None:
        super().__init__(first.stream, first.columns)
        self._parts, self.rate = chain([first], others), first.rate

    def blocks(self) -> Iterator[Block]:
        for number, part in enumerate(self._parts, 1):
            if part is None:
                self.stream.warnings.append(f"Recording {number} in {self.name} cannot be read.")
            elif (part.rate, len(part.columns)) != (self.rate, len(self.columns)):
                raise changed_format(self.name, f"in its recording {number}")
            else:
                part.select(self.selected)
                yield from part.blocks()
