"""The bytes of a file or pipe as they arrive, unzipped, with a look ahead."""

import errno
import os
import stat
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from gmcc_cli.signals import DataError

CHUNK_BYTES = 1 << 20
_GZIP_MARK = b"\x1f\x8b"


class ByteStream:
    """A buffered reader that never waits for more bytes than it was asked for."""

    def __init__(self, file: Any, path: str, warnings: list[str]) -> None:
        self.name = "standard input" if path == "-" else path
        self.stem = "stdin" if path == "-" else Path(path.removesuffix(".gz")).stem
        self.identity: tuple[int, int] | None = None
        self.size: int | None = None
        with suppress(OSError, ValueError, AttributeError):  # It may have no descriptor.
            status = os.fstat(file.fileno())
            self.identity = (status.st_dev, status.st_ino)
            if stat.S_ISREG(status.st_mode):
                self.size = status.st_size
            elif stat.S_ISFIFO(status.st_mode):
                widen_pipe(file)
        self.is_pipe = path == "-" or self.size is None
        self.may_be_zipped = True
        self.is_zipped = False
        self.warnings = warnings
        self._bytes_read = 0
        self._ahead = b""
        self._chunks = self._unzipped_if_needed(self._raw_chunks(file))

    @property
    def share_read(self) -> float | None:
        return min(self._bytes_read / self.size, 1.0) if self.size else None

    def peek(self, count: int) -> bytes:
        """The next `count` bytes, left unread; fewer only at the end."""
        self._ahead = _at_least(count, self._ahead, self._chunks)
        return self._ahead[:count]

    def skip(self, count: int) -> None:
        self.peek(count)
        self._ahead = self._ahead[count:]

    def chunks(self) -> Iterator[bytes]:
        """The rest, in the pieces in which it arrives."""
        ahead, self._ahead = self._ahead, b""
        if ahead:
            yield ahead
        # `yield from` would close the stream when a reader stops early.
        while chunk := next(self._chunks, b""):
            yield chunk

    def records(self, size: int, limit: int | None, until: bytes = b"") -> Iterator[memoryview]:
        """Whole records of `size` bytes, up to a header's `limit` or the mark `until`."""
        rest, total = b"", 0
        for chunk in self.chunks():
            data = rest + chunk
            if until and (end := data.find(until)) >= 0:
                limit = total + end // size
            count = len(data) // size if limit is None else min(len(data) // size, limit - total)
            rest = data[count * size :]
            total += count
            if count:
                yield memoryview(data)[: count * size]
            if total == limit:
                self._ahead = rest
                return
        if limit:
            self.warn_truncated(f"it holds {total:,} of the {limit:,} samples its header promises")
        elif rest:
            self.warn_truncated("its last sample is incomplete")

    def as_file(self, stack: ExitStack) -> str:
        """The path of a plain file with these bytes: a temporary one, if need be."""
        if not (self.is_pipe or self.is_zipped):
            return self.name
        import tempfile

        copy = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="gmcc-")), "input")
        with copy.open("wb") as file:
            file.writelines(self.chunks())
        return str(copy)

    def replace(self, chunks: Iterator[bytes]) -> None:
        """Go on with these bytes in place of the file's own."""
        self._ahead, self._chunks, self._bytes_read = b"", chunks, self.size or 0

    def warn_truncated(self, evidence: str) -> None:
        self.warnings.append(f"{self.name} is truncated: {evidence}. It is used as far as it goes.")

    def _raw_chunks(self, file: Any) -> Iterator[bytes]:
        try:
            while chunk := file.read1(CHUNK_BYTES):
                self._bytes_read += len(chunk)
                yield chunk
        except OSError as error:
            reason = "it is closed. Name a file" if error.errno == errno.EBADF else error.strerror
            raise DataError(f"Cannot read {self.name}: {reason}.") from error

    def _unzipped_if_needed(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        data = _at_least(len(_GZIP_MARK), b"", chunks)
        # The gzip module would wait to fill its buffer, and hold back the rows of a live pipe.
        while self.may_be_zipped and data.startswith(_GZIP_MARK):
            self.is_zipped = True
            member = zlib.decompressobj(wbits=31)
            while not member.eof:
                try:
                    piece = member.decompress(data, CHUNK_BYTES)
                except zlib.error as error:
                    raise DataError(f"{self.name} is a damaged gzip file ({error}).") from error
                data = member.unconsumed_tail
                if piece:
                    yield piece
                elif not member.eof and not (data := data or next(chunks, b"")):
                    self.warn_truncated("its gzip data stops short")
                    return
            data = _at_least(len(_GZIP_MARK), member.unused_data, chunks)
        if data and not self.is_zipped:
            yield data
            yield from chunks


def _at_least(count: int, start: bytes, chunks: Iterator[bytes]) -> bytes:
    pieces, size = [start] if start else [], len(start)
    while size < count and (chunk := next(chunks, b"")):
        pieces.append(chunk)
        size += len(chunk)
    return b"".join(pieces)


def is_sigmf(path: str) -> bool:
    return path.lower().endswith((".sigmf", ".sigmf-meta", ".sigmf-data"))


def recording_files(path: str) -> list[str]:
    """The files that a name stands for: of a SigMF pair, the metadata and the data."""
    if path.lower().endswith((".sigmf-meta", ".sigmf-data")):
        return [
            path[:-4] + (part.upper() if path[-4:].isupper() else part) for part in ("meta", "data")
        ]
    return [path]


def input_files(path: str) -> list[str]:
    """The files that an input stands for, including a data file that SigMF metadata names."""
    files = recording_files(path)
    if len(files) == 2 and Path(files[0]).is_file():
        import json

        with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
            name = Path(json.loads(Path(files[0]).read_bytes())["global"]["core:dataset"]).name
            files[1] = str(Path(files[0]).with_name(name))
    return files


def widen_pipe(file: Any) -> None:
    """Let a pipe hold a whole chunk, so that a fast writer hands over large blocks."""
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError, ValueError):
            fcntl.fcntl(file.fileno(), fcntl.F_SETPIPE_SZ, CHUNK_BYTES)


@contextmanager
def open_stream(path: str, warnings: list[str]) -> Iterator[ByteStream]:
    """The file at `path`, or standard input for "-"."""
    with ExitStack() as stack:
        try:
            file = sys.stdin.buffer if path == "-" else stack.enter_context(Path(path).open("rb"))
        except OSError as error:
            raise DataError(f"Cannot read {path}: {error.strerror}.") from error
        yield ByteStream(file, path, warnings)
