"""The names and units of the columns, from the lines above the data."""

import re
from collections.abc import Sequence

from gmcc_cli.io.tables.dialect import COMMENT_MARKS, SPACES, Dialect

_MOST_ROWS = 24
_LONGEST_LINE = 100_000
_PREFIXES = ("", "p", "n", "u", "µ", "μ", "m", "c", "k", "milli", "micro")
_UNITS = frozenset(
    [
        *("s", "sec", "second", "v", "volt", "a", "amp", "ampere", "w", "watt", "hz", "pa", "g"),
        *("m", "m/s", "m/s^2", "m/s2", "n", "db", "dbm", "dbv", "bar", "psi", "ohm", "rpm", "%"),
        *("c", "°c", "degc", "k", "deg", "rad", "count", "unit", "sequence", "hh:mm:ss.mmm", "-"),
    ]
)


def is_unit(cell: str) -> bool:
    text = cell.lower()
    if text[:1] + text[-1:] in ("()", "[]"):
        return True
    stems = {text.removeprefix(prefix) for prefix in _PREFIXES}
    return any(stem in _UNITS or stem.removesuffix("s") in _UNITS for stem in stems)


def without_unit(name: str) -> str:
    """`Time [s]` as `Time`."""
    return name.partition("[")[0].partition("(")[0].strip()


def header_rows(
    lines: Sequence[str], dialect: Dialect, used: Sequence[int], leading: int
) -> list[tuple[int, list[str]]]:
    """The index and cells of the rows that label the columns, the row of names first.

    `used` are the columns that hold data. The first `leading` of all columns are no signals, and
    a header may leave them out.
    """
    width = used[-1] + 1
    rows: list[tuple[int, list[str]]] = []
    filled = [(index, line) for index, line in enumerate(lines) if line.strip(' \t,;"#%-=')]
    for index, line in reversed(filled[-_MOST_ROWS:]):
        if not (dialect.is_comment(line) or line.startswith(("* ", "@ "))):
            cells = _cells(line, dialect, width)
        else:
            cells = _commented_cells(line, dialect, width) if index == filled[-1][0] else []
        if len(cells) > 1 and 0 < width - len(cells) <= leading:
            cells = [""] * (width - len(cells)) + cells
        # A title that a spreadsheet has padded with empty cells fills only the first.
        if len(cells) >= width and any(cells[column] for column in used[1:] or used):
            rows.append((index, cells))
        elif any(_name_score(cells, dialect, used) for _, cells in rows):
            break
    if not rows:
        return []
    best = max(rows, key=lambda row: _name_score(row[1], dialect, used))
    return [best, *(row for row in rows if row[0] > best[0])]


def _cells(line: str, dialect: Dialect, width: int) -> list[str]:
    """A header's cells. Where spaces separate the columns, names may hold spaces too."""
    cells = dialect.split(line)
    is_spaced = dialect.separator == SPACES or (dialect.separator == "\t" and len(cells) == 1)
    if not is_spaced or len(cells) == width or len(line) > _LONGEST_LINE:
        return cells
    if width == 1:
        return Dialect("\t").split(line.strip())[:1]
    gaps = (r"\s{2,}", r"\t+", r"[,;]", r"\s++(?![(\[])")
    for gap in gaps if dialect.separator == SPACES else gaps[:1]:
        if len(parts := re.split(gap, line.strip())) == width:
            return [part.strip() for part in parts]
    return cells if len(cells) < width else []


def _commented_cells(line: str, dialect: Dialect, width: int) -> list[str]:
    """The names in a comment, as NumPy writes them; or none, if it is only a remark."""
    cells = _cells(line.lstrip(COMMENT_MARKS + "*@ "), dialect, width)
    is_remark = len(cells) != width or (width == 1 and " " in without_unit(cells[0]))
    return [] if is_remark or "number" in dialect.kinds(cells) else cells


def _name_score(cells: Sequence[str], dialect: Dialect, used: Sequence[int]) -> float:
    """How much the row looks like names: distinct words that are not units."""
    words = {cells[column] for column in used if dialect.kinds([cells[column]]) == ["text"]}
    return sum(0.25 if is_unit(word) else 1 for word in words)
