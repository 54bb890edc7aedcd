"""Dates and clock times, in any common spelling, as seconds."""

import math
import re
from collections.abc import Sequence
from datetime import date, datetime
from functools import lru_cache

import numpy as np

from gmcc_cli.io.tables.cells import shapes
from gmcc_cli.io.timeline import DAY, HOUR
from gmcc_cli.signals import Array, median

_CLOCK = (
    r"(?i)t?(?P<sign>(?<![\w:])-)?(\d+):(\d+)(?::(\d+))?(?:[.,:](\d+))? ?(?P<half>[ap]m)? ?"
    r"(?P<zone>(?!oct|sat|sept)(?:z|utc?|msk|mes?z|[a-z]{1,3}t)\b)? ?"
    r"(?P<offset>[+-]\d\d?(?::?\d\d)?\b(?![-/.]))?"
)
_ZONES = {
    name: hours * HOUR
    for hours, names in {
        -10: "hst",
        -9: "akst",
        -8: "pst akdt",
        -7: "mst pdt",
        -6: "cst mdt",
        -5: "est cdt",
        -4: "edt ast",
        -3: "adt",
        0: "z ut utc gmt wet",
        1: "cet west bst mez",
        2: "cest eet mesz sast",
        3: "eest msk",
        5.5: "ist",
        8: "awst hkt sgt",
        9: "jst kst",
        9.5: "acst",
        10: "aest",
        10.5: "acdt",
        11: "aedt",
        12: "nzst",
        13: "nzdt",
    }.items()
    for name in names.split()
}
_AMBIGUOUS_ZONES = ("ast", "bst", "cst", "ist")
_LEAP_DAY = 11016
"""29 February 2000. Dates with no year are read as in that year."""
_UNIX_EPOCH = date(1970, 1, 1).toordinal()


class Clock:
    """A parser of one column of dates. The steps between rows decide if 02/03 is in March."""

    def __init__(self, first_cells: Sequence[str], label: str) -> None:
        dates, within, zones = zip(*map(_parts, first_cells), strict=True)
        stated = re.search(r"(?i)\b(?:utc|gmt) ?([+-]\d\d?(?::?\d\d)?)?", label)
        in_label = _offset(stated[1] or "+0") if stated else None
        self.zone = next((zone for zone in zones if zone is not None), in_label)
        self.zone_warning = _zone_warning(next(filter(None, first_cells), ""))
        self.is_dated = any(text and "day" not in text[-4:] for text in dates)
        # Month-first dates are mostly written with slashes.
        orders = (
            ("mdy", "dmy", "ymd") if any("/" in text for text in dates) else ("dmy", "mdy", "ymd")
        )
        first_date = next(filter(None, dates), "")
        self._has_year = not self.is_dated or bool(re.search(r"\d\D+\d|\d{4}", first_date))
        self._previous = math.nan, 0.0
        readings = {order: self._continued(_days(dates, order))[0] for order in orders}
        flaws = {order: _implausibility(days, np.array(within)) for order, days in readings.items()}
        best = min(flaws.values())
        firsts = {readings[o][0]: o for o in reversed(orders) if flaws[o] == best}
        self._orders = sorted(firsts.values(), key=orders.index)
        self._last_days = {order: readings[order][0] for order in self._orders}
        self._shift = 0.0
        first, *others = self._last_days.values()
        self.other_readings = [DAY * (day - first) for day in others if day == day]
        self.first_seconds = DAY * readings[self._orders[0]] + self._in_utc(within, zones)

    def seconds(self, cells: Sequence[str]) -> Array:
        if len(self._orders) == 1 and (iso := _in_bulk(cells)):
            zone = 0 if cells[0].endswith("Z") else self.zone or 0
            return np.asarray(DAY * (iso[0] + self._shift) + (iso[1] - zone))
        dates, within, zones = zip(*map(_parts, cells), strict=True)
        if len(self._orders) > 1:
            self._settle_order(dates)
        days, self._previous = self._continued(_days(dates, self._orders[0]))
        return np.asarray(DAY * (days + self._shift) + self._in_utc(within, zones))

    def _continued(self, days: Array) -> tuple[Array, tuple[float, float]]:
        """The days less the false jumps of short or absent years, and the next call's state."""
        if not (is_known := ~np.isnan(days)).any():
            return days, self._previous
        known = np.append(self._previous[0], days[is_known])
        steps = np.nan_to_num(np.diff(known))
        period = 36525 if self._has_year else 366
        jumps = period * np.rint(steps / period) * (abs(steps) > 0.8 * period)
        if not self._has_year:
            skips_leap_day = (known[:-1] - _LEAP_DAY) * (known[1:] - _LEAP_DAY) < 0
            jumps += np.sign(steps) * (skips_leap_day & (jumps == 0))
        offsets = self._previous[1] + np.cumsum(jumps)
        days[is_known] -= offsets
        return days, (known[-1], offsets[-1])

    def _in_utc(self, within: Sequence[float], zones: Sequence[float | None]) -> Array:
        offsets = [(self.zone or 0) if zone is None else zone for zone in zones]
        return np.asarray(np.subtract(within, offsets))

    def _settle_order(self, dates: Sequence[str]) -> None:
        """Choose the date order at the first change of date, as the one with the least step."""
        for text in dict.fromkeys(dates):
            steps = {
                order: abs(_day(text, order) - self._last_days[order]) for order in self._orders
            }
            if changes := [order for order, step in steps.items() if step > 0]:
                order = min(changes, key=steps.__getitem__)
                self._shift = self._last_days[self._orders[0]] - self._last_days[order]
                self._orders = [order]
                return


