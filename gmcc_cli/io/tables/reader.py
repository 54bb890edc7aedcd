"""A text table as a source of signals."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise, zip_longest

import numpy as np

from gmcc_cli.io.blocks import Block
from gmcc_cli.io.input_files import ByteStream
from gmcc_cli.io.source import Column, Form, Source
from gmcc_cli.io.tables.dates import has_date
from gmcc_cli.io.tables.dialect import guess_dialect
from gmcc_cli.io.tables.header import without_unit
from gmcc_cli.io.tables.layout import Layout
from gmcc_cli.io.tables.lines import Lines, verbatim
from gmcc_cli.io.tables.rows import RowParser, time_text
from gmcc_cli.io.tables.timing import LOOK_AHEAD_LINES, TimeColumn, role_of
from gmcc_cli.signals import Array, DataError, SettingError, spans

MAX_PREAMBLE_LINES = 4096
_MAX_PREAMBLE_LETTERS = 1 << 20
_ENOUGH_ROWS = 64
_MOST_LONG_ROWS = 16


class TableSource(Source):
    def __init__(self, stream: ByteStream) -> None:
        self._lines = Lines(stream)
        self._layout, self._text, self._is_transposed = _detect_layout(stream, self._lines)
        self._keeps_lines = False
        layout = self._layout
        stream.warnings.extend(layout.warnings)
        self.ambiguity = layout.ambiguity and f"{stream.name} {layout.ambiguity}"
        self.has_header = bool(layout.headers)
        self._time: TimeColumn | None = None
        self._time_parts: list[int] = []
        """The columns whose cells together are the time."""
        self._timed: list[int] = []
        super().__init__(stream, [])
        kinds = layout.kinds
        names = layout.headers[0] if layout.headers else []
        width = max(
            c + 1
            for row in (names, [k != "empty" for k in kinds])
            for c, filled in enumerate(row)
            if filled
        )
        for index in range(width):
            self.columns.append(self._column(index))

    def _labels(self, index: int) -> list[str]:
        return [cells[index] if index < len(cells) else "" for cells in self._layout.headers]

    def _first_values(self, index: int) -> Array:
        layout = self._layout
        values = (layout.dialect.number(row.cell(index)) for row in layout.rows)
        return np.array([np.nan if value is None else value for value in values])

    def _column(self, index: int) -> Column:
        kinds = self._layout.kinds
        kind = kinds[index] if index < len(kinds) else "empty"
        labels = self._labels(index)
        name = "".join(c if c.isprintable() else " " for c in labels[0]) if labels else ""
        aliases = [alias for alias in (without_unit(name), *labels[1:]) if not alias.isdigit()]
        column = Column(name, aliases=aliases)
        if kind != "number":
            column.role = "time" if kind == "clock" else "text" if kind == "text" else "empty"
            texts = (row.cell(index) for row in self._layout.rows if row.kind(index) == "text")
            column.example = next(texts, "") if kind == "text" else ""
            return column
        values = self._first_values(index)
        column.is_complex = np.iscomplexobj(values)
        if not column.is_complex and kinds.count("number") > 1:
            is_first = not any(c.role in ("signal", "time", "ramp") for c in self.columns)
            with np.errstate(all="ignore"):
                column.role = role_of(values, labels, may_be_ramp=is_first)
        return column

    def select(self, indexes: Sequence[int]) -> None:
        super().select(indexes)
        kinds = self._layout.kinds
        timed = [
            index
            for index, column in enumerate(self.columns)
            if column.role in ("time", "ramp") and index not in indexes
        ]
        candidates = [[index] for index in timed]
        # A date and a clock time side by side are one time.
        clocks = [index for index in timed if kinds[index] == "clock"]
        for pair in pairwise(clocks):
            cells = [self._layout.rows[0].cell(index) for index in pair]
            dated, clocked = [has_date(c) for c in cells], [":" in c for c in cells]
            if pair[1] == pair[0] + 1 and sum(dated) == 1 and clocked[dated.index(False)]:
                candidates.insert(candidates.index([pair[0]]), list(pair))
        if not candidates:
            return
        self._time, self._time_parts = max(
            ((self._time_column(columns), columns) for columns in candidates),
            key=lambda candidate: candidate[0].timeline.rate is not None,
        )
        self.timeline = self._time.timeline
        beside = [index for index in clocks if abs(index - self._time_parts[0]) <= 1]
        self._timed = (
            beside if len(beside) == 2 and {*self._time_parts} <= {*beside} else self._time_parts
        )
        self.time_names = [self.columns[index].name for index in self._timed]

    def _time_column(self, columns: list[int]) -> TimeColumn:
        layout, index = self._layout, columns[0]
        is_clock = layout.kinds[index] == "clock"
        cells = [
            [
                time_text(row.cell(c)) if row.kind(c) == layout.kinds[c] else ""
                for row in layout.rows
            ]
            for c in columns
        ]
        labels = [label for column in columns for label in self._labels(column)]
        with np.errstate(all="ignore"):
            values = None if is_clock else self._first_values(index)
            return TimeColumn(columns[-1], _as_one(cells), values, labels)

    def as_form(self, columns: Sequence[int]) -> Form:
        if self._is_transposed:
            raise SettingError(
                f"{self.name} holds its signals as long rows, so it has no columns to keep. "
                "Leave out --keep-columns."
            )
        from gmcc_cli.io.tables.form import TableForm

        self._keeps_lines = True
        return TableForm(self._layout, self._lines.skipped, columns)

    def blocks(self) -> Iterator[Block]:
        kinds = self._layout.kinds
        numeric = self.selected + [index for index in self._time_parts if kinds[index] != "clock"]
        complex_columns = {index for index in self.selected if self.columns[index].is_complex}
        parser = RowParser(self._layout, numeric, self._timed, complex_columns, self._is_transposed)
        written: list[str] = []
        passed = self._layout.start
        for block in self._text:
            values, cells, lines = parser.parse(block)
            if self._keeps_lines:
                written += verbatim(block)
            if not len(values):
                continue
            text = times = None
            if self._keeps_lines:
                text = [written[line - passed - 1] if line else "" for line in lines.tolist()]
                written, passed = written[lines[-1] - passed :], lines[-1]
            if self._time:
                stamps = _as_one([cells[self._timed.index(index)] for index in self._time_parts])
                times = self._time.times(stamps, values[:, -1].real)
                values = np.ascontiguousarray(values[:, : len(self.selected)])
                text = text or _joined_by_commas(cells)
            yield Block(values, np.array(text, object) if text else None, times, lines)
        self.stream.warnings.extend(parser.leftovers())


def _joined_by_commas(columns: list[list[str]]) -> list[str]:
    return columns[0] if len(columns) == 1 else list(map(",".join, zip(*columns, strict=True)))


def _as_one(columns: list[list[str]]) -> list[str]:
    """A date and a clock time as one cell, which is empty if either is."""
    if len(columns) == 1:
        return columns[0]
    # A spreadsheet may give the date a time of 00:00.
    if not has_date(next(filter(None, columns[0]), "")):
        columns = columns[::-1]
    return [
        day and time and f"{day.removesuffix(' 00:00:00')} {time}"
        for day, time in zip(*columns, strict=True)
    ]


def _detect_layout(stream: ByteStream, lines: Lines) -> tuple[Layout, Iterator[bytes], bool]:
    """The layout, the blocks of data lines, and whether the signals were rows."""
    count = LOOK_AHEAD_LINES
    while True:
        head, is_all = lines.head(count)
        if is_all and (turned := _transposed(head)):
            layout = Layout(turned[:LOOK_AHEAD_LINES], stream.name)
            if layout.rows:
                data = turned[layout.start :]
                return layout, ("\n".join([*data[s], ""]).encode() for s in spans(len(data))), True
        layout = Layout(head, stream.name)
        is_settled = len(layout.rows) >= _ENOUGH_ROWS and not layout.looks_like_settings
        is_enough = count >= MAX_PREAMBLE_LINES or sum(map(len, head)) > _MAX_PREAMBLE_LETTERS
        if is_settled or is_enough or len(head) < count:
            break
        count *= 2
    if not layout.rows:  # Perhaps every row has a label such as #1.
        unmarked = Layout([re.sub(r"^\s*[#%!](?=\w)", "a", line) for line in head], stream.name)
        if unmarked.rows:
            layout = Layout(head, stream.name, unmarked.dialect)
    if not layout.rows:
        last = next((line.strip() for line in reversed(head) if line.strip()), "")
        where = "" if is_all else f" in its first {len(head):,} lines"
        raise DataError(
            f"{stream.name} has no rows of numbers{where}; the last line is {last[:60]!r}. "
            "Save it with plain numbers in columns, one row for each sample."
        )
    return layout, lines.blocks(layout.start), False


def _transposed(lines: Sequence[str]) -> list[str] | None:
    """A line for each sample, if the file holds its few signals as long rows."""
    filled = [line.strip(" []").rstrip(",;\t") for line in lines if line.strip(" [],;\t")]
    if not filled or len(filled) > 4 * _MOST_LONG_ROWS:
        return None
    dialect, _ = guess_dialect(filled)
    rows = [dialect.split(line) for line in filled if not dialect.is_comment(line)]
    longest = max(map(len, rows), default=0)
    signals = [
        row for row in rows if 2 * len(row) > longest or dialect.kinds(row[1:3]) == ["number"] * 2
    ]
    least = 3 if len(rows) == 1 else max(16, 8 * len(signals))
    if longest < least or len(signals) > _MOST_LONG_ROWS:
        return None
    if not all("number" in dialect.kinds(row[:64]) and len(row) > 2 for row in signals):
        return None
    columns = ([f'"{cell}"' if "," in cell else cell or "nan" for cell in row] for row in signals)
    return list(map(";".join, zip_longest(*columns, fillvalue="nan")))
