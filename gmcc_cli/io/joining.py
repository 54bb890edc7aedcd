"""Reads the input at the times of the desired signal's rows."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from gmcc_cli.io.blocks import Block, is_in_file
from gmcc_cli.io.timeline import DAY, Timeline
from gmcc_cli.signals import OUTAGE, REACH, Array, usual_intervals


class Lookahead:
    """A file's blocks, of which the first can be looked at before they are used."""

    def __init__(self, blocks: Iterator[Block], most_rows: float) -> None:
        self._blocks, self._most_rows = blocks, most_rows
        self._seen: list[Block] = []
        self._times: list[Array] = []
        self._look_further()
        self.start = float(np.nanmin(self._times[0][:REACH], initial=np.inf))

    def __iter__(self) -> Iterator[Block]:
        seen, self._seen, self._times = self._seen, [], []
        return chain(seen, self._blocks)

    def has_row_after(self, time: float) -> bool:
        """Whether a row is later than this. Beyond `most_rows`, it is assumed."""
        rows = sum(map(len, self._times))
        is_later = any((times > time).any() for times in self._times)
        while not is_later and rows < self._most_rows:
            if not self._look_further():
                return False
            rows, is_later = rows + len(self._times[-1]), bool((self._times[-1] > time).any())
        return True

    def _look_further(self) -> bool:
        block = next(self._blocks, None)
        if block is not None and block.times is not None:
            self._seen.append(block)
            self._times.append(block.times)
        return block is not None


def common_clock(first: Timeline, last: Timeline, x: Lookahead, d: Lookahead) -> float | None:
    """What to add to the desired's times to have the input's; None if the spans do not overlap."""
    zones = 0.0
    if (first.zone is None) != (last.zone is None):  # Both clocks are taken to be in one zone.
        zones = (last.zone or 0) - (first.zone or 0)
    if first.is_dated and last.is_dated:
        shifts = [
            zones + a - b for a in (0, *last.other_readings) for b in (0, *first.other_readings)
        ]
        shifts.sort(key=lambda shift: abs(d.start + shift - x.start) // DAY)
    else:
        days = x.start // DAY - (d.start + zones) // DAY
        shifts = [zones + DAY * (days + more) for more in (0, 1, -1)]
    return next(
        (s for s in shifts if x.has_row_after(d.start + s) and d.has_row_after(x.start - s)), None
    )


class Interpolator:
    """The input at any time: a row within `tolerance` of it, or else a line between two rows."""

    def __init__(self, blocks: Iterator[Block], empty: Array, tolerance: float) -> None:
        self._blocks, self._tolerance = blocks, tolerance
        self._values, self._times = empty, np.zeros(0)
        self._is_ended = False
        self._latest = -np.inf

    def at(self, times: Array) -> tuple[Array, Array]:
        """The values, and which are interpolated. NaN in a long gap, and where time goes back."""
        latest = np.fmax.accumulate(np.append(self._latest, times))[1:]
        self._latest, parts, left = latest[-1], [], latest
        while len(left):
            sure = self._times[-REACH - 1] if len(self._times) > REACH else -np.inf
            is_ready = (left <= sure) | np.isin(left, self._times[-REACH:]) | self._is_ended
            count = len(left) if is_ready.all() else int(is_ready.argmin())
            if count:
                parts.append(self._read(left[:count]))
                left = left[count:]
            else:
                self._advance(left[0])
        values, is_between = map(np.concatenate, zip(*parts, strict=True))
        values[~(times >= latest - self._tolerance)] = np.nan
        return values, is_between

    def beyond(self, step: float, most_rows: int) -> Array:
        """The input after the last time asked for, at this step."""
        values, _ = self.at(self._latest + step * np.arange(1, most_rows + 1))
        return values[: np.flatnonzero(~np.isnan(values).all(1)).max(initial=-1) + 1]

    def _advance(self, needed_from: float) -> None:
        block = next(self._blocks, None)
        if block is None:
            self._is_ended = True
            return
        kept = slice(max(int(np.searchsorted(self._times, needed_from)) - REACH - 2, 0), None)
        assert block.times is not None and block.text is not None
        is_real = is_in_file(block.text) | ~np.isnan(block.values).any(1)
        values = np.concatenate([self._values[kept], block.values[is_real]])
        times = np.append(self._times[kept], block.times[is_real])
        is_later = times > np.fmax.accumulate(np.append(-np.inf, times[:-1]))
        self._values, self._times = values[is_later], times[is_later]

    def _read(self, times: Array) -> tuple[Array, Array]:
        known, values = self._times, self._values
        if len(known) < 2:
            missing = np.full((len(times), values.shape[1]), np.nan, values.dtype)
            return missing, np.zeros(len(times), bool)
        right = np.clip(np.searchsorted(known, times), 1, len(known) - 1)
        widths = np.diff(known)
        share = (times - known[right - 1]) / widths[right - 1]
        nearest = right - (share < 0.5)
        is_exact = np.abs(times - known[nearest]) <= self._tolerance
        is_between = ~is_exact & (share > 0) & (share < 1)
        is_between &= widths[right - 1] < OUTAGE * usual_intervals(widths)[right - 1]
        line = values[right - 1] + share[:, None] * (values[right] - values[right - 1])
        line[~is_between] = np.nan
        return np.where(is_exact[:, None], values[nearest], line), is_between
