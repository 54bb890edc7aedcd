"""A text table as a source of signals."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest

import numpy as np

from gmcc_cli.io.input_files import ByteStream
from gmcc_cli.io.source import Block, Column, Source
from gmcc_cli.io.tables.dialect import guess_dialect
from gmcc_cli.io.tables.header import without_unit
from gmcc_cli.io.tables.layout import Layout
from gmcc_cli.io.tables.lines import Lines
from gmcc_cli.io.tables.rows import RowParser
from gmcc_cli.io.tables.timing import Timeline, clock_seconds, role_of
from gmcc_cli.signals.arrays import Array, spans
from gmcc_cli.signals.errors import DataError

LOOK_AHEAD_LINES = 256
MAX_PREAMBLE_LINES = 4096
_MAX_PREAMBLE_LETTERS = 1 << 20
_ENOUGH_ROWS = 64
_MOST_LONG_ROWS = 16


class TableSource(Source):
    def __init__(self, stream: ByteStream) -> None:
        self._layout, self._text, self._is_transposed = _survey(stream)
        layout = self._layout
        stream.warnings.extend(layout.warnings)
        self.doubt = layout.doubt and f"{stream.name} {layout.doubt}"
        self.has_header = bool(layout.headers)
        self._timeline: Timeline | None = None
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
        if layout.kinds[index] == "clock":
            return np.array(
                [
                    clock_seconds(row.cell(index)) if row.kind(index) == "clock" else np.nan
                    for row in layout.rows
                ]
            )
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
        timelines = []
        for index, column in enumerate(self.columns):
            if column.role in ("time", "ramp") and index not in indexes:
                cells = [row.cell(index).replace(",", ".") for row in self._layout.rows]
                values, is_clock = self._first_values(index), kinds[index] == "clock"
                with np.errstate(all="ignore"):
                    timelines.append(Timeline(index, cells, values, self._labels(index), is_clock))
        if not timelines:
            return
        timeline = self._timeline = max(timelines, key=lambda t: (t.rate or 0) > 0)
        self._timed = [timeline.column]
        # A date and a clock time side by side are one time.
        clocks = [t for t in timelines if t.is_clock and abs(t.column - timeline.column) <= 1]
        if timeline.is_clock and len(clocks) == 2:
            self._timed = [t.column for t in clocks]
            timeline = self._timeline = max(clocks, key=lambda t: t.rate or 0)
        self.time_names = [self.columns[index].name for index in self._timed]
        self.rate, self.rate_tolerance = timeline.rate, timeline.rate_tolerance
        self.start_time = timeline.start

    def blocks(self) -> Iterator[Block]:
        timeline = self._timeline
        numeric = self.selected + ([timeline.column] if timeline and not timeline.is_clock else [])
        complex_columns = {index for index in self.selected if self.columns[index].is_complex}
        parser = RowParser(self._layout, numeric, self._timed, complex_columns, self._is_transposed)
        for block in self._text:
            values, times, lines = parser.parse(block)
            if not len(values):
                continue
            if not times:
                yield values, None
                continue
            if timeline and self._is_uneven(timeline, values, times, lines):
                timeline = None
            text = times[0] if len(times) == 1 else list(map(",".join, zip(*times, strict=True)))
            yield np.ascontiguousarray(values[:, : len(self.selected)]), np.array(text, object)
        self.stream.warnings.extend(parser.leftovers())

    def _is_uneven(
        self, timeline: Timeline, values: Array, times: list[list[str]], lines: Sequence[int]
    ) -> bool:
        if timeline.is_clock:
            moments = np.array(list(map(clock_seconds, times[self._timed.index(timeline.column)])))
        else:
            moments = values[:, -1].real
        if uneven := timeline.first_uneven(moments):
            self.stream.warnings.append(
                f"The time step of {self.name} (column {timeline.column + 1}) is uneven: at line "
                f"{lines[uneven[0]]}, {uneven[1]}. The rows are taken as evenly spaced; if they "
                "are not, resample them first."
            )
        return uneven is not None


def _survey(stream: ByteStream) -> tuple[Layout, Iterator[bytes], bool]:
    """The layout, the blocks of data lines, and whether the signals were rows."""
    lines = Lines(stream)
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
