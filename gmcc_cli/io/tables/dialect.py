"""How a table's lines divide into cells, and how its numbers are spelled."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import takewhile
from typing import TypeVar

from gmcc_cli.io.tables.cells import SPREADSHEET_ERROR, Kind, kind_of, number

SPACES = " "
COMMENT_MARKS = "#%;/!"
_SEPARATORS = ("\t", ";", ",", "|", SPACES)
_PROBE_LINES = 24
_PROBE_LENGTH = 1000
_ONE_NUMBER = r"\s*[+-]?\d+(,\d+)?([eE][+-]?\d+)?\s*"
_SPACED_CELL = r"""(\"[^"]*"|'[^']*'|\([^()]*\)|\S+ [+-] \S+[ij]\b|\S+)"""
_MAY_BE_THOUSANDS = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"
_SPACED_THOUSANDS = r"[+-]?[1-9]\d{0,2}(\s\d{3})+([.,]\d+)?"

Item = TypeVar("Item")


class Dialect:
    def __init__(self, separator: str, decimal: str = "", grouped: bool = False) -> None:
        self.separator = separator
        self.decimal = decimal
        """The decimal mark; "" if the first rows show none."""
        self.grouped = grouped
        """Whether the numbers have thousands separators."""
        self.usual: Sequence[Kind] = ()
        """What each cell of a row of data holds, once that is known."""

    def split(self, line: str) -> list[str]:
        """The cells, without their quotes and padding, and without a remark after them."""
        return self._cells(line[: self.remark_start(line)] if " # " in line else line)

    def pieces(self, line: str) -> list[str]:
        """The line cut up so that every other piece, from the second on, is a cell as written."""
        end = self.remark_start(line)
        if self.separator == SPACES:
            pieces = re.split(_SPACED_CELL, line[:end])
        else:
            pieces = [p for cell in self._written_cells(line[:end]) for p in (self.separator, cell)]
            pieces = ["", *pieces[1:], ""]
        pieces[-1] += line[end:]
        return pieces

    def remark_start(self, line: str) -> int:
        """Where ` # ` follows a number and ends the row; or else the line's length."""
        remark = re.search(r'(?<=\d) +# [^"]*$', line) if " # " in line else None
        if not remark or self._is_full(line):
            return len(line)
        is_in_text = self.kinds(self._cells(line[: remark.start()])[-1:]) == ["text"]
        return len(line) if is_in_text else remark.start()

    def is_comment(self, line: str) -> bool:
        """Whether it is a comment, unlike `#N/A` or a label such as `#2` before a full row."""
        start = line.lstrip()[:1]
        if not start or start not in COMMENT_MARKS or start == self.separator:
            return False
        cell = rf"\s*(#N/A|#NV\b|{SPREADSHEET_ERROR}|#{{3,}}[,;|\s]+[-+.]?\d|/(?!/))"
        has_labels = any(kind in ("text", "empty") for kind in self.usual[:1])
        return not (re.match(cell, line) or (has_labels and self._is_full(line)))

    def _is_full(self, line: str) -> bool:
        kinds = self.kinds(self._cells(line))
        if len(kinds) != len(self.usual) or not {"number", "clock"}.intersection(kinds):
            return False
        pairs = zip(kinds, self.usual, strict=True)
        return all(kind != "text" or usual in ("text", "empty") for kind, usual in pairs)

    def _cells(self, line: str) -> list[str]:
        if self.separator == SPACES:
            if not any(mark in line for mark in "\"'(ij"):
                return line.split()
            return [_unquoted(cell) for cell in re.findall(_SPACED_CELL, line)]
        if '"' in line or "'" in line:
            return [_unquoted(cell.strip()) for cell in self._written_cells(line)]
        return [cell.strip() for cell in line.split(self.separator)]

    def _written_cells(self, line: str) -> list[str]:
        if '"' not in line and "'" not in line:
            return line.split(self.separator)
        cell = rf"""( *"(?:[^"]|"")*+" *| *'[^']*' *|[^{self.separator}]*)[{self.separator}]"""
        return re.findall(cell, line + self.separator)

    def fitted_to(self, line: str, count: int) -> "Dialect":
        """The dialect, with tabs or with spaces, that gives this line `count` cells."""
        if self.separator in ("\t", SPACES) and len(self.split(line)) < count:
            other = Dialect(SPACES if self.separator == "\t" else "\t")
            if len(other.split(line)) == count:
                return other
        return self

    def number(self, cell: str) -> float | complex | None:
        return number(cell, self.decimal, self.grouped)

    def kinds(self, cells: Sequence[str]) -> list[Kind]:
        return [kind_of(cell, self.decimal, self.grouped) for cell in cells]


def _unquoted(cell: str) -> str:
    if len(cell) > 1 and cell[0] == cell[-1] and cell[0] in "\"'":
        return cell[1:-1].replace('""', '"').strip()
    return cell


