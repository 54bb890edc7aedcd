"""The fast ways to read a block of lines. Each gives up at anything out of the ordinary."""

import struct
from collections.abc import Sequence

import numpy as np
import orjson

from gmcc_cli.core.arrays import Array
from gmcc_cli.io.tables.dialect import COMMENT_MARKS, SPACES, Dialect

_NUMERALS = b"0123456789.eE+-"
_BLANKS = bytes.maketrans(b"\t", b" ")


def regular(block: bytes, dialect: Dialect, count: int) -> tuple[bytes, bool] | None:
    """The cells, comma-separated and with decimal points, if every line has just `count` of them.

    Also says whether they hold nothing but numerals.
    """
    if dialect.separator == SPACES:
        block = _single_spaced(block)
    separator = dialect.separator.encode()
    skeleton = block.translate(None, _NUMERALS)
    is_plain = True
    if not _repeats(skeleton, separator, count):
        if not skeleton.isascii() or any(mark in skeleton for mark in b"_\0\x1a"):
            return None
        if any(
            mark in skeleton
            and b"\n%c" % mark in b"\n" + block.replace(b" ", b"").replace(b"\t", b"")
            for mark in COMMENT_MARKS.encode()
            if mark != separator[0]
        ):
            return None
        if b'"' in skeleton or b"'" in skeleton:
            return None
        others = bytes(set(range(128)) - {separator[0], ord("\n")})
        if not _repeats(skeleton.translate(None, others), separator, count):
            return None
        is_plain = not skeleton.translate(None, separator + b"\n, ")
    if separator != b",":
        if b"," in skeleton and dialect.decimal != ",":
            return None
        if dialect.decimal == "," and b"." in block:
            return None
        block = block.translate(bytes.maketrans(b"," + separator, b".,"))
    elif dialect.decimal == "," and b"." in block:
        return None
    return block.replace(b"\n", b","), is_plain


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
    """Numerals, each followed by a comma. A JSON parser reads them several times faster."""
    try:
        values = orjson.loads(b"".join([b"[", memoryview(cells)[:-1], b"]"]))
    except orjson.JSONDecodeError:
        return None
    return np.frombuffer(struct.pack(f"{len(values)}d", *values)) if values else None


def column_numbers(cells: Sequence[str], is_complex: bool) -> Array | None:
    """Numbers as Python spells them, which takes in `+1`, `.5`, `nan` and `1+2j`."""
    try:
        if is_complex:
            spelled = ",".join(cells).replace("i", "j")
            if "+j" in spelled or "-j" in spelled or "j" in cells or "i" in cells:
                return None
            return np.fromiter(map(complex, spelled.split(",")), complex, len(cells))
        return np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        return None
