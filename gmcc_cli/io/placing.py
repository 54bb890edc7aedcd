"""Gives each row of a table its place in time: oldest first, with absent rows as missing ones."""

import math
from collections.abc import Iterator

import numpy as np

from gmcc_cli.io.blocks import Block, joined
from gmcc_cli.io.timeline import DAY, HOUR, LONG_STEP, WITNESSES, Timeline, absent_before, is_long
from gmcc_cli.signals import Array, time_text

_FREE_ABSENCES, _ABSENCES_A_ROW = 1024, 8
"""Absent rows cost memory and time, so gaps beyond this allowance are shortened."""


class Placer:
    """One pass over a timed table. Without `fills_gaps` it only points uneven steps out."""

    def __init__(
        self, timeline: Timeline, name: str, warnings: list[str], fills_gaps: bool
    ) -> None:
        self._timeline, self._name, self._warnings = timeline, name, warnings
        self._fills_gaps = fills_gaps and timeline.is_regular and timeline.is_placed
        self._past = np.zeros(0)
        self._last_stamp, self._unstamped, self._set_back = math.nan, 0, 0.0
        self._rows = self._absent = self._filled = self._first_gap = 0
        self._is_uneven = False

    def placed(self, blocks: Iterator[Block], *, whole: bool) -> Iterator[Block]:
        """With `whole`, the step is that of the finest stretch, and not of the first rows."""
        timeline = self._timeline
        if whole or timeline.is_backwards:
            everything = joined(list(blocks))
            if timeline.is_backwards:
                everything = everything.rows(slice(None, None, -1))
            if self._fills_gaps and everything.times is not None:
                self._refine_step(everything.times)
            blocks = iter([everything])
        held: list[Block] = []
        for block in blocks:
            block = joined([*held, self._unwound(block)])
            count = self._decided(block)
            held = [block.rows(slice(count, None))] if count < len(block.values) else []
            if count:
                yield self._spread(block, count)
        for block in held:
            yield self._spread(block, len(block.values))
        if self._absent:
            self._warn_of_gaps()

    def _refine_step(self, times: Array) -> None:
        timeline = self._timeline
        finest = Timeline(0, times, timeline.resolution, is_seconds=timeline.is_seconds)
        if finest.is_regular and 1 / _ABSENCES_A_ROW < finest.step / timeline.step < 1 / LONG_STEP:
            timeline.measure(times)

    def _unwound(self, block: Block) -> Block:
        """Times for the rows that have none, and no step back at midnight or in autumn."""
        timeline, stamps = self._timeline, block.times
        assert stamps is not None and block.lines is not None
        if not timeline.is_placed:
            return block
        rows = np.arange(len(stamps))
        source = np.maximum.accumulate(np.where(np.isfinite(stamps), rows, -1))
        since = rows - np.where(source < 0, -1 - self._unstamped, source)
        known = np.where(source < 0, self._last_stamp, stamps[source])
        previous = self._last_stamp + self._unstamped * timeline.step
        self._last_stamp, self._unstamped = known[-1], since[-1]
        times = known + since * timeline.step

        steps = np.diff(times, prepend=previous)
        is_autumn = (np.abs(steps + HOUR - timeline.step) < max(timeline.step / 2, 1)) & (steps < 0)
        is_autumn &= timeline.is_absolute and timeline.zone is None
        is_next_day = (steps < -2 * HOUR) & timeline.is_time_of_day
        if is_autumn.any():
            self._warnings.append(
                f"The clock of {self._name} is put back an hour at line "
                f"{block.lines[is_autumn.argmax()]}. Later rows are taken to follow on."
            )
        set_back = self._set_back + np.cumsum(HOUR * is_autumn + DAY * is_next_day)
        self._set_back = set_back[-1]
        return block._replace(times=times + set_back)

    def _decided(self, block: Block) -> int:
        """How many rows need not wait for later ones to tell a gap from jitter."""
        assert block.times is not None
        if not self._fills_gaps:
            return len(block.times)
        last = np.append(self._past, block.times)[-WITNESSES:]
        late = is_long(np.diff(last), self._timeline.step, self._timeline.resolution)
        waiting = len(late) - int(late.argmax()) if late.any() else 0
        return max(len(block.times) - waiting, 0)

    def _spread(self, block: Block, count: int) -> Block:
        """The first `count` rows, with the absent ones among them."""
        assert block.times is not None and block.lines is not None
        step, known = self._timeline.step, len(self._past)
        context, mine = np.append(self._past, block.times), slice(known, known + count)
        self._past = context[: mine.stop][-WITNESSES:]
        steps = np.diff(context, prepend=np.nan, append=np.nan)
        before, after = steps[:-1][mine], steps[1:][mine]
        absent = np.zeros(count, int)
        if self._fills_gaps:
            absent = absent_before(context, step, self._timeline.resolution)[mine]
        self._check_steps(np.where(absent, step, before), block.lines)
        block, times = block.rows(slice(count)), context[mine]
        if self._fills_gaps:
            is_wild = (before > LONG_STEP * step) & (after < 0) & (absent == 0)
            times = np.where(is_wild, times - before + step, times)
        first_row, self._rows = self._rows, self._rows + count
        if not absent.any():
            return block._replace(times=times)

        assert block.lines is not None and block.text is not None
        self._first_gap = self._first_gap or int(block.lines[(absent > 0).argmax()])
        self._absent += int(absent.sum())
        wanted = self._filled + np.cumsum(absent)
        allowed = _FREE_ABSENCES + _ABSENCES_A_ROW * np.arange(first_row, self._rows)
        filled = wanted + np.minimum.accumulate(np.minimum(allowed - wanted, 0))
        places = np.arange(count) + filled - self._filled
        self._filled = int(filled[-1])
        # An absent row takes its time from the row that ends its gap.
        ending = np.repeat(np.arange(count), np.diff(places, prepend=-1))
        early = places[ending] - np.arange(len(ending))
        values, text = block.values[ending], block.text[ending]
        values[early > 0], text[early > 0] = np.nan, None
        return Block(values, text, times[ending] - early * step, block.lines[ending])

    def _check_steps(self, steps: Array, lines: Array) -> None:
        timeline = self._timeline
        uneven = np.abs(steps - timeline.step) > max(
            0.1 * timeline.step, 0.99 * timeline.resolution
        )
        if timeline.step == 1 and not timeline.is_seconds:
            uneven &= steps >= 0  # A counter may wrap.
        if uneven.any() and not self._is_uneven:
            self._is_uneven, row = True, int(uneven.argmax())
            spelled = time_text if timeline.is_seconds else "{:.6g}".format
            self._warnings.append(
                f"The time step of {self._name} (column {timeline.column + 1}) is uneven: at line "
                f"{lines[row]}, a step of {spelled(steps[row])} where {spelled(timeline.step)} "
                "is usual. The rows are taken as evenly spaced; if they are not, resample them "
                "first."
            )

    def _warn_of_gaps(self) -> None:
        fate = "They keep their place in time, and are not written"
        if self._filled < self._absent:
            fate = f"The longest gaps are shortened, to {self._filled:,} missing samples in all"
        self._warnings.append(
            f"The time step of {self._name} is uneven: at line {self._first_gap}, rows are absent "
            f"({self._absent:,} in the whole file). {fate}. To close the gaps, give --rate."
        )
