"""The names and units of the columns, from the lines above the data."""

import re
from collections.abc import Sequence

from gmcc_cli.io.tables.dialect import COMMENT_MARKS, SPACES, Dialect

_MOST_ROWS = 24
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
    rows: list[tuple[int, list[str]]] = []
    filled = [(index, line) for index, line in enumerate(lines) if line.strip(' \t,;"')]
    for index, line in reversed(filled[-_MOST_ROWS:]):
        is_comment = (
            dialect.is_comment(line)
            and dialect.split(line)[0] not in ("#", "%")[: dialect.separator != SPACES]
        )
        cells = _cells(
            line.lstrip(COMMENT_MARKS + " ") if is_comment else line,
            dialect,
            used[-1] + 1,
            is_comment,
        )
        short = used[-1] + 1 - len(cells)
        if 0 < short <= leading and len(cells) > 1:
            cells, short = [""] * short + cells, 0
        if is_comment:
            kinds = set(dialect.kinds(cells))
            if (
                not rows
                and short == 0
                and kinds <= {"text", "empty"}
                and (len(cells) > 1 or " " not in cells[0])
            ):
                rows.append((index, cells))
                continue
        elif short <= 0 and (
            2 * sum(bool(cells[c]) for c in used)
            >= len(used) + (len(used) > 1 and not cells[used[-1]])
        ):
            rows.append((index, cells))
            continue
        if any(_naming(cells, dialect, used) > 0 for _, cells in rows):
            break
    if not rows:
        return []
    best = max(rows, key=lambda row: _naming(row[1], dialect, used))
    return [best, *(row for row in rows if row[0] > best[0])]


def _cells(line: str, dialect: Dialect, width: int, is_comment: bool) -> list[str]:
    """Where spaces separate the columns, names may hold spaces too."""
    cells = dialect.split(line)
    if dialect.separator != SPACES or len(cells) <= width:
        return cells
    if width == 1:
        return [] if is_comment else Dialect("\t").split(line.strip())[:1]
    for gap in (r"\s*\t\s*", r"\s{2,}", r"\s*[,;]\s*", r"\s+(?![\s(\[])"):
        cells = re.split(gap, " ".join(line.strip().split(" ", 0))[:100_000])
        if len(cells) == width:
            return cells
    return []


def _naming(cells: Sequence[str], dialect: Dialect, used: Sequence[int]) -> float:
    """How much the row looks like names: distinct words that are not units."""
    words = {cells[c] for c in used if dialect.kinds([cells[c]]) == ["text"]}
    return sum(0.25 if is_unit(word) else 1 for word in words)
