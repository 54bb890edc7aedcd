"""Text as blocks of whole lines, each ending in LF, whatever the encoding and the line ends."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain

from gmcc_cli.io.encodings import decode, is_shift_jis, wide_encoding
from gmcc_cli.io.input_files import ByteStream
from gmcc_cli.signals import DataError

MAX_LINE_BYTES = 1 << 24
_MOST_LINES_IN_A_CELL = 32
_OPEN_CELL = rb'(?:^|[,;\t])"(?:[^"]|"")*+$'
_FILLER = b"#\r"
_CRLF_IN_A_CELL, _BAR_IN_A_LETTER = b"\v\r", b"\x10"


class Lines:
    def __init__(self, stream: ByteStream) -> None:
        start = stream.peek(4)
        is_marked = start.startswith(codecs.BOM_UTF8) or wide_encoding(start)
        self.skipped = codecs.BOM_UTF8 if is_marked else b""
        """What came before the `blocks`. Wide encodings become marked UTF-8."""
        self._blocks = _joined_quoted_lines(_line_blocks(stream))
        self._ahead = b""

    def head(self, count: int) -> tuple[list[str], bool]:
        """The first lines up to a size limit, left unread, and whether they are all there is."""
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
        ahead = self._ahead.split(b"\n", skip)[-1]
        self.skipped += self._ahead[: len(self._ahead) - len(ahead)]
        self._ahead = b""
        return chain([ahead] if ahead else [], self._blocks)


def verbatim(block: bytes) -> list[str]:
    """The lines in a form that can be split into cells, and that `restored` restores."""
    if b"|" in block and is_shift_jis(block):
        letter = rb"[\x81-\x9f\xe0-\xfc]."
        block = re.sub(letter, lambda found: found[0].replace(b"|", _BAR_IN_A_LETTER), block)
    return block.decode(errors="surrogateescape").split("\n")[:-1]


def restored(text: bytes) -> bytes:
    """The text with its quoted line breaks and its Shift-JIS second bytes put back."""
    text = text.replace(_FILLER + b"\n", b"").replace(_BAR_IN_A_LETTER, b"|")
    return b"\r\n".join(part.replace(b"\r", b"\n") for part in text.split(_CRLF_IN_A_CELL))


def text_of(line: bytes) -> str:
    """The line without the byte-order mark or the padding that some loggers leave."""
    return line.decode().strip("\0\x1a") if line.isascii() else decode(line)


def only(block: bytes, kept: bytes) -> bytes:
    """The block without any byte that is not in `kept`."""
    return block.translate(None, bytes(range(256)).translate(None, kept))


def _line_blocks(stream: ByteStream) -> Iterator[bytes]:
    if stream.peek(3) == codecs.BOM_UTF8:
        stream.skip(3)
    chunks = stream.chunks()
    if encoding := wide_encoding(stream.peek(4)):
        chunks = (text.encode() for text in codecs.iterdecode(chunks, encoding, "replace"))
    partial = bytearray()
    after_cr = False
    for chunk in filter(None, chunks):
        ends_in_cr = chunk.endswith(b"\r")
        if after_cr:
            chunk = chunk.removeprefix(b"\n")
        after_cr = ends_in_cr
        if b"\r" in chunk:
            # A CRLF may be inside a quoted cell, so there it waits for `_joined_quoted_lines`.
            is_quoted = b'"' in chunk or b'"' in partial
            chunk = chunk.replace(b"\r\n", b"\v\n" if is_quoted else b"\n").replace(b"\r", b"\n")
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


def _is_row_like(line: bytes, opening: bytes) -> bool:
    """Whether the line closes no quote, and has numbers where the row that opened one had."""
    if re.match(rb'(?:[^"]|"")*+(?<![,;\t])"\s*(?:[,;\t]|$)', line):
        return False
    before = re.split(rb"[,;\t]", re.sub(_OPEN_CELL, b"", opening))
    expected, found = (
        [re.fullmatch(rb'[\s"]*[-+]?\d[-+.:/\deETZ ]*"?\s*', cell) is not None for cell in cells]
        for cells in (before, re.split(rb"[,;\t]", line))
    )
    if not any(expected):
        return sum(found) > 1 and found[0]
    is_alike = len(found) > len(expected) and found[: len(expected)] == expected
    return is_alike and (sum(found) > 1 or b'"' in line)


def _joined_quoted_lines(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Joins the lines of a quoted cell by CR. Comments take their place, so line numbers hold."""
    held: list[bytes] = []
    for block in blocks:
        if not held and (b'"' not in block or b'"' not in only(block, b'"\n').replace(b'""', b"")):
            yield block.replace(b"\v\n", b"\n") if b"\v" in block else block
            continue
        done: list[bytes] = []
        for line in block.split(b"\n")[:-1]:
            # A stray quote must not swallow the rows after it.
            if len(held) == _MOST_LINES_IN_A_CELL or (held and _is_row_like(line, held[0])):
                done += held
                held = []
            if not held and not (line.count(b'"') % 2 and re.search(_OPEN_CELL, line)):
                done.append(line)
                continue
            held.append(line)
            if sum(part.count(b'"') for part in held) % 2 == 0:
                done += [b"\r".join(held), *[_FILLER] * (len(held) - 1)]
                held = []
        if done:
            yield b"\n".join([*done, b""]).replace(b"\v\n", b"\n")
    if held:
        yield b"\n".join([*held, b""]).replace(b"\v\n", b"\n")
