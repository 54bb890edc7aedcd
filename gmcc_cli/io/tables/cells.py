"""What one cell holds: a number, a gap, a date or clock time, or text."""

import math
import re
from collections.abc import Sequence
from typing import Literal

Kind = Literal["number", "missing", "empty", "clock", "text"]

_MISSING = frozenset(
    [
        *("", "nan", "+nan", "-nan", "na", "n/a", "#n/a", "#nv", "<na>", "nat", "null", "none"),
        *("∞", "+∞", "-∞", "-nan(ind)", "1.#qnan", "-1.#ind", "1.#inf", "-1.#inf"),
    ]
)
_LOOKALIKES = str.maketrans("\u2212\u2013\uff0d\uff0e\u00a0\u202f\u2009\u2019", "---.   '")
_ZEROED = str.maketrans("123456789", "0" * 9)
_LONGEST = 400

SPREADSHEET_ERROR = r"#[A-Z/0]+[!?]"
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_WEEKDAY = "(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DATE = (
    rf"(?:{_WEEKDAY}\d{{1,4}}[-/. ]+(?:\d\d?|{_MONTH})[-/., ]+\d{{1,4}}|\d{{4}}-\d\d|\d+ days?"
    rf"|(?:[a-z]{{3,9}},? )?{_MONTH}[-/. ]+\d\d?(?:,? \d{{4}})?)"
)
_CLOCK = r"-?\d+:\d\d?(?::\d\d?)?(?:[.,:]\d+)? ?(?:[ap]m)? ?(?:[a-z]{1,4})? ?(?:[+-]\d\d:?\d*)?"
_MOMENT = (
    rf"(?ai)\[?(?:{_DATE}(?:[t_,: -]+{_CLOCK}(?: \d{{4}})?)?|{_CLOCK}(?: {_DATE})?"
    rf"|\d{{8}}[t ]{_CLOCK}|\d{{8}}t\d{{6}}(?:\.\d+)?(?:z|[+-]\d+)?)\]?"
)


def number(cell: str, decimal: str = "", grouped: bool = False) -> float | complex | None:
    """The cell's value, NaN if it is missing, or None if it is no number.

    `decimal` is the decimal mark, or "" to take either. Only if `grouped` is a lone other mark,
    as in 1,234, a thousands separator.
    """
    if len(cell) > _LONGEST or "_" in cell:
        return None
    if decimal != "," or "." not in cell:
        with_point = cell if decimal == "." else cell.replace(",", ".")
        try:
            return float(with_point)
        except ValueError:
            pass
    text = cell.translate(_LOOKALIKES).strip().lower()
    if text in _MISSING:
        return math.nan
    if not (text[0].isdigit() or text[0] in "+-.,("):
        return None
    if negative := re.fullmatch(r"\(([\d.,]+)\)|([\d.,]+)-", text):  # Accounting notation.
        return number(f"-{negative[1] or negative[2]}", decimal, grouped)
    point = decimal or ("," if text.rfind(",") > text.rfind(".") else ".")
    other = "." if point == "," else ","
    try:
        if text.endswith(("i", "j", "j)", "i)")):
            parts = text.replace(" + ", "+").replace(" - ", "-").replace("+-", "-")
            is_sound = other not in parts and any(map(str.isdigit, parts))
            return complex(parts.replace(",", ".").replace("i", "j")) if is_sound else None
        if any(mark in text for mark in (other, " ", "'")):
            is_plainly_grouped = grouped or point in text or "'" in text or text.count(other) > 1
            groups = rf"[+-]?[1-9]\d{{0,2}}([{other} ']\d{{3}})+([{point}]\d+)?"
            if not (is_plainly_grouped and re.fullmatch(groups, text)):
                return None
            text = re.sub(f"[{other} ']", "", text)
        text = text.replace(",", ".")
        return float(text.replace("d", "e") if "." in text else text)  # Fortran writes 1.5D+00.
    except ValueError:
        return None


def is_timestamp(cell: str) -> bool:
    """Whether the cell is a date, a clock time or both."""
    shape = cell.translate(_ZEROED)
    # The pattern is slow to compile, and most tables never need it.
    is_likely = ":" in cell or "/" in cell or shape.count("0") > 3 or shape[3:5] == " 0"
    return (
        is_likely and len(cell) < 64 and "0" in shape and re.fullmatch(_MOMENT, shape) is not None
    )


def shapes(cells: Sequence[str]) -> set[str]:
    """How the cells are spelled, with 0 for every digit."""
    return set("\n".join(cells).translate(_ZEROED).split("\n"))


def are_timestamps(cells: Sequence[str]) -> bool:
    return all(map(is_timestamp, shapes(cells)))


def kind_of(cell: str, decimal: str = "", grouped: bool = True) -> Kind:
    if not cell:
        return "empty"
    value = number(cell, decimal, grouped)
    if value is None:
        return "clock" if is_timestamp(cell) else "text"
    return "number" if value == value else "missing"
