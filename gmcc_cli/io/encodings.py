"""Which Unicode encoding a file is in."""

import codecs
import re
from contextlib import suppress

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
    """UTF-8, or else a code page. Numbers are spelled alike in every such encoding."""
    with suppress(UnicodeDecodeError):
        return text.decode("utf-8-sig")
    return text.decode("cp932" if is_shift_jis(text) else "cp1252", errors="replace")


def is_shift_jis(text: bytes) -> bool:
    """Whether it has kana or kanji in Shift-JIS, where a letter's second byte may be a bar."""
    letters = rb"[\x82\x83][\x40-\xfc]|([\x88-\x9f][\x40-\xfc]){2}|[\x88-\x90]\|"
    if not re.search(letters, text) or "\ufffd" not in text.decode(errors="replace"):
        return False
    return "\ufffd" not in text.decode("cp932", "replace")