def later_part(rows: Sequence[Item], is_labelled: Callable[[Item], bool]) -> Sequence[Item]:
    """The rows least likely to be preamble: the second half, or those after the last label."""
    half = rows[len(rows) // 2 :]
    tail = next((k for k, row in enumerate(reversed(half)) if is_labelled(row)), 0)
    return half[-tail:] if tail >= 4 else half


def guess_dialect(lines: Sequence[str]) -> tuple[Dialect, str]:
    """The dialect that best parses the later lines, and a warning if it is ambiguous."""
    semicolons = Dialect(";")
    rows = [
        line[:_PROBE_LENGTH]
        for line in lines
        if re.search(r"\d", line) and not semicolons.is_comment(line)
    ]
    body = later_part(rows, lambda line: line.lstrip("\"'; ")[:1].isalpha())
    probe = body[:: len(body) // _PROBE_LINES + 1]
    present = [s for s in _SEPARATORS[:-1] if 2 * sum(s in line for line in probe) > len(probe)]
    if not present or any(len(line.split()) > 1 for line in probe):
        present.append(SPACES)
    dialect = Dialect(present[0])
    if len(present) > 1:
        dialect = max(map(Dialect, present), key=lambda candidate: _parse_score(candidate, probe))
    if dialect.separator == "," and all(re.fullmatch(_ONE_NUMBER, line) for line in body):
        return _one_column_or_two(lines, body)
    return dialect, ""


def _one_column_or_two(lines: Sequence[str], body: Sequence[str]) -> tuple[Dialect, str]:
    """The dialect of lines such as `12,27`: two integers, unless one is like `05` or `-0`."""
    one, two = Dialect(";"), Dialect(",")
    numbers = [line.strip() for line in lines if re.fullmatch(_ONE_NUMBER, line)]
    text = "\n".join(numbers[1:])  # A capture may start in the middle of a line.
    if re.search(r"(?m)^[+-]?0\d", text):
        return two, ""
    if re.search(r",0\d", text):
        return one, ""
    above = takewhile(lambda line: not re.fullmatch(_ONE_NUMBER, line), lines)
    names = [two.split(line[:_PROBE_LENGTH]) for line in above if line.strip()]
    if names and two.kinds(names[-1]) == ["text", "text"]:
        return two, ""
    if re.search(r"(?m)^-0,|[eE]", text) or sum("," not in line for line in body) > 2:
        return one, ""
    return two, (
        f"has lines such as {body[-1].strip()!r}, read as two columns. If that is one number "
        "with a decimal comma, save the file with decimal points."
    )


def _parse_score(dialect: Dialect, lines: Sequence[str]) -> float:
    """The share of cells that are numbers or times, less a little if the rows are ragged."""
    total, widths = 0.0, Counter[int]()
    for line in lines:
        cells = dialect.split(line)
        kinds = ["text" if c.endswith(",") else kind_of(c, grouped=False) for c in cells]
        texts = [cell for cell, kind in zip(cells, kinds, strict=True) if kind == "text"]
        # Cutting `1.5 V,2.5 V` at its spaces finds a number, but not the columns.
        if dialect.separator != SPACES or not any(re.search(r"[,;|][-+.]?\d", t) for t in texts):
            total += 1 - len(texts) / (len(cells) - kinds.count("empty") or 1)
        widths[len(cells)] += 1
    return total + 0.5 * max(widths.values(), default=0)


def settle_decimal(dialect: Dialect, rows: Sequence[Sequence[str]]) -> str:
    """Set the decimal mark from the cells of some data rows. Returns any warning."""
    marked = [cell for row in rows for cell in row[:64] if "," in cell or "." in cell]
    cells = [cell for cell in marked if number(cell, grouped=True) is not None]
    commas = [cell for cell in cells if cell.rfind(",") > cell.rfind(".")]
    points = [cell for cell in cells if cell.rfind(".") > cell.rfind(",")]
    sure_commas, sure_points = (
        sum(not re.fullmatch(_MAY_BE_THOUSANDS, cell) for cell in group)
        for group in (commas, points)
    )
    if not commas:
        dialect.decimal = "." if points else ""
    else:
        dialect.decimal = "," if (sure_commas, len(commas)) > (sure_points, len(points)) else "."
    other = "." if dialect.decimal == "," else ","
    own, others = (commas, points) if dialect.decimal == "," else (points, commas)
    # Thousands show as `1,234.5` or `1 234`, or as `1,234` where only the point is ever decimal.
    dialect.grouped = (
        any(other in cell and cell[-1].isdigit() for cell in own)
        or any(re.fullmatch(_SPACED_THOUSANDS, cell) for row in rows for cell in row[:64])
        or (bool(others) and bool(sure_commas) != bool(sure_points))
    )
    doubtful = _beside_whole_numbers(rows, dialect.decimal)
    if dialect.decimal == "," and not sure_commas and dialect.separator != ";":
        doubtful = commas[0]
    if not doubtful:
        return ""
    mark = "comma" if dialect.decimal == "," else "point"
    return (
        f"has numbers such as {doubtful!r}, read with a decimal {mark}. If the {mark} marks "
        "thousands, save the file without it."
    )


def _beside_whole_numbers(rows: Sequence[Sequence[str]], decimal: str) -> str:
    """A cell such as `1,921` from a column that otherwise holds only the like of `377`."""
    for column in zip(*(row[:64] for row in rows), strict=False):
        marked = decimal and next((cell for cell in column if decimal in cell), "")
        if marked and re.fullmatch(_MAY_BE_THOUSANDS, marked):
            others = [cell for cell in column if cell and not re.fullmatch(_MAY_BE_THOUSANDS, cell)]
            if len(others) > 1 and all(re.fullmatch(r"[+-]?\d{1,3}", cell) for cell in others):
                return marked
    return ""
