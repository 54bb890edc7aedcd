"""Where a table's data starts and what its columns hold, judged from its first lines."""

import re
from collections import Counter
from collections.abc import Sequence

from gmcc_cli.io.source import MAX_COLUMNS, check_width
from gmcc_cli.io.tables.cells import SPREADSHEET_ERROR, Kind
from gmcc_cli.io.tables.dialect import Dialect, guess_dialect, later_part, settle_decimal
from gmcc_cli.io.tables.header import header_rows

_RISING_ROWS = 16
_MOST_PREAMBLE_ROWS = 8
"""How many rows of numbers above a header can pass for settings rather than data."""


class Row:
    def __init__(self, index: int, cells: list[str], kinds: list[Kind]) -> None:
        self.index = index
        self.cells = cells
        self.kinds = kinds

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def kind(self, column: int) -> Kind:
        return self.kinds[column] if column < len(self.kinds) else "empty"


class Layout:
    """A table's headers and column kinds. `rows` is empty if the lines hold no numbers."""

    def __init__(self, lines: Sequence[str], name: str, dialect: Dialect | None = None) -> None:
        self.name = name
        self.lines = lines
        self.warnings: list[str] = []
        self.dialect, self.ambiguity = (dialect, "") if dialect else guess_dialect(lines)
        self.headers: list[list[str]] = []
        """The row of names, and then any rows of units."""
        self.start = 0
        """The index of the first line of data."""
        self.rows: list[Row] = []
        self.kinds: list[Kind] = []

        rows = self._split_rows()
        numeric = [row for row in rows if "number" in row.kinds or "missing" in row.kinds]
        if not numeric:
            return
        body = later_part(numeric, lambda row: row.kinds[0] == "text")
        self.cell_count = Counter(len(row.cells) for row in body).most_common(1)[0][0]
        """The usual number of cells on a line, trailing empty ones included."""
        check_width(self.cell_count - (not body[-1].cells[-1]), name)
        self.kinds = [_usual_kind(body, column) for column in range(self.cell_count)]
        self.dialect.usual = list(self.kinds)
        if any(" # " in line or line.lstrip().startswith(("#", "%", "!")) for line in lines):
            self.warnings.clear()
            rows = self._split_rows()  # Some of those marks may be part of a full row.
        self._used = [c for c, kind in enumerate(self.kinds) if kind in ("number", "clock")]
        self._numbers = [c for c in self._used if self.kinds[c] == "number"]
        if not self._numbers or not any(map(self._fits, rows)):
            return
        first = self._find_header(rows, self._first_data_row(rows))
        if settings := self._count_settings(rows[first:]):
            first += settings
            self._warn_skipped(rows[first - 1])
        self.rows = rows[first:]
        self.start = self.rows[0].index
        self._admit_sparse_columns()
        if self.blanks_are_gaps and self.start and not lines[self.start - 1].strip():
            self.ambiguity = (
                f"has a blank line {self.start} before its first number, which is skipped. If it "
                "stands for a missing sample, write `nan` there."
            )

    def _split_rows(self) -> list[Row]:
        dialect = self.dialect
        split = []
        for index, line in enumerate(self.lines):
            is_blank = not line.strip() and dialect.separator not in line.strip(" ")
            if not (is_blank or dialect.is_comment(line)):
                split.append((index, dialect.split(line)))
        later = [cells for _, cells in later_part(split, lambda row: row[1][0][:1].isalpha())]
        if ambiguity := settle_decimal(dialect, later):
            self.warnings.append(f"{self.name} {ambiguity}")
        return [
            Row(index, cells, dialect.kinds(cells[: MAX_COLUMNS + 1])) for index, cells in split
        ]

    def _fits(self, row: Row) -> bool:
        """Whether the row's cells are of the data's kinds, in every column that holds data."""
        kinds = [row.kind(column) for column in self._used]
        return (
            len(row.cells) > self._used[-1]
            and "number" not in row.kinds[self.cell_count :]
            and any(kind != "empty" for kind in kinds)
            and all(
                kind in (self.kinds[c], "empty", "missing")
                for c, kind in zip(self._used, kinds, strict=True)
            )
        )

    def _is_words(self, row: Row) -> bool:
        kinds = [row.kind(column) for column in self._numbers]
        return "number" not in kinds and kinds[-1] == "text" and len(row.cells) > self._used[-1]

    def _has_side_label(self, row: Row) -> bool:
        """Whether the row has a label where the data has nothing, as in `Samples,100,100`."""
        return any(self.kinds[c] == "empty" and row.kind(c) == "text" for c in range(self._used[0]))

    def _count_settings(self, rows: Sequence[Row]) -> int:
        """How many leading rows fit, but are set apart from the data by a label or by no time."""
        lead = self._used[0]
        if _counts_up(rows[1:], lead):
            is_timeless = not rows[0].cell(lead) and len(self._used) > 1
            return int(is_timeless and len(rows) > _RISING_ROWS)
        noted = [self._has_side_label(row) for row in rows]
        count = noted.index(False) if False in noted else 0
        return 0 if any(noted[count:]) else count

    def _first_data_row(self, rows: Sequence[Row]) -> int:
        """The first row that fits, unless it is only a setting and a header follows."""
        first: int | None = None
        plain: list[Row] = []
        has_names = False
        last_fit = max(position for position, row in enumerate(rows) if self._fits(row))
        for position, row in enumerate(rows[: last_fit + 1]):
            if self._fits(row):
                first = position if first is None else first
                if not self._has_side_label(row):
                    plain.append(row)
                if len(plain) > _MOST_PREAMBLE_ROWS:
                    break
            elif self._is_words(row):
                if plain:
                    is_set_apart = row.index > plain[-1].index + 1
                    is_lone = len(plain) == 1 and len(self._used) > 1 and not has_names
                    if not (is_set_apart or is_lone):
                        break
                    self._warn_skipped(plain[0])
                first, plain, has_names = None, [], True
        assert first is not None
        return first

    def _find_header(self, rows: Sequence[Row], first: int) -> int:
        """Set the headers, and return the first data row, which may be a damaged one."""
        if self._is_numbered_header(rows[first:]):
            self.headers = [rows[first].cells]
            if rows[first].cells[0]:
                self.warnings.append(
                    f"Line {rows[first].index + 1} of {self.name} only counts the columns, and is "
                    "taken as their names. If it is data, add a header above it."
                )
            return first + 1
        lead = self._used[0]
        is_timed = self.kinds[lead] == "clock" or _counts_up(rows[first:], lead)
        leading = max(self._numbers[0], lead + is_timed) if len(self._used) > 1 else lead
        while True:
            lines = self.lines[: rows[first].index]
            found = header_rows(lines, self.dialect, self._used, leading)
            if not first or not self._may_be_data(above := rows[first - 1]):
                break
            is_mostly_text = above.kinds.count("text") > above.kinds.count("number")
            is_best = bool(found) and found[0][0] == above.index
            if is_best and self._is_labelled(above) and (is_timed or is_mostly_text):
                break  # Channels with numbers for names.
            found = header_rows(lines[: above.index], self.dialect, self._used, leading)
            if not self._is_data_after_all(
                rows[:first], under_names=bool(found), is_timed=is_timed
            ):
                break
            first -= 1
        self.headers = [cells for _, cells in found]
        return first

    def _is_data_after_all(
        self, preamble: Sequence[Row], *, under_names: bool, is_timed: bool
    ) -> bool:
        """Whether the preamble's last row is data after all. If it only might be, warns."""
        row = preamble[-1]
        if not any(row.cells):
            return under_names or not any(any(other.cells) for other in preamble)
        is_whole = self._used[-1] < len(row.cells) <= self.cell_count
        if self._is_labelled(row):
            if not is_whole:
                return False
            is_data = under_names and not is_timed  # A word in the time column names a setting.
        else:
            is_data = under_names or is_whole
        if not is_data:
            self._warn_skipped(row)
        return is_data

    def _is_labelled(self, row: Row) -> bool:
        return row.kind(self._used[0]) == "text" and not _is_damaged(row.cell(self._used[0]))

    def _may_be_data(self, row: Row) -> bool:
        return not any(row.cells) or any(
            row.kind(c) == self.kinds[c] or (row.kind(c) == "text" and _is_damaged(row.cell(c)))
            for c in self._used
        )

    def _is_numbered_header(self, rows: Sequence[Row]) -> bool:
        """Whether the first row is pandas' header for unnamed columns: 0, 1 and so on."""
        names = rows[0].cells
        counted = [str(k) for k in range(len(names) + 1)]
        if len(rows) < 3 or rows[0].index:
            return False
        if not names[0] and names[1:] == counted[:-2]:
            return _counts_up(rows[1:], 0)
        return (
            len(names) > 1
            and (names == counted[:-1] or sorted(names) == sorted(counted[1:]))
            and not any(cell.lstrip("+-").isdigit() for row in rows[1:] for cell in row.cells)
        )

    def _admit_sparse_columns(self) -> None:
        """Count a column that stops early as a signal, unless it holds labelled settings."""
        for column, kind in enumerate(self.kinds):
            if kind == "empty":
                seen = {row.kind(column) for row in self.rows}
                labelled = column and any(row.kind(column - 1) == "text" for row in self.rows)
                if "number" in seen and "text" not in seen and not labelled:
                    self.kinds[column] = "number"

    def _warn_skipped(self, row: Row) -> None:
        self.warnings.append(
            f"Line {row.index + 1} of {self.name} holds numbers, but stands above the table and "
            f"is skipped with all before it: {self.lines[row.index].strip()[:60]!r}."
        )

    @property
    def looks_like_settings(self) -> bool:
        """Whether the supposed data may be a long preamble of `name,value` lines."""
        later = self.rows[len(self.rows) // 2 :]
        if not later or self.kinds[0] != "text":
            return False
        labels = {re.sub(r"\d", "", row.cell(0)) for row in later}
        return len(labels) > len(later) / 2 or later[-1].kind(0) == "number"

    @property
    def blanks_are_gaps(self) -> bool:
        """Whether a blank line is a missing sample: in one column that is not double-spaced."""
        spread = self.rows[-1].index - self.start + 1
        is_double_spaced = len(self.rows) > 2 and spread >= 2 * len(self.rows) - 1
        return self.cell_count == 1 and not is_double_spaced


def _usual_kind(rows: Sequence[Row], column: int) -> Kind:
    counts = Counter(row.kind(column) for row in rows)
    numbers = counts["number"] + (counts["missing"] if not counts["clock"] else 0)
    if counts["clock"] > max(numbers, counts["text"]):
        return "clock"
    if counts["text"] > numbers or (counts["text"] and not counts["number"]):
        return "text"
    return "number" if numbers else "empty"


def _is_damaged(text: str) -> bool:
    """Whether this text is a spoiled number rather than a name or a unit."""
    return bool(re.fullmatch(rf"{SPREADSHEET_ERROR}|[-+(<>]?\d[-+.,\d]*\)?", text[:100]))


def _counts_up(rows: Sequence[Row], column: int) -> bool:
    try:
        values = [float(row.cell(column).replace(",", ".")) for row in rows[:_RISING_ROWS]]
    except ValueError:
        return False
    return len(values) > 1 and values == sorted(set(values))
