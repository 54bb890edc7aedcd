"""Puts a table's rows on an even time grid, oldest first. Grid rows that it lacks are missing."""

import math
from collections.abc import Iterator

import numpy as np

from gmcc_cli.io.blocks import Block, is_in_file, joined
from gmcc_cli.io.timeline import (
    DAY,
    HOUR,
    LONG_STEP,
    NEIGHBOURS,
    Timeline,
    absent_before,
    is_long,
    is_summer_time_change,
)
from gmcc_cli.signals import Array, even_grid, fill_between, time_text

_FREE_ABSENCES, _ABSENCES_A_ROW = 1024, 8
"""The allowance of absent rows. They cost memory and time, so gaps beyond it are shortened."""


class Placer:
    """Reads one timed table. Without `fills_gaps` it only warns of uneven steps."""

    def __init__(
        self, timeline: Timeline, name: str, warnings: list[str], fills_gaps: bool
    ) -> None:
        self._timeline, self._name, self._warnings = timeline, name, warnings
        self._may_fill = fills_gaps and timeline.is_placed
        self._past = np.zeros(0)
        self._last_stamp, self._unstamped, self._clock_offset = math.nan, 0, 0.0
        self._rows = self._absent = self._filled = self._first_gap = 0
        self._stamps = self._gaps = 0
        self._is_uneven = self._is_one_pass = False

    @property
    def _fills_gaps(self) -> bool:
        return self._may_fill and self._timeline.is_regular

    def whole(self, blocks: Iterator[Block], inputs: int, step: float | None) -> Block:
        """All rows, with the first `inputs` columns filled in. An uneven table takes `step`."""
        timeline, block = self._timeline, joined(list(blocks))
        block = self._unwrapped(block.rows(slice(None, None, -1 if timeline.is_backwards else 1)))
        assert block.times is not None
        skipped = timeline.skipped_steps(block.times) if self._may_fill else 0
        if skipped > _FREE_ABSENCES + _ABSENCES_A_ROW * len(block.times):
            block = self._regridded(block, step)
        else:
            block = self._with_gaps(
                block, len(block.values), allowance=_FREE_ABSENCES + int(skipped)
            )
            self._warn_of_gaps()
        assert block.text is not None
        if len(places := np.flatnonzero(is_in_file(block.text))) < len(block.text):
            for column in block.values.T[:inputs]:
                fill_between(column, places, always=not timeline.is_regular)
        return block

    def one_pass(self, blocks: Iterator[Block]) -> Iterator[Block]:
        """The rows as they arrive, at the step of the first ones."""
        held: list[Block] = []
        self._is_one_pass = self._may_fill
        for block in blocks:
            block = joined([*held, self._unwrapped(block)])
            count = self._decided(block)
            held = [block.rows(slice(count, None))] if count < len(block.values) else []
            if count:
                yield self._with_gaps(block, count)
        for block in held:
            yield self._with_gaps(block, len(block.values))
        self._warn_of_gaps()

    def _regridded(self, block: Block, step: float | None) -> Block:
        assert block.times is not None and block.text is not None
        is_timed = np.isfinite(block.times)
        times = np.where(is_timed, block.times, block.times[is_timed][0])
        step, places, is_shortened = even_grid(times, step)
        self._timeline.step, self._timeline.rate = step, 1 / step
        firsts = np.flatnonzero(np.diff(places, prepend=-1))
        steps = np.diff(times)
        self._warnings.append(
            f"The time step of {self._name} is uneven, from {time_text(steps.min())} to "
            f"{time_text(steps.max())}, so its rows are put on a grid of {time_text(step)}."
            + " Rows within one step are averaged, and get the same output."
            * (len(firsts) < len(places))
            + " The longest gaps are shortened." * is_shortened
            + " To take the rows as evenly spaced, give --rate."
        )
        merged = block._replace(times=times).rows(firsts)
        if len(firsts) < len(places):
            counts = np.add.reduceat(np.isfinite(block.values), firsts, dtype=int)
            with np.errstate(invalid="ignore"):
                merged.values[:] = np.add.reduceat(np.nan_to_num(block.values), firsts) / counts
            assert merged.text is not None
            for row, texts in enumerate(np.split(block.text, firsts[1:])):
                merged.text[row] = texts.tolist() if len(texts) > 1 else texts[0]
        return _spread(merged, places[firsts], step)

    def _unwrapped(self, block: Block) -> Block:
        """The block with a time for every row, and no jump at midnight or for summer time."""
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
        jumps = -DAY * ((steps < -2 * HOUR) & timeline.is_time_of_day)
        if timeline.is_absolute and timeline.zone is None and timeline.step < 1.01 * HOUR:
            excess = steps - timeline.step
            # Where rows are often absent, a skipped hour is more likely one more gap.
            gaps = self._gaps + np.cumsum(excess > timeline.step / 2)
            has_few_gaps = gaps <= 1 + (self._stamps + rows) / 200
            self._gaps, self._stamps = gaps[-1], self._stamps + len(rows)
            for row in np.flatnonzero(abs(abs(excess) - HOUR) < max(timeline.step / 2, 1)):
                jump = HOUR if excess[row] > 0 else -HOUR
                if steps[row] < -1 or (
                    has_few_gaps[row] and is_summer_time_change(times[row], jump)
                ):
                    jumps[row] = jump
                    self._warnings.append(
                        f"The clock of {self._name} is put {'forward' if jump > 0 else 'back'} an "
                        f"hour at line {block.lines[row]}. Later rows are taken to follow on."
                    )
        offsets = self._clock_offset + np.cumsum(jumps)
        self._clock_offset = offsets[-1]
        return block._replace(times=times - offsets)

    def _decided(self, block: Block) -> int:
        """How many rows need not wait for later ones to tell a gap from jitter."""
        assert block.times is not None
        if not self._fills_gaps:
            return len(block.times)
        last = np.append(self._past, block.times)[-NEIGHBOURS:]
        late = is_long(np.diff(last), self._timeline.step, self._timeline.resolution)
        waiting = len(late) - int(late.argmax()) if late.any() else 0
        return max(len(block.times) - waiting, 0)

    def _with_gaps(self, block: Block, count: int, allowance: int = _FREE_ABSENCES) -> Block:
        """The first `count` rows, with the absent ones among them."""
        assert block.times is not None and block.lines is not None
        step, known, lines = self._timeline.step, len(self._past), block.lines
        context, mine = np.append(self._past, block.times), slice(known, known + count)
        self._past = context[: mine.stop][-NEIGHBOURS:]
        steps = np.diff(context, prepend=np.nan, append=np.nan)
        before, after, times = steps[:-1][mine], steps[1:][mine], context[mine]
        absent = np.zeros(count, int)
        if self._fills_gaps:
            absent = absent_before(context, step, self._timeline.resolution)[mine]
            is_wrong = (before > LONG_STEP * step) & (after < 0) & (absent == 0)
            times = np.where(is_wrong, times - before + step, times)
        self._check_steps(np.where(absent, step, before), lines)
        block = block.rows(slice(count))._replace(times=times)
        first_row, self._rows = self._rows, self._rows + count
        if not absent.any():
            return block

        self._first_gap = self._first_gap or int(lines[(absent > 0).argmax()])
        self._absent += int(absent.sum())
        wanted = self._filled + np.cumsum(absent)
        allowed = allowance + _ABSENCES_A_ROW * np.arange(first_row, self._rows)
        filled = wanted + np.minimum.accumulate(np.minimum(allowed - wanted, 0))
        places = np.arange(count) + filled - self._filled
        self._filled = int(filled[-1])
        return _spread(block, places, step)

    def _check_steps(self, steps: Array, lines: Array) -> None:
        timeline = self._timeline
        tolerance = max(0.1 * timeline.step, 0.99 * timeline.resolution)
        uneven = np.abs(steps - timeline.step) > tolerance
        if timeline.step == 1 and not timeline.is_seconds:
            uneven &= steps >= 0  # A counter may wrap.
        if uneven.any() and not self._is_uneven:
            self._is_uneven, row = True, int(uneven.argmax())
            spelled = time_text if timeline.is_seconds else "{:.6g}".format
            self._warnings.append(
                f"The time step of {self._name} (column {timeline.column + 1}) is uneven: at line "
                f"{lines[row]}, a step of {spelled(steps[row])} where {spelled(timeline.step)} "
                "is usual. The rows are taken as evenly spaced."
                + " To place them in time, name the unit: `time (s)`." * (not timeline.is_placed)
                + " Only a file that is read whole can be put on a grid." * self._is_one_pass
            )

    def _warn_of_gaps(self) -> None:
        outcome = "They keep their place in time, and are not written"
        if self._filled < self._absent:
            outcome = f"The longest gaps are shortened, to {self._filled:,} missing samples in all"
        if self._absent:
            self._warnings.append(
                f"The time step of {self._name} is uneven: at line {self._first_gap}, rows are "
                f"absent ({self._absent:,} in the whole file). {outcome}. To close the gaps, give "
                "--rate."
            )


def _spread(block: Block, places: Array, step: float) -> Block:
    """The rows at their places. An absent row takes its time from the row that ends its gap."""
    ending = np.repeat(np.arange(len(places)), np.diff(places, prepend=-1))
    early = places[ending] - np.arange(len(ending))
    values, text, times, lines = block.rows(ending)
    assert text is not None and times is not None
    values[early > 0], text[early > 0] = np.nan, None
    return Block(values, text, times - early * step, lines)
