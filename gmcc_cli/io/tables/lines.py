"""Text as blocks of whole lines, each ending in LF, whatever the encoding and the line ends."""

import codecs
from collections.abc import Iterator

from gmcc_cli.core.errors import DataError
from gmcc_cli.io.encodings import decode, wide_encoding
from gmcc_cli.io.streams import ByteStream

MAX_LINE_BYTES = 1 << 24


class Lines:
    def __init__(self, stream: ByteStream) -> None:
        self._blocks = _line_blocks(stream)
        self._ahead = b""

    def head(self, count: int) -> tuple[list[str], bool]:
        """The first lines, left unread, and whether they are all there is. Long ones count more."""
        pieces, found, size = [self._ahead], self._ahead.count(b"\n"), len(self._ahead)
        while found < count and size <= 2 * MAX_LINE_BYTES and (block := next(self._blocks, b"")):
            pieces.append(block)
            found += block.count(b"\n")
            size += len(block)
        self._ahead = b"".join(pieces)
        lines = self._ahead[: 2 * MAX_LINE_BYTES].split(b"\n", count)[:-1]
        return [text_of(line) for line in lines], found < count and size <= 2 * MAX_LINE_BYTES

    def blocks(self, skip: int) -> Iterator[bytes]:
        """Everything after the first `skip` lines, which `head` has seen."""
        ahead, self._ahead = self._ahead.split(b"\n", skip)[-1], b""
        if ahead:
            yield ahead
        yield from self._blocks


def text_of(line: bytes) -> str:
    """The line without the byte-order mark or the padding that some loggers leave."""
    return line.decode().strip("\0\x1a") if line.isascii() else decode(line)


def _line_blocks(stream: ByteStream) -> Iterator[bytes]:
    chunks = stream.chunks()
    if encoding := wide_encoding(stream.peek(4)):
        chunks = (text.encode() for text in codecs.iterdecode(chunks, encoding, "replace"))
    partial = bytearray()
    after_cr = False
    for chunk in chunks:
        ends_in_cr = chunk.endswith(b"\r")
        if after_cr:
            chunk = chunk.removeprefix(b"\n")
        after_cr = ends_in_cr
        if b"\r" in chunk:
            chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        end = chunk.rfind(b"\n") + 1
        if len(partial) + (chunk.find(b"\n") if end else len(chunk)) > MAX_LINE_BYTES:
            raise DataError(
                f"{stream.name} has a line of over {MAX_LINE_BYTES >> 20} MB, the limit. "
                "Save it with one row for each sample."
            )
        if end:
            yield b"".join([partial, memoryview(chunk)[:end]])
            partial.clear()
        partial += chunk[end:]
    if partial:
        yield bytes(partial) + b"\n"
