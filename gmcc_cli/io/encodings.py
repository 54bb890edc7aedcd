"""Which Unicode encoding a file is in."""

import codecs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Without a mark, the zero bytes of the first two characters give the encoding away.
_ZERO_PATTERNS = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}


def wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, judged by the first four bytes; None where ASCII is one byte a letter."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    zeros: tuple[bool, ...] = tuple(byte == 0 for byte in start[:4])
    return next((name for pattern, name in _ZERO_PATTERNS.items() if pattern == zeros), None)


def decode(text: bytes) -> str:
    """UTF-8, or else the Western code page. Numbers are spelled alike in every such encoding."""
    try:
        return text.decode("utf-8-sig")
    except UnicodeDecodeError:
        return text.decode("cp1252", errors="replace")