def _zone_warning(cell: str) -> str:
    """What is uncertain about the zone that this cell names."""
    clock = re.search(_CLOCK, cell)
    if not clock or clock["offset"] or not (name := clock["zone"]):
        return ""
    if (offset := _ZONES.get(name.lower())) is None:
        return f"{name} is unknown, and is taken to be the other file's"
    is_ambiguous = name.lower() in _AMBIGUOUS_ZONES
    return f"{name} is ambiguous, and is taken as UTC{offset / HOUR:+g}" if is_ambiguous else ""


def has_date(cell: str) -> bool:
    return bool(_parts(cell)[0])


def _in_bulk(cells: Sequence[str]) -> tuple[Array, Array] | None:
    """The days and the seconds into them, if NumPy can read all the cells, as it does ISO 8601."""
    ending = "Z" * cells[0].endswith("Z")
    iso = rf"0000-00-00(?:[T ]00:00(?::00(?:\.0{{1,6}})?)?)?{ending}"
    if not all(re.fullmatch(iso, shape) for shape in shapes(cells)):
        return None
    try:
        moments = np.array([cell[:-1] for cell in cells] if ending else cells, "datetime64[us]")
    except ValueError:
        return None
    minutes, microseconds = np.divmod(moments.astype(np.int64), 60_000_000)
    days, minutes = np.divmod(minutes, DAY // 60)
    return days, 60 * minutes + microseconds / 1e6


def _implausibility(days: Array, within: Array) -> tuple[int, float, float]:
    """A date order's invalid dates, unevenness and total step. The least is chosen."""
    steps = np.diff(days) * DAY + np.diff(within)
    steps = np.append(steps[np.isfinite(steps)], [] if np.isfinite(steps).any() else [0])
    return int(np.isnan(days).sum()), np.abs(steps - median(steps)).sum(), np.abs(steps).sum()


def _parts(cell: str) -> tuple[str, float, float | None]:
    """The date as text, the seconds into that day, and the zone."""
    minute, _, seconds = cell.rpartition(":")
    if minute.count(":") == 1 and cell[0] != "-" and seconds.replace(".", "", 1).isdecimal():
        text, within, zone = _parsed(minute + ":0")  # Many rows share a minute.
        if zone is None:
            return text, within + float(seconds), None
    return _parsed(cell)


@lru_cache(maxsize=16)
def _parsed(cell: str) -> tuple[str, float, float | None]:
    if cell[:8].isdigit():  # ISO 8601 with no separators.
        cell = re.sub(r"^(\d{8})[Tt]?(\d\d)(\d\d)(\d\d)", r"\1 \2:\3:\4", cell)
    elif cell[6:7] == "/" and cell[11:12] == ":":  # A web server's 01/Mar/2023:00:00:00.
        cell = cell.replace(":", " ", 1)
    if not (clock := re.search(_CLOCK, cell)):
        return cell.strip(" []"), 0 if cell.strip() else math.nan, None
    first, second, third, fraction = clock.group(2, 3, 4, 5)
    if third is None and fraction:
        first, second, third = "0", first, second
    hours = int(first) % 12 + 12 * (clock["half"].lower() == "pm") if clock["half"] else int(first)
    within = hours * HOUR + int(second) * 60 + float(f"{third or 0}.{fraction or 0}")
    zone = (
        _offset(clock["offset"]) if clock["offset"] else _ZONES.get((clock["zone"] or "").lower())
    )
    text = f"{cell[: clock.start()]} {cell[clock.end() :]}".strip(" []_,-")
    return text, -within if clock["sign"] else within, zone


def _offset(text: str) -> float:
    digits = text[1:].replace(":", "")
    hours, minutes = (digits, "0") if len(digits) < 3 else (digits[:-2], digits[-2:])
    return (-1 if text[0] == "-" else 1) * (int(hours) * HOUR + int(minutes) * 60)


def _days(dates: Sequence[str], order: str) -> Array:
    days = {text: _day(text, order) for text in set(dates)}
    return np.fromiter(map(days.__getitem__, dates), float, len(dates))


def _day(text: str, order: str) -> float:
    """Days since 1970, or NaN."""
    if elapsed := re.fullmatch(r"(?:(\d+) days?)?", text):
        return float(elapsed[1] or 0)
    try:
        if re.fullmatch(r"\d{4}(-?)\d\d\1\d\d", text):
            return date.fromisoformat(text).toordinal() - _UNIX_EPOCH
        from dateutil.parser import parse

        is_year_first = order == "ymd" or text[:4].isdigit()
        day = parse(
            text.replace(". ", "."),
            default=datetime(2000, 1, 1),  # A leap year, for logs that name none.
            dayfirst=order == "dmy" and not is_year_first,
            yearfirst=is_year_first,
            ignoretz=True,
        )
    except (ValueError, OverflowError):
        return math.nan
    return float(day.toordinal() - _UNIX_EPOCH)
