"""What one cell holds: a number, a gap, a date or clock time, or text."""

import math
import re
from typing import Literal

Kind = Literal["number", "missing", "empty", "clock", "text"]

MISSING = frozenset(["", "nan", "+nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none"])
_OVERFLOWS = frozenset(["∞", "+∞", "-∞", "-nan(ind)", "1.#qnan", "-1.#ind", "1.#inf", "-1.#inf"])
_LOOKALIKES = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '")
_LONGEST = 400

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = (
    rf"(?:\d{{1,4}}[-/. ]+(?:\d\d?|{_MONTH})[-/., ]+\d{{1,4}}|\d{{4}}-\d\d|\d+ days?"
    rf"|(?:[a-z]{{3,9}},? )?{_MONTH}[-/. ]+\d\d?(?:,? \d{{4}})?)"
)
_CLOCK = r"-?\d+:\d\d?(?::\d\d?)?(?:[.,:]\d+)? ?(?:[ap]m)? ?(?:[a-z]{1,4})? ?(?:[+-]\d\d:?\d*)?"
_MOMENT = rf"(?ai)\[?(?:{_DATE}(?:[t_, -]+{_CLOCK}(?: \d{{4}})?)?|{_CLOCK}(?: {_DATE})?)\]?"


def number(cell: str, decimal: str = "", grouped: bool = False) -> float | complex | None:
    """The cell's value, NaN if it is missing, or None if it is no number.

    `decimal` is the decimal mark, or "" to take either. Only if `grouped` is a lone other mark,
    as in 1,234, a thousands separator.
    """
    if len(cell) > _LONGEST or "_" in cell:
        return None
    if decimal != "," or "." not in cell:
        try:
            return float(
                cell if decimal == "." else re.sub(r",(?=\d)", ".", cell) if "," in cell else cell
            )
        except ValueError:
            pass
    text = cell.translate(_LOOKALIKES).strip().lower()
    if text in MISSING or text in _OVERFLOWS:
        return math.nan
    if not (text[0].isdigit() or text[0] in "+-.,(") or "n" in text.replace("nan", ""):
        return None
    point = decimal or ("," if text.rfind(",") > text.rfind(".") else ".")
    other = "." if point == "," else ","
    if any(mark in text for mark in (other, " ", "'")) and not text.endswith(("i", "j", ")")):
        if not re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{other} ']\d{{3}})+([{point}]\d+)?", text):
            return None
        if point not in text and text.count(other) + text.count(" ") == 1 and not grouped:
            return None
        text = re.sub(f"[{other} ']", "", text)
    if other in text or text.endswith(","):
        return None
    text = text.replace(",", ".").replace("d", "e")
    try:
        if text.endswith(("i", "j", ")")):
            text = re.sub(r" *([+-]) *", r"\1", text).replace("+-", "-").replace("i", "j")
            return complex(text) if "j" in text else None
        return float(text)
    except ValueError:
        return None


def is_moment(cell: str) -> bool:
    """Whether the cell is a date, a clock time or both."""
    return (
        3 < len(cell) < 64
        and any(map(str.isdigit, cell[-9:]))
        and any(m in cell for m in ":-/. ")
        and bool(re.fullmatch(_MOMENT, cell))
    )


def kind_of(cell: str, decimal: str = "", grouped: bool = True) -> Kind:
    if not cell:
        return "empty"
    value = number(cell, decimal, grouped)
    if value is None:
        return "clock" if is_moment(cell) else "text"
    return "number" if value == value else "missing"
