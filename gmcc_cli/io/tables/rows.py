"""Turns blocks of data lines into numbers, never silently dropping or shifting a row."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gmcc_cli.io.tables import bulk
from gmcc_cli.io.tables.cells import are_timestamps
from gmcc_cli.io.tables.dialect import SPACES
from gmcc_cli.io.tables.layout import Layout
from gmcc_cli.io.tables.lines import text_of
from gmcc_cli.signals import Array, DataError

Parsed = tuple[Array, list[list[str]], Array]
"""The numbers, shape (rows, columns); the cells of each time column; and each row's line."""

_MOST_FOOTER_LINES = 100
_MOST_EMPTY_ROWS = 1 << 21
_MOST_SUMMARY_ROWS = 8
_SUMMARY = (
    r"(?im)^[ \"']*(grand |sub)?(totals?|sum(me)?|mean|average|avg|median|min(imum)?|max(imum)?"
    r"|std?[ .]*(dev)?|count|mittelwert|gesamt|moyenne|somme)[ .:\"']*([,;|\t ]|$)"
)


class _Row(NamedTuple):
    numbers: Sequence[float | complex]
    times: list[str]
    line: int
    """The line number, or 0 for an empty row."""
    may_be_summary: bool = False


def time_text(cell: str) -> str:
    """A time without the commas that would split its cell."""
    return cell.replace(", ", " ").replace(",", ".")


