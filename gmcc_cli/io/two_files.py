"""Pairs an input file with a desired one: by their dates if both have them, or else by row."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from gmcc_cli.io.blocks import Block, Rows, is_in_file, joined
from gmcc_cli.io.signal_reader import Signals
from gmcc_cli.io.source import checked_ratio
from gmcc_cli.signals import (
    EDGE_ROWS,
    MOST_IN_MEMORY,
    Array,
    Pile,
    at_rest,
    rate_text,
    resampled,
    spans,
    time_text,
)

if TYPE_CHECKING:
    from gmcc_cli.io.joining import Interpolator
    from gmcc_cli.io.timeline import Timeline

MAX_SURPLUS = 1 << 16
"""How far one pass reads the input beyond the desired's end, and beyond a known lead."""
MAX_PIPED_SURPLUS = 1 << 24
"""The same limit when the input is read whole from a pipe, which may never end."""
_MOST_ROWS_AHEAD = 1 << 18
"""The most rows that one pass holds while it looks for the other file's starting time."""
_LEAD_IN = 256
"""Rows of the input from before a dated desired signal, which its first rows depend on."""
_WAVEFORM_RATE = 20.0
"""The rate above which a table is a waveform, which linear interpolation would distort."""


class TwoFiles:
    def __init__(
        self, inputs: Signals, desired: Signals, empty: Array, given_rate: float | None
    ) -> None:
        self._files = inputs, desired
        self._sources = inputs.source, desired.source
        self._empty, self._given = empty, given_rate
        self._warnings = desired.source.stream.warnings
        self.surplus = empty
        """The input beyond the desired's end, once `rows` has ended."""
        timelines = [s.timeline for s in self._sources if s.timeline and s.timeline.is_placed]
        self.is_dated = not given_rate and sum(t.is_absolute for t in timelines) == 2
        # A table without times can only be matched row for row, so neither may gain rows.
        self._is_timed = [
            s.is_audio or bool(s.rate) or s.timeline in timelines for s in self._sources
        ]
        self.fills_gaps = not given_rate and all(self._is_timed)
        self._backwards = [bool(s.timeline and s.timeline.is_backwards) for s in self._sources]
        self.is_backwards = self._backwards[1] or (self._backwards[0] and not self._is_timed[1])
        if not self.is_dated:
            self._warn_of_starts(timelines)

    @property
    def rate(self) -> float | None:
        first, last = (source.sample_rate(self._given) for source in self._sources)
        is_exact = self._sources[0].rate and self._rate_ratio() == 1
        return first if is_exact else last or first

    def sides(self, *, whole: bool) -> tuple[Iterator[Array], Iterator[Block]]:
        """The blocks of each undated file, with the input at the desired's rate."""
        x, d = self._blocks(0, whole), self._blocks(1, whole)
        self._ratio = self._checked_ratio()
        return self._resampled(x), d

    def rows(self, known_lead: int, *, whole: bool) -> Iterator[Rows]:
        most_surplus: float = known_lead + MAX_SURPLUS
        if whole:
            most_surplus = MAX_PIPED_SURPLUS if self._sources[0].stream.is_pipe else math.inf
        if not self.is_dated:
            return self._by_row(*self.sides(whole=whole), most_surplus)
        from gmcc_cli.io.joining import Interpolator, Lookahead, common_clock

        x, d = (
            Lookahead(self._blocks(k, whole), math.inf if whole else _MOST_ROWS_AHEAD)
            for k in (0, 1)
        )
        first, last = (source.timeline for source in self._sources)
        assert first and last
        shift, names = common_clock(first, last, x, d), " and ".join(s.name for s in self._sources)
        self._warnings += [
            f"In {source.name}, the time zone {own.zone_warning}. Write an offset, as in +01:00."
            for source, own, other in zip(self._sources, (first, last), (last, first), strict=True)
            if own.zone_warning not in ("", other.zone_warning) and other.zone is not None
        ]
        is_waveform = min(first.rate or 0, last.rate or 0) > _WAVEFORM_RATE
        is_waveform &= first.is_regular and last.is_regular
        is_same_rate = abs(first.step / last.step - 1) < 0.01
        lead = 0
        if shift is None:
            self._warnings.append(
                f"The times of {names} do not overlap, so rows are paired by position."
            )
        elif first.is_increasing and last.is_increasing and (is_same_rate or not is_waveform):
            tolerance = 1e-3 * min(first.step, last.step)
            if is_same_rate:
                tolerance = min(tolerance + first.jitter + last.jitter, last.step / 2)
            phase = math.remainder(d.start + shift - x.start, last.step)
            shift -= phase if is_waveform else 0  # The fit makes a better fractional delay.
            reader = Interpolator(iter(x), self._empty, tolerance)
            lead = round((d.start + shift - x.start) / last.step)
            return self._by_time(reader, iter(d), shift, lead, last.step, whole=whole)
        elif lead := round((d.start + shift - x.start) / last.step):
            self._warnings.append(f"{names} are lined up by the times of their first rows.")
        self._ratio = self._checked_ratio()
        return self._by_row(_shifted(self._resampled(iter(x)), lead), iter(d), most_surplus)

    def _blocks(self, side: int, whole: bool) -> Iterator[Block]:
        blocks = self._files[side].in_order(
            np.iscomplexobj(self._empty), whole=whole, fills_gaps=self.fills_gaps
        )
        if self._backwards[1 - side] and not (self._is_timed[side] or self._backwards[side]):
            return iter([joined(list(blocks)).rows(slice(None, None, -1))])
        return blocks

    def _by_time(
        self,
        x: "Interpolator",
        d: Iterator[Block],
        shift: float,
        lead: int,
        step: float,
        *,
        whole: bool,
    ) -> Iterator[Rows]:
        rows = between = lacking = 0
        for values, text, times, _ in d:
            assert text is not None and times is not None
            if whole and not rows and (count := min(lead, _LEAD_IN, len(values) // 4)) > 0:
                before, _ = x.at(times[0] + shift - step * np.arange(count, 0, -1))
                absent = np.full((count, values.shape[1]), np.nan, values.dtype)
                yield Rows(before, absent, np.full(count, None), count)
            inputs, is_between = x.at(times + shift)
            is_real = is_in_file(text)
            rows += int(np.count_nonzero(is_real))
            between += int(np.count_nonzero(is_between & is_real))
            lacking += int(np.count_nonzero(np.isnan(inputs).all(1) & is_real))
            yield Rows(inputs, values, text, len(values))
        self.surplus = x.beyond(step, min(rows, MAX_SURPLUS))
        if lead or between or lacking:
            first, last = (source.name for source in self._sources)
            self._warnings.append(
                f"{first} and {last} are paired by time."
                + f" The input is interpolated for {between:,} of {rows:,} rows." * (between > 0)
                + f" For {lacking:,} of {rows:,} rows there is no input, and so no output."
                * (lacking > 0)
                + " To pair them by position, give --rate."
            )

    def _by_row(
        self, supply: Iterator[Array], desired: Iterator[Block], most_surplus: float
    ) -> Iterator[Rows]:
        x = ending = self._empty
        length = overlap = 0
        for d, text, *_ in desired:
            while len(d):
                if not len(x):
                    x = next(supply, self._empty)
                count = min(len(x), len(d)) or len(d)
                real = min(len(x), count)
                now, text = (None, None) if text is None else (text[:count], text[count:])
                ending = np.concatenate([ending, x[:real][-EDGE_ROWS:]])[-EDGE_ROWS:]
                yield Rows(
                    x[:count] if real else np.tile(at_rest(ending), (count, 1)),
                    d[:count],
                    now,
                    real,
                )
                x, d = x[count:], d[count:]
                length += count
                overlap += real

        surplus = Pile(self._empty, MOST_IN_MEMORY)
        surplus.add(x)
        while surplus.rows <= most_surplus and len(x := next(supply, self._empty)):
            surplus.add(x)
        self.surplus = surplus.array()[: int(min(most_surplus, surplus.rows))]
        # Resampling rounds the length.
        slack = 0 if self._ratio == 1 else np.ceil(self._ratio)
        if max(surplus.rows, length - overlap) > slack:
            first, last = (source.name for source in self._sources)
            count_text = f"{'over ' * (surplus.rows > most_surplus)}{overlap + len(self.surplus):,}"
            self._warnings.append(
                f"The lengths differ: {first} has {count_text} samples and {last} has {length:,}. "
                "Lags count from the start of each."
            )

    def _resampled(self, blocks: Iterator[Block]) -> Iterator[Array]:
        supply = (block.values for block in blocks)
        if self._ratio == 1:
            return supply
        return filter(len, resampled(supply, self._ratio, self._empty))

    def _rate_ratio(self) -> float:
        """The desired's rate over the input's; 1 if the times cannot tell them apart."""
        first, last = (source.sample_rate(self._given) for source in self._sources)
        if first is None or last is None:
            return 1.0
        tolerance = sum(
            s.timeline.rate_tolerance for s in self._sources if s.timeline and not self._given
        )
        return 1.0 if abs(last / first - 1) <= tolerance else last / first

    def _checked_ratio(self) -> float:
        if (ratio := self._rate_ratio()) == 1:
            return ratio
        first, last = ((s.name, rate_text(s.sample_rate(self._given) or 1)) for s in self._sources)
        rates = f"{first[0]} is at {first[1]} and {last[0]} at {last[1]}"
        return checked_ratio(ratio, rates, self._warnings)

    def _warn_of_starts(self, timelines: "list[Timeline]") -> None:
        if len(timelines) < 2 or any(t.is_absolute or t.is_backwards for t in timelines):
            return
        if (offset := abs(timelines[1].start - timelines[0].start)) > timelines[1].step:
            first, last = (source.name for source in self._sources)
            self._warnings.append(
                f"The time columns of {first} and {last} start {time_text(offset)} apart. "
                "Rows are paired by position, so the delay found includes that."
            )


def _shifted(blocks: Iterator[Array], lead: int) -> Iterator[Array]:
    """The blocks less their first `lead` rows. A negative `lead` puts missing rows in front."""
    for block in blocks:
        for span in spans(max(-lead, 0)):
            yield np.full((span.stop - span.start, block.shape[1]), np.nan, block.dtype)
        lead = max(lead, 0)
        if lead < len(block):
            yield block[lead:]
        lead = max(lead - len(block), 0)
