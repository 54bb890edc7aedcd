"""Recognises time and index columns, reads the sample rate from them and watches their steps."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from functools import lru_cache

import numpy as np

from gmcc_cli.io.source import Role
from gmcc_cli.signals.arrays import Array

_DAY = 86400
_TIME_WORDS = frozenset(
    [
        *("time", "times", "timestamp", "datetime", "date", "elapsed", "epoch", "clock", "xaxis"),
        *(
            "xvalue",
            "zeit",
            "temps",
            "tiempo",
            "tempo",
            "tijd",
            "tid",
            "czas",
            "время",
            "时间",
            "時間",
        ),
    ]
)
_INDEX_WORDS = frozenset(
    [
        "index",
        "idx",
        "sample",
        "samples",
        "sequence",
        "seq",
        "frame",
        "record",
        "point",
        "row",
        "scan",
        "no",
        "nr",
        "id",
    ]
)
_LETTERS = ("t", "n", "i", "k", "#")
_SECONDS = {
    name: seconds
    for seconds, names in {
        1e-12: "ps",
        1e-9: "ns nsec nanoseconds",
        1e-6: "us µs μs usec micros microsecond microseconds",
        1e-3: "ms msec millis millisecond milliseconds",
        1.0: "s sec secs second seconds",
        60.0: "min mins minute minutes",
        3600.0: "h hr hour hours",
        86400.0: "day days",
    }.items()
    for name in names.split()
}


def _words(labels: Sequence[str]) -> list[str]:
    """The words of a column's name and units. `m/s` stays whole, so as not to pass for seconds."""
    text = " ".join(label[:100] for label in labels)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower()
    text = (
        re.sub(r"\b(t|time|zeit) ?/ ?", r"\1 ", text)
        .replace("x-axis", "xaxis")
        .replace("x_value", "xvalue")
    )
    return re.findall(r"(?:[^\W\d_]|[/#])+", text)


def role_of(values: Array, labels: Sequence[str], may_be_ramp: bool) -> Role:
    """Whether a numeric column is time, by its first values and its labels."""
    steps = np.diff(values[np.isfinite(values)])
    words = _words(labels)
    is_named = not _TIME_WORDS.isdisjoint(words)
    if not len(steps):
        return "time" if is_named else "signal"
    rising, falling = (np.count_nonzero(s) / len(steps) for s in (steps > 0, steps < 0))
    if is_named and (falling <= 0.1 * rising or not rising) and (rising or falling or may_be_ramp):
        return "time"
    is_hinted = any(word in _INDEX_WORDS or word in _SECONDS for word in words)
    if rising > 0.9 and (is_hinted or "".join(words) in _LETTERS):
        return "time"
    usual = _middle(steps)
    is_even = len(steps) > 1 and usual > 0 and np.mean(abs(steps - usual) < 0.01 * usual) > 0.9
    is_long = len(steps) > 30
    if is_even and is_long and not any(labels):
        return "time"
    if not may_be_ramp or not rising:
        return "ramp" if is_long and (steps == 1).all() else "signal"
    is_straight = not falling and _wander(steps) < 0.02 * steps.sum()
    return "ramp" if is_even or (is_long and (rising == 1 or is_straight)) else "signal"


