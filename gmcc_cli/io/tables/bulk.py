"""Fast parsers for a block of lines. Each returns None at anything irregular."""

import re
import struct

import numpy as np
import orjson

from gmcc_cli.io.tables.dialect import COMMENT_MARKS, SPACES, Dialect
from gmcc_cli.io.tables.lines import only
from gmcc_cli.signals import Array

_NUMERALS = b"0123456789.eE+-"
_BLANKS = bytes.maketrans(b"\t", b" ")


def regular_cells(block: bytes, dialect: Dialect, count: int) -> tuple[bytes, bool] | None:
    """The cells, comma-separated and with decimal points, if every line has just `count` of them.

    Also says whether they hold nothing but numerals.
    """
    if dialect.separator == SPACES:
        block = _single_spaced(block)
    separator = dialect.separator.encode()
    if b'"' in block and _quotes_are_removable(block, separator):
        block = block.replace(b'"', b"")
    skeleton = block.translate(None, _NUMERALS)
    is_plain = True
    if not _repeats(skeleton, separator, count):
        if not skeleton.isascii() or any(mark in skeleton for mark in b"\"'\0\x1a"):
            return None
        if not _repeats(only(skeleton, separator + b"\n"), separator, count):
            return None
        starts = b"\n" + block.translate(None, b" \t")
        marks = COMMENT_MARKS.encode().replace(separator, b"")
        if b"# " in block or any(mark in skeleton and b"\n%c" % mark in starts for mark in marks):
            return None
        is_plain = not skeleton.translate(None, separator + b"\n, ")
    if dialect.decimal == "," and b"." in block:
        return None
    if separator != b",":
        if dialect.decimal == "." and b"," in skeleton:
            return None
        block = block.translate(bytes.maketrans(b"," + separator, b".,"))
    return block.replace(b"\n", b","), is_plain


def _quotes_are_removable(block: bytes, separator: bytes) -> bool:
    """Whether each pair of quotes wraps a whole cell that holds no separator."""
    if b'"' in only(block, separator + b'\n"').replace(b'""', b""):
        return False
    flat = separator + block.replace(b"\n", separator)
    return flat.count(separator + b'"') + flat.count(b'"' + separator) == block.count(b'"')


def _repeats(skeleton: bytes, separator: bytes, count: int) -> bool:
    return skeleton == (separator * (count - 1) + b"\n") * (len(skeleton) // count)


def _single_spaced(block: bytes) -> bytes:
    if b"\t" in block:
        block = block.translate(_BLANKS)
    if b" " not in block:
        return block
    letters = np.frombuffer(block, np.uint8)
    spaces = letters == ord(" ")
    # Of each run keep the last space, and that only if a cell follows and one came before.
    spare = spaces[:-1] & (spaces[1:] | (letters[1:] == ord("\n")))
    if spare.any():
        block = letters[np.append(~spare, True)].tobytes()
    return block.replace(b"\n ", b"\n").removeprefix(b" ")


def json_numbers(cells: bytes) -> Array | None:
    """Comma-terminated numbers, read by a JSON parser, which is several times faster."""
    try:
        values = orjson.loads(b"".join([b"[", memoryview(cells)[:-1], b"]"]))
    except orjson.JSONDecodeError:
        return None
    return np.frombuffer(struct.pack(f"{len(values)}d", *values)) if values else None


def column_numbers(cells: list[str], is_complex: bool) -> Array | None:
    """Cells parsed as Python numbers, which include `+1`, `.5`, `nan` and `1+2j`."""
    if "" in cells:
        cells = [cell or "nan" for cell in cells]
    text = ",".join(cells)
    # Python would read `1_0` as 10, and `i` as a complex number.
    if "_" in text or (is_complex and re.search(r"(?i)(?<![\d.])[ij]|\([^ij]*\)", text)):
        return None
    try:
        if is_complex:
            return np.fromiter(map(complex, text.replace("i", "j").split(",")), complex, len(cells))
        return np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        return None