class RowParser:
    """Reads the `numeric` columns as numbers and the `timed` ones as text."""

    def __init__(
        self,
        layout: Layout,
        numeric: Sequence[int],
        timed: Sequence[int],
        complex_columns: set[int],
        is_transposed: bool,
    ) -> None:
        self._layout = layout
        self._dialect = layout.dialect
        self._numeric, self._timed = list(numeric), list(timed)
        self._clocks = [column for column in timed if column not in numeric]
        self._complex = complex_columns
        self._type = complex if complex_columns else float
        self._is_transposed = is_transposed
        self._count = layout.cell_count
        self._data_columns = sorted(
            {*numeric, *(c for c, kind in enumerate(layout.kinds) if kind in ("number", "clock"))}
        )
        self._last_number = max(c for c, kind in enumerate(layout.kinds) if kind == "number")
        self._has_rows = False
        self._width = max([self._count, *map(len, layout.headers)])
        self._blanks_are_gaps = layout.blanks_are_gaps
        self._line = layout.start
        # Empty rows and text mean one thing amid the data and another after it, so they wait.
        self._empty_rows = 0
        self._footer: list[tuple[int, DataError]] = []
        # So does a row that may sum up the others: one labelled so, or the first without a time.
        self._summaries: list[_Row] = []
        body = layout.rows[:-_MOST_SUMMARY_ROWS] or layout.rows[:2]
        self._needs_time = bool(timed) and all(row.cell(timed[-1]) for row in body)
        self._checks_for_totals = not any(re.match(_SUMMARY, row.cell(0)) for row in body)

    def parse(self, block: bytes) -> Parsed:
        is_waiting = self._empty_rows or self._footer or self._summaries
        parsed = None if is_waiting else self._parse_in_bulk(block)
        values, times, lines = parsed or self._parse_by_line(block)
        self._has_rows |= len(values) > 0
        # Adding zero turns -0 into 0, which the two ways would otherwise read differently.
        return values + 0.0, times, lines

    def _parse_by_line(self, block: bytes) -> Parsed:
        rows: list[_Row] = []
        for line in block.split(b"\n")[:-1]:
            self._line += 1
            if not (row := self._parse_line(text_of(line))):
                continue
            if row.may_be_summary and len(self._summaries) < _MOST_SUMMARY_ROWS:
                self._summaries.append(row)
                continue
            if self._footer:
                raise self._footer[0][1]
            rows += self._summaries
            rows += [_Row([math.nan] * len(self._numeric), [], 0)] * self._empty_rows
            rows.append(row)
            self._summaries, self._empty_rows = [], 0
        values = np.array([row.numbers for row in rows], self._type)
        times = [list(cells) for cells in zip(*(row.times for row in rows), strict=True)]
        lines = np.array([row.line for row in rows], int)
        return values.reshape(len(rows), len(self._numeric)), times, lines

    def leftovers(self) -> list[str]:
        """Warnings about what came after the last row of data."""
        name = self._layout.name
        warnings = []
        if self._footer and not self._has_rows:
            raise self._footer[0][1]
        if ignored := [line for line, _ in self._footer] + [row.line for row in self._summaries]:
            warnings.append(
                f"{name} is ignored from line {min(ignored)} on, where only notes or totals follow."
            )
        if self._empty_rows and self._count > 1:
            warnings.append(f"{name} ends in {self._empty_rows:,} empty row(s), which are ignored.")
        return warnings

    def _parse_in_bulk(self, block: bytes) -> Parsed | None:
        count = self._count
        if max(self._numeric + self._timed) >= count:
            return None
        if (
            self._layout.kinds[-1] == "empty"
            and self._dialect.separator != SPACES
            and count - 1 not in self._numeric
        ):
            trimmed = block.replace(self._dialect.separator.encode() + b"\n", b"\n")
            if len(block) - len(trimmed) == block.count(b"\n"):
                block, count = trimmed, count - 1
        if not (found := bulk.regular_cells(block, self._dialect, count)):
            return None
        text, is_plain = found
        values = bulk.json_numbers(text) if is_plain else None
        cells = text.decode().split(",")[:-1] if values is None or self._timed else []
        is_labelled = not is_plain and self._checks_for_totals and self._layout.kinds[0] != "clock"
        if is_labelled and re.search(_SUMMARY, "\n".join(set(cells[::count]))):
            return None
        if values is not None:
            values = (
                values.reshape(-1, count).take(self._numeric, axis=1).astype(self._type, copy=False)
            )
        else:
            columns = [
                bulk.column_numbers(cells[c::count], c in self._complex) for c in self._numeric
            ]
            if any(column is None for column in columns):
                return None
            values = np.column_stack([column for column in columns if column is not None])
            if np.isnan(values).all(axis=1).any():  # Perhaps a blank row.
                return None
        times = [cells[column::count] for column in self._timed]
        if times and (b" " in text or b"\t" in text):
            times = [list(map(str.strip, column)) for column in times]
        if self._needs_time and "" in times[-1]:
            return None
        if not all(are_timestamps(times[self._timed.index(column)]) for column in self._clocks):
            return None
        first, self._line = self._line + 1, self._line + len(values)
        return values, times, np.arange(first, self._line + 1)

    def _parse_line(self, line: str) -> _Row | None:
        dialect = self._dialect
        if dialect.is_comment(line):
            return None
        cells = dialect.split(line)
        if len(cells) < self._count:
            cells = dialect.fitted_to(line, self._count).split(line)
        found = len(cells)
        cells += [""] * (self._width - found)
        if not any(cells[column] for column in self._data_columns):
            if any(cells) and found < self._count:
                self._defer(self._fault(None, f"{line[:40]!r} is not a row of numbers. Remove it"))
                return None
            if self._timed or not (any(cells) or '"' in line):
                self._empty_rows += not self._timed and (found > 1 or self._blanks_are_gaps)
                return None
        if self._empty_rows > _MOST_EMPTY_ROWS:
            raise self._fault(None, f"over {_MOST_EMPTY_ROWS:,} empty rows precede it. Remove them")

        values = [dialect.number(cells[column]) for column in self._numeric]
        numbers = [value for value in values if value is not None]
        is_labelled = self._checks_for_totals and re.match(_SUMMARY, cells[0]) is not None
        if fault := self._text_fault(cells, values):
            is_timeless = any(dialect.kinds([cells[c]]) == ["text"] for c in self._timed)
            if any(value == value for value in numbers) and not (is_labelled or is_timeless):
                raise self._footer[0][1] if self._footer else fault
            self._defer(fault)
            return None
        if dialect.separator == SPACES and found <= self._last_number:
            problem = (
                f"it has {found} of {self._count} cells, and spaces do not show which is missing"
            )
            self._defer(self._fault(None, f"{problem}. Write `nan` in its place"))
            return None
        self._check_surplus(cells, found)
        times = [self._time_text(cells[column], column) for column in self._timed]
        return _Row(numbers, times, self._line, is_labelled or (self._needs_time and not times[-1]))

    def _defer(self, fault: DataError) -> None:
        """Keep the fault for the next row of data; if none comes, the line was a footer."""
        self._footer.append((self._line, fault))
        if len(self._footer) > _MOST_FOOTER_LINES:
            raise self._footer[0][1]

    def _text_fault(
        self, cells: Sequence[str], values: Sequence[float | complex | None]
    ) -> DataError | None:
        remedy = "Correct it, or leave the cell empty to mark a missing sample"
        for column, value in zip(self._numeric, values, strict=True):
            if value is None:
                return self._fault(column, f"{cells[column][:40]!r} is not a number. {remedy}")
            if isinstance(value, complex) and column not in self._complex:
                problem = "a complex number, in a column that began as real"
                raise self._fault(column, f"{problem}. Write its first value as `a+0j`")
        for column in self._clocks:
            if self._dialect.kinds([cells[column]])[0] in ("text", "number"):
                return self._fault(column, f"{cells[column][:40]!r} is not a time. Correct it")
        return None

    def _check_surplus(self, cells: Sequence[str], found: int) -> None:
        """Refuse a number beyond the last column. Text there is only a remark."""
        end = self._count if self._dialect.separator == SPACES else self._width
        has_remarks = self._layout.kinds[-1] == "text"
        if found > end and not has_remarks and "number" in self._dialect.kinds(cells[end:]):
            raise self._fault(
                None,
                f"it has {found} cells where the table has {self._count}. "
                "Look for a lost line break or a stray separator",
            )

    def _time_text(self, cell: str, column: int) -> str:
        """The time as it was written, but fit for a comma-separated file."""
        if column in self._clocks:
            return time_text(cell)
        is_plain = not cell.strip("0123456789.,eE+-") and cell.count(",") + cell.count(".") < 2
        other = "." if self._dialect.decimal == "," else ","
        if cell.isalpha() or (is_plain and not (self._dialect.grouped and other in cell)):
            return cell.replace(",", ".")
        return repr(self._dialect.number(cell))

    def _fault(self, column: int | None, problem: str) -> DataError:
        place = f"{'cell' if self._is_transposed else 'line'} {self._line}"
        if column is not None:
            names = self._layout.headers[0] if self._layout.headers else []
            name = f" ({names[column][:40]!r})" if column < len(names) and names[column] else ""
            place += f", {'row' if self._is_transposed else 'column'} {column + 1}{name}"
        return DataError(f"{self._layout.name}, {place}: {problem}.")
