"""Turns blocks of data lines into numbers, never dropping or shifting a row in silence."""

import math
from collections.abc import Sequence

import numpy as np

from gmcc_cli.core.arrays import Array
from gmcc_cli.core.errors import DataError
from gmcc_cli.io.tables import bulk
from gmcc_cli.io.tables.cells import MISSING, is_moment
from gmcc_cli.io.tables.dialect import SPACES, Dialect
from gmcc_cli.io.tables.layout import Layout
from gmcc_cli.io.tables.lines import text_of

Parsed = tuple[Array, list[list[str]], Sequence[int]]
"""The numbers, shape (rows, columns); the cells of each time column; and each row's line."""

_MOST_FOOTER_LINES = 100
_MOST_EMPTY_ROWS = 1 << 21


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
        self._width = max([self._count, *map(len, layout.headers)])
        self._blanks_are_gaps = layout.blanks_are_gaps
        self._line = layout.start
        # Empty rows and text mean one thing amid the data and another after it, so they wait.
        self._empty_rows = 0
        self._footer: list[tuple[int, DataError]] = []

    def parse(self, block: bytes) -> Parsed:
        if not (self._empty_rows or self._footer) and (parsed := self._parse_in_bulk(block)):
            self._line += len(parsed[0])
            return parsed
        rows: list[list[float | complex]] = []
        times: list[list[str]] = []
        lines: list[int] = []
        for line in block.split(b"\n")[:-1]:
            self._line += 1
            if row := self._parse_line(text_of(line)):
                if self._footer:
                    raise self._footer[0][1]
                gaps, self._empty_rows = self._empty_rows, 0
                rows += [[math.nan] * len(self._numeric)] * gaps + [row[0]]
                times += [[""] * len(self._timed)] * gaps + [row[1]]
                lines += [self._line] * (gaps + 1)
        values = np.array(rows, self._type).reshape(len(rows), len(self._numeric))
        return values, [list(cells) for cells in zip(*times, strict=True)], lines

    def leftovers(self) -> list[str]:
        """Warnings about what came after the last row of data."""
        name = self._layout.name
        warnings = []
        if self._footer:
            warnings.append(f"The text from line {self._footer[0][0]} of {name} on is ignored.")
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
        if not (found := bulk.regular(block, self._dialect, count)):
            return None
        text, is_plain = found
        values = bulk.json_numbers(text) if is_plain else None
        cells = text.decode().split(",")[:-1] if values is None or self._timed else []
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
        times = [list(map(str.strip, cells[column::count])) for column in self._timed]
        for column, moments in zip(self._timed, times, strict=True):
            if column in self._clocks and not all(map(is_moment, moments)):
                return None
        return values, times, range(self._line + 1, self._line + 1 + len(values))

    def _parse_line(self, line: str) -> tuple[list[float | complex], list[str]] | None:
        dialect = self._dialect
        if dialect.is_comment(line):
            return None
        cells = self._cells(line)
        if not any(cells):
            is_gap = len(cells) > 1 or '"' in line or self._blanks_are_gaps
            if is_gap and not self._timed:
                self._empty_rows = min(self._empty_rows + 1, _MOST_EMPTY_ROWS + 1)
            return None
        if self._empty_rows > _MOST_EMPTY_ROWS:
            raise self._fault(
                None, f"over {_MOST_EMPTY_ROWS:,} empty rows come before it. Remove them"
            )
        found = len(cells)
        cells += [""] * (self._width - found)
        values = [dialect.number(cells[column]) for column in self._numeric]
        wrong = [c for c, value in zip(self._numeric, values, strict=True) if value is None]
        wrong += [
            c for c in self._clocks if not is_moment(cells[c]) and cells[c].lower() not in MISSING
        ]
        if wrong:
            what = "a time" if wrong[0] in self._clocks else "a number"
            fault = self._fault(
                wrong[0],
                f"{cells[wrong[0]][:40]!r} is not {what}. Correct it, or leave the cell empty to "
                "mark a missing sample",
            )
            has_numbers = any(value is not None and value == value for value in values)
            if has_numbers or len(self._footer) >= _MOST_FOOTER_LINES:
                raise self._footer[0][1] if self._footer else fault
            self._footer.append((self._line, fault))
            return None
        self._check_shape(cells, found)
        numbers = [value for value in values if value is not None]
        for column, value in zip(self._numeric, numbers, strict=True):
            if isinstance(value, complex) and column not in self._complex:
                raise self._fault(
                    column,
                    "a complex number, in a column that began as real. Write its first value as `a+0j`",
                )
        return numbers, [self._time_text(cells[column], column) for column in self._timed]

    def _cells(self, line: str) -> list[str]:
        """Tabs and spaces may be mixed: the one that gives the usual count of cells wins."""
        cells = self._dialect.split(line)
        separator = self._dialect.separator
        if len(cells) < self._count and separator in ("\t", SPACES):
            other = Dialect(SPACES if separator == "\t" else "\t").split(line)
            if len(other) == self._count:
                return other
        return cells

    def _check_shape(self, cells: Sequence[str], found: int) -> None:
        is_spaced = self._dialect.separator == SPACES
        last_number = max(c for c, kind in enumerate(self._layout.kinds) if kind == "number")
        if is_spaced and found <= last_number:
            raise self._fault(
                None,
                f"it has {found} of {self._count} cells, and spaces do not show which is missing. Write `nan` in its place",
            )
        spare = self._count if is_spaced else self._width
        if (
            found > spare
            and self._layout.kinds[-1] != "text"
            and "number" in self._dialect.kinds(cells[spare:])
        ):
            raise self._fault(
                None,
                f"it has {found} cells where the table has {self._count}. Check for a lost line break or a stray separator",
            )

    def _time_text(self, cell: str, column: int) -> str:
        """The time as it was written, but fit for a comma-separated file."""
        if column in self._clocks:
            return cell.replace(", ", " ").replace(",", ".")
        if (
            not cell.strip("0123456789.,eE+-")
            and not self._dialect.grouped
            and cell.count(",") + cell.count(".") < 2
        ):
            return cell.replace(",", ".")
        value = self._dialect.number(cell)
        return cell if cell.isalpha() else repr(value)

    def _fault(self, column: int | None, problem: str) -> DataError:
        place = f"{'cell' if self._is_transposed else 'line'} {self._line}"
        if column is not None:
            names = self._layout.headers[0] if self._layout.headers else []
            name = f" ({names[column][:40]!r})" if column < len(names) and names[column] else ""
            place += f", {'row' if self._is_transposed else 'column'} {column + 1}{name}"
        return DataError(f"{self._layout.name}, {place}: {problem}.")
