"""Recognises time and index columns, and reads their cells as times."""

import math
import re
from collections.abc import Sequence

import numpy as np

from gmcc_cli.io.source import Role
from gmcc_cli.io.tables.dates import Clock
from gmcc_cli.io.timeline import DAY, HOUR, Timeline, drift_from_line
from gmcc_cli.signals import Array, median

LOOK_AHEAD_LINES = 256
"""How many rows a table's layout and time step are judged by."""
_TIME_WORDS = frozenset(
    [
        *("time", "times", "timestamp", "datetime", "date", "elapsed", "epoch", "clock", "xaxis"),
        *("xvalue", "zeit", "datum", "temps", "tiempo", "tempo", "tijd", "tid", "czas"),
        *("время", "时间", "時間"),
    ]
)
_INDEX_WORDS = frozenset(
    [
        *("index", "idx", "sample", "samples", "sequence", "seq", "frame", "record", "point"),
        *("row", "scan", "no", "nr", "id"),
    ]
)
_DAY_NUMBERS_IN_1970 = (25569, 719529)
"""The day number of 1 January 1970, in spreadsheets and in MATLAB."""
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
    if (
        is_named
        and min(falling, rising) <= 0.1 * max(falling, rising)
        and (rising or falling or may_be_ramp)
    ):
        return "time"
    is_hinted = any(word in _INDEX_WORDS or word in _SECONDS for word in words)
    if rising > 0.9 and (is_hinted or "".join(words) in _LETTERS):
        return "time"
    usual = median(steps)
    is_even = len(steps) > 1 and usual > 0 and np.mean(abs(steps - usual) < 0.01 * usual) > 0.9
    is_long = len(steps) > 30
    if is_even and is_long and not any(labels):
        return "time"
    if not may_be_ramp or not rising:
        return "ramp" if is_long and (steps == 1).all() else "signal"
    is_straight = not falling and drift_from_line(steps) < 0.02 * steps.sum()
    return "ramp" if is_even or (is_long and (rising == 1 or is_straight)) else "signal"


class TimeColumn:
    """A column of times, with its unit detected from its first cells and their `values`, if any."""

    def __init__(
        self, column: int, cells: Sequence[str], values: Array | None, labels: Sequence[str]
    ) -> None:
        words = _words(labels)
        filled = [cell for cell in cells if cell] or [""]
        is_packed = all(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d{6})?", cell) for cell in filled)
        self._clock = None
        if values is None or (is_packed and (_names_date(words) or len(filled[0]) > 8)):
            clock = self._clock = Clock(cells, " ".join(labels))
            self.timeline = Timeline(
                column,
                clock.first_seconds,
                min(_last_digit(cell, is_clock=True) for cell in filled),
                is_seconds=not re.fullmatch(r"\d+:\d+", filled[0]),  # Hours or minutes first?
                is_clock=True,
                is_dated=clock.is_dated,
                zone=clock.zone,
                other_readings=clock.other_readings,
            )
            self.timeline.zone_warning = clock.zone_warning
            return
        unit, origin = _unit(values, words)
        self._unit, self._origin = unit or 1.0, origin or 0.0
        self.timeline = Timeline(
            column,
            self.times(cells, values),
            self._unit * min(_last_digit(cell, is_clock=False) for cell in filled),
            is_seconds=unit > 0,
            is_dated=origin is not None,
            zone=0.0 if origin == 0 else None,
        )

    def times(self, cells: Sequence[str], values: Array) -> Array:
        """The times of the next rows."""
        return self._clock.seconds(cells) if self._clock else (values - self._origin) * self._unit


def _names_date(words: Sequence[str]) -> bool:
    return not {"date", "datetime", "datum"}.isdisjoint(words)


def _unit(values: Array, words: Sequence[str]) -> tuple[float, float | None]:
    """Seconds for each unit, or 0 if the column does not say; and its value in 1970, if dated."""
    present = values[np.isfinite(values)]
    first = present[0] if len(present) else math.nan
    stated = [_SECONDS[word] for word in words if word in _SECONDS][-1:]
    is_named = not _TIME_WORDS.isdisjoint(words) or words == ["t"]
    if not (stated or is_named or _INDEX_WORDS.isdisjoint(words)):
        return 0.0, None
    for unit in stated or (1e-9, 1e-6, 1e-3, 1.0):
        if 9e8 < first * unit < 4e9:  # Unix time.
            return unit, 0.0
    if stated:
        return stated[0], None
    for origin in _DAY_NUMBERS_IN_1970:
        is_day_number = -5569 < first - origin < 54431 and len(present) > 1  # 1954 to 2119.
        if is_day_number and (
            _names_date(words) or _is_round_in_days(median(abs(np.diff(present))))
        ):
            return DAY, origin
    return 0.0 if _names_date(words) or (present == np.rint(present)).all() else 1.0, None


def _is_round_in_days(step: float) -> bool:
    """Whether a step in days is a whole number or unit fraction of seconds that divides an hour."""
    if not 0 < (seconds := step * DAY) < 1.5 * HOUR:
        return False
    return all(abs(n / round(n) - 1) < 0.005 for n in (HOUR / seconds, max(seconds, 1 / seconds)))


def _last_digit(cell: str, is_clock: bool) -> float:
    """The place value of the last digit printed, which bounds the rounding."""
    if is_clock:
        cell = "".join(re.findall(r"(?<=\d)\.\d+", cell.rpartition(":")[2])[:1])
    digits, _, exponent = cell.lower().partition("e")
    try:
        return 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
    except (ValueError, OverflowError):
        return 0.0