def _middle(values: Array) -> float:
    """A median, without the modules that `numpy.median` imports."""
    return float(np.sort(values)[len(values) // 2])


def _wander(steps: Array) -> float:
    """How far the times stray from a straight line."""
    return float(np.abs(np.cumsum(steps - steps.mean())).max())


def clock_seconds(cell: str) -> float:
    """A date or clock time in seconds. A date counts only if the year comes first."""
    minute, _, seconds = cell.rpartition(":")
    if minute.count(":") == 1 and cell[0] != "-" and seconds.replace(".", "", 1).isdecimal():
        return _parsed_clock(minute + ":0") + float(seconds)  # Many rows share a minute.
    return _parsed_clock(cell)


@lru_cache(maxsize=16)
def _parsed_clock(cell: str) -> float:
    seconds = math.nan
    if day := re.match(r"\[?(\d{4})[-/.](\d\d?)[-/.](\d\d?)", cell):
        with suppress(ValueError):
            seconds = float((date(*map(int, day.groups())).toordinal() - 719163) * _DAY)
    clock = re.search(r"(?i)(\d+):(\d+)(?::(\d+))?(?:[.,:](\d+))? ?([ap]m)?", cell)
    if not clock:
        return seconds
    first, second, third, fraction, half = clock.groups()
    if third is None and fraction:
        first, second, third = "0", first, second
    hours = int(first) % 12 + 12 * (half.lower() == "pm") if half else int(first)
    within = hours * 3600 + int(second) * 60 + float(f"{third or 0}.{fraction or 0}")
    return (-within if cell.startswith("-") else within) + (seconds if day else 0)


class Timeline:
    """The column that tells the time, judged by its first cells and their values."""

    def __init__(
        self,
        column: int,
        cells: Sequence[str],
        values: Array,
        labels: Sequence[str],
        is_clock: bool,
    ) -> None:
        self.column = column
        self.is_clock = is_clock
        self.rate: float | None = None
        self.rate_tolerance = 0.0
        self.start: float | None = None
        self._previous = math.nan
        self._step = math.nan
        self._resolution = min((_last_digit(cell, is_clock) for cell in cells if cell), default=0.0)
        self._unit = _unit(cells, values, labels, is_clock)
        steps = self._steps(values)
        steps = steps[np.isfinite(steps)]
        if not len(steps):
            return
        usual, self._step = _middle(steps), float(steps.mean())
        error = 2 * _wander(steps) / abs(steps.sum() or math.nan)
        regular = steps[abs(steps - usual) < 0.4 * usual]
        if _wander(steps) > 0.75 * abs(self._step) and len(regular) > 0.8 * len(steps):
            self._step = float(regular.mean())  # Rows were lost, or the count wrapped.
            error = float(np.ptp(regular) / self._step / math.sqrt(len(regular)))
        if self._unit and 1e-18 < self._step * self._unit < 1e18 and error < 0.5:
            self.rate_tolerance = error + 1e-9
            self.rate = _roundest(1 / (self._step * self._unit), self.rate_tolerance)
            self.start = float(values[0]) * self._unit

    def _steps(self, values: Array) -> Array:
        steps = np.diff(values)
        return np.where(steps < -_DAY / 2, steps + _DAY, steps) if self.is_clock else steps

    def first_uneven(self, values: Array) -> tuple[int, str] | None:
        """Given the next block of times, its first row that is out of step, and by how much."""
        with np.errstate(all="ignore"):
            steps = self._steps(np.concatenate([[self._previous], values]))
            uneven = abs(steps - self._step) > max(0.1 * abs(self._step), 0.99 * self._resolution)
        self._previous = values[-1]
        if self._step == 1 and not self._unit:
            uneven &= steps >= 0  # A counter may wrap.
        if self._step < 0:
            return 0, "it runs backwards"
        if not uneven.any():
            return None
        row = int(uneven.argmax())
        return row, f"a step of {steps[row]:.6g} where {self._step:.6g} is usual"


def _unit(cells: Sequence[str], values: Array, labels: Sequence[str], is_clock: bool) -> float:
    """Seconds for each unit of the column, or 0 if it only counts or does not say."""
    if is_clock:
        return 0.0 if re.fullmatch(r"\d+:\d+", cells[0]) else 1.0  # Hours or minutes first?
    words = _words(labels)
    if stated := [_SECONDS[word] for word in words if word in _SECONDS]:
        return stated[-1]
    is_named = not _TIME_WORDS.isdisjoint(words) or words == ["t"]
    if not is_named and not _INDEX_WORDS.isdisjoint(words):
        return 0.0
    for unit in (1e-9, 1e-6, 1e-3, 1.0):
        if 9e8 < values[0] * unit < 4e9:  # Unix time.
            return unit
    present = values[np.isfinite(values)]
    # A spreadsheet counts dates in days.
    return 0.0 if "date" in words or (present == np.rint(present)).all() else 1.0


def _last_digit(cell: str, is_clock: bool) -> float:
    """The worth of the last digit printed, which bounds the rounding."""
    if is_clock:
        cell = "".join(re.findall(r"(?<=\d)\.\d+", cell.rpartition(":")[2])[:1])
    digits, _, exponent = cell.lower().partition("e")
    try:
        return 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
    except (ValueError, OverflowError):
        return 0.0


def _roundest(value: float, tolerance: float) -> float:
    """The number with the fewest digits that rounding of the times could have turned into this."""
    candidates = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next(c for c in candidates if abs(c - value) <= tolerance * value)
