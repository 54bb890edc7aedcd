"""Named arrays as the columns of a table."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gmcc_cli.io.blocks import Block
from gmcc_cli.io.containers.unpacking import explained
from gmcc_cli.io.input_files import ByteStream
from gmcc_cli.io.source import Column, Source, check_width, checked_ratio
from gmcc_cli.io.tables.timing import LOOK_AHEAD_LINES, TimeColumn, role_of
from gmcc_cli.signals import Array, DataError, rate_text, resampled, spans

_RATE_NAMES = r"(?i)fs|sr|s?rate|sampl(e|ing)_?(rate|freq(uency)?)"
_STEP_NAMES = ("Ts", "dt")


class Waveform(NamedTuple):
    """A signal that states its own rate, and is read only if it is chosen."""

    rate: float
    read: Callable[[], Array]
    start: object = None


Variables = list[tuple[str, Any]]
"""Each name, with an array, a `Waveform`, or None for what cannot be read."""


class VariableSource(Source):
    """A source with a column for each vector, and for each column (or long row) of a matrix."""

    def __init__(self, stream: ByteStream, variables: Variables) -> None:
        super().__init__(stream, [])
        self._data: list[Any] = []
        self._time: tuple[TimeColumn, Array] | None = None
        skipped = []
        for name, value in variables:
            label = re.split(r"[./]", name)[-1]
            if isinstance(value, Waveform):
                self._add(Column(name, aliases=[label, name.rpartition(" ")[2]]), value)
            elif value is None or (value := value.squeeze()).ndim > 2:
                skipped.append(name or "its array")
            elif value.dtype.kind in "iuf" and value.size == 1 and 0 < value < np.inf:
                if label in _STEP_NAMES or re.fullmatch(_RATE_NAMES, label):
                    self.named_rate = 1 / float(value) if label in _STEP_NAMES else float(value)
            elif value.dtype.kind in "biufcM" and value.size > 1:
                self._add_array(name, label, value)
        remedy = "Save it as plain vectors or matrices, not as tables or other objects."
        if not self.columns:
            raise DataError(f"{self.name} holds no signal that can be read. {remedy}")
        if skipped:
            stream.warnings.append(f"In {self.name}, {skipped[0][:60]!r} cannot be read. {remedy}")
        self.has_header = any(column.name for column in self.columns)
        for index, (column, values) in enumerate(zip(self.columns, self._data, strict=True)):
            if len(self.columns) > 1 and not (isinstance(values, Waveform) or column.is_complex):
                _set_role(column, values[:LOOK_AHEAD_LINES], is_first=not index)

    def _add(self, column: Column, data: Any) -> None:
        self.columns.append(column)
        self._data.append(data)
        column.is_complex = not isinstance(data, Waveform) and np.iscomplexobj(data)
        check_width(len(self.columns), self.name)

    def _add_array(self, name: str, label: str, array: Array) -> None:
        if array.ndim == 1:
            self._add(Column(name, aliases=[label]), array)
            return
        in_rows = array.shape[0] < array.shape[1]
        check_width(min(array.shape), self.name)
        for k, values in enumerate(array if in_rows else array.T, 1):
            column = Column(name and (f"{name}({k},:)" if in_rows else f"{name}(:,{k})"))
            column.matrix = name
            self._add(column, values)

    def select(self, indexes: Sequence[int]) -> None:
        """Chooses the columns. The last, a desired one, sets the rate."""
        super().select(indexes)
        last = self._data[indexes[-1]]
        if isinstance(last, Waveform):
            self.rate = last.rate
            if any(
                getattr(self._data[index], "start", last.start) != last.start for index in indexes
            ):
                self.stream.warnings.append(
                    f"The signals in {self.name} start at different times. They are paired from "
                    "their first samples, so the delay found includes that difference."
                )
            return
        self.frames = len(last)
        for index, (column, values) in enumerate(zip(self.columns, self._data, strict=True)):
            if column.role != "signal" and index not in indexes and len(values) == len(last):
                first = values[:LOOK_AHEAD_LINES]
                numbers = None if values.dtype.kind == "M" else first.astype(float)
                time = TimeColumn(index, first.astype(str).tolist(), numbers, column.aliases)
                if not self.timeline or (time.timeline.rate and not self.timeline.rate):
                    self._time, self.timeline = (time, values), time.timeline
                    self.time_names = [column.name]

    def blocks(self) -> Iterator[Block]:
        signals = [self._signal(index) for index in self.selected]
        length = len(self._time[1]) if self._time else max(map(len, signals))
        if max(length, *map(len, signals)) > min(map(len, signals)) + bool(self.rate):
            lengths = ", ".join(f"{len(signal):,}" for signal in signals)
            self.stream.warnings.append(
                f"The lengths of the signals in {self.name} differ ({lengths}). They are taken to "
                "start together."
            )
        kind = complex if any(map(np.iscomplexobj, signals)) else float
        for span in spans(length):
            values = np.full((span.stop - span.start, len(signals)), np.nan, kind)
            for column, signal in zip(values.T, signals, strict=True):
                with np.errstate(all="ignore"):
                    column[: len(signal[span])] = signal[span]
            if self._time is None:
                yield Block(values)
                continue
            time, stamps = self._time[0], self._time[1][span]
            text = stamps.astype(str).astype(object)
            times = time.times(text.tolist(), stamps.astype(float))
            yield Block(values, text, times, np.arange(span.start, span.stop) + 1)

    def _signal(self, index: int) -> Array:
        data = self._data[index]
        if not isinstance(data, Waveform):
            return np.asarray(data)
        with explained(self.name, "a recording"):
            values = data.read()
        if not self.rate or data.rate == self.rate or not len(values):
            return values
        rates = (
            f"{self.columns[index].name} in {self.name} is at {rate_text(data.rate)} and the "
            f"desired at {rate_text(self.rate)}"
        )
        ratio = checked_ratio(self.rate / data.rate, rates, self.stream.warnings)
        column = values.astype(float)[:, None]
        return np.concatenate(list(resampled(iter([column]), ratio, column[:0])))[:, 0]


def _set_role(column: Column, values: Array, is_first: bool) -> None:
    if values.dtype.kind == "M":
        column.role = "time"
        return
    with np.errstate(all="ignore"):
        values = values.astype(float)
        column.role = role_of(values, column.aliases, may_be_ramp=is_first)
        # Variables are often stored by name, so time may come anywhere, as `tout` does.
        if column.role == "signal" and role_of(values, [], may_be_ramp=False) != "signal":
            column.role = "ramp"
