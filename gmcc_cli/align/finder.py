"""The steps by which an alignment is found, from coarse to fine."""

from collections.abc import Iterator
from functools import cached_property
from itertools import groupby

import numpy as np

from gmcc_cli.align.carrier import find_carrier
from gmcc_cli.align.frames import Frames
from gmcc_cli.align.rates import scan
from gmcc_cli.align.search import Peak, Search
from gmcc_cli.align.slips import Segment, Slip, follow, slips_between
from gmcc_cli.align.takes import drift_between_takes, drift_of_loop, take_starts
from gmcc_cli.lti import rotation
from gmcc_cli.signals import Array, power

_CLEAR_PEAK = 20.0
"""A lower peak may be only a trace of one that drift has smeared."""
_AFTER_DELAY = 1 << 14, 1 << 17
"""How far beyond a given delay the strongest lag is sought: near, and failing that, far."""
_FEW_SAMPLES = 8
"""Drift that adds up to less than this may be one small slip instead."""
_AS_SHARP = 0.9
_REVERSED = 10.0
"""The ratio of the gains in the two directions, for crosstalk that is at least 5 dB down."""


class Finder:
    """The state of the search. Each step improves `lag`, `drift`, `carrier` or `slips`."""

    def __init__(self, x: Array, d: Array, delay: int | None, drift: float | None) -> None:
        self._x, self._d, self._delay, self._may_drift = x, d, delay, drift is None
        self.drift, self.carrier = drift or 0.0, 0.0
        self.lag: int | None = None
        self.slips: tuple[Slip, ...] = ()
        self.takes: tuple[float, ...] = ()
        self.leaks: list[slice] = []
        """The rows at which the desired signal leaks into the input."""
        self._hint, self._height = delay or 0, 0.0
        self._last_frames: Frames | None = None
        self._search_lag()

    def find_carrier(self) -> None:
        if found := find_carrier(self._x, self._d, self.lag):
            self._add_carrier(found[0])
            self._hint = found[1]
            self._search_lag()

    def find_rates(self) -> bool:
        """Measures the drift and the carrier wherever frames agree. False if they do nowhere."""
        for anchor, guess in self._anchors():
            frames = self._frames(anchor)
            rates = scan(frames, frames.along(anchor, guess), may_drift=self._may_drift)
            if rates is None:
                continue
            if guess + rates.drift != self.drift or rates.carrier:
                self.drift = guess + rates.drift
                self._add_carrier(rates.carrier)
                self._search_lag()
            if self.lag is None and not rates.drift:
                self.lag = anchor
            return True
        return False

    def find_drift_between_takes(self) -> None:
        """Measures the drift of a repeated sweep, whose frames share no frequencies."""
        if self.drift or not self._may_drift:
            return
        if drift := drift_between_takes(self._x, self._d, self._search):
            peak = self._search.best(drift)
            # A slip between two takes changes their spacing too, but then this smears the peak.
            if peak and peak.height > _AS_SHARP * self._height:
                self.drift, self.lag, self._height = drift, peak.lag, peak.height
                self._may_drift = False

    def find_takes(self) -> None:
        """Looks for further takes of the whole input in the desired signal."""
        if self.lag is None:
            return
        rows, first = len(self._x), Peak(self.lag, self._height)
        lags = take_starts(self._d, rows, self._search, first, self.drift)
        lags = [lag for lag in lags if self._delay is None or lag >= self.lag]
        if len(lags) > 1:
            self.lag, self.takes = round(lags[0]), tuple(lag - lags[0] for lag in lags[1:])
            if self._may_drift and not self.drift:
                self.drift = drift_of_loop(lags, rows)

    def keep_to_delay(self) -> None:
        """Takes the strongest lag from a given delay on, wherever the rates were measured."""
        if self._delay is None:
            return
        near, far = (range(self._delay, self._delay + reach) for reach in _AFTER_DELAY)
        if self.lag is None or self.lag not in near:
            if peak := self._search.best(self.drift, within=near):
                self.lag = peak.lag
            elif self.lag is not None and self.lag not in far:
                self.lag = None

    def find_slips(self) -> None:
        """Finds the jumps in the delay, then refines the drift and the carrier between them."""
        if self.lag is None:
            return
        segments, match = follow(self._frames(self.lag), self._search, self.lag, self.drift)
        if self._may_drift and 0 < abs(self.drift) * len(self._d) < _FEW_SAMPLES:
            steady = follow(self._frames(self.lag), self._search, self.lag, 0.0)
            if steady.match > match and len(steady.segments) > 1:
                segments, self.drift = steady.segments, 0.0
        if segments and (self.carrier or (self.drift and self._may_drift)):
            self.lag -= self._refine_rates(self._frames(self.lag), segments)
            if len(segments) > 1:
                segments = follow(self._frames(self.lag), self._search, self.lag, self.drift)[0]
        frames = self._frames(self.lag)
        if len(segments) > 1:
            segments = self._without_leaks(segments, frames)
            # A given delay is that of the first rows.
            if self._delay is None or segments[0].lag >= self._delay:
                self.lag, self.slips = segments[0].lag, slips_between(segments, frames)

    def sharpen_lag(self) -> None:
        """Refines the coarse search's lag to the nearest sample."""
        if self.lag is None:
            return
        frames = self._frames(self.lag)
        shows_lag = frames.starts < (self.slips[0].row if self.slips else len(self._d))
        for rows in self.leaks:
            shows_lag &= (frames.starts < rows.start) | (frames.starts + frames.size > rows.stop)
        self.lag += frames.peak(frames.along(self.lag, self.drift)[shows_lag])
        self.lag = self.lag if self._delay is None else max(self.lag, self._delay)

    @cached_property
    def _search(self) -> Search:
        d = self._d * rotation(-self.carrier, 0, len(self._d)) if self.carrier else self._d
        return Search(self._x, d)

    def _frames(self, lag: int) -> Frames:
        if self._last_frames is None or not self._last_frames.covers(lag):
            self._last_frames = Frames(self._x, self._d, lag, self.carrier)
        return self._last_frames

    def _search_lag(self) -> None:
        peak = self._search.best(self.drift)
        self.lag = peak.lag if peak else None
        self._height = peak.height if peak else 0.0

    def _add_carrier(self, carrier: float) -> None:
        if carrier:
            self.carrier += carrier
            self._last_frames = None
            vars(self).pop("_search", None)

    def _anchors(self) -> Iterator[tuple[int, float]]:
        """Lags and rough drifts that may hold somewhere, the cheapest to find first."""
        if self.lag is not None:
            yield self.lag, self.drift
        if self._height < _CLEAR_PEAK:
            yield self._hint, self.drift
            yield from self._search.probe() if self._may_drift else ()

    def _without_leaks(self, segments: list[Segment], frames: Frames) -> list[Segment]:
        """The segments less those of crosstalk: a negative lag with a far higher gain."""

        def rows(segment: Segment) -> slice:
            return slice(frames.starts[segment.first], frames.starts[segment.last] + frames.size)

        def gain(segment: Segment) -> float:
            own, lag = rows(segment), segment.lag
            both = self._d[own], self._x[max(own.start - lag, 0) : max(own.stop - lag, 0)]
            out_energy, in_energy = (np.nansum(power(np.diff(signal, axis=0))) for signal in both)
            return float(out_energy / (in_energy or 1))

        most = _REVERSED * max((gain(each) for each in segments if each.lag >= 0), default=np.inf)
        leaks = [each for each in segments if each.lag < 0 and gain(each) > most]
        if not leaks:
            return segments
        self.leaks = [rows(each) for each in leaks]
        kept = (each for each in segments if each not in leaks)
        runs = (list(run) for _, run in groupby(kept, lambda each: each.lag))
        return [run[0]._replace(last=run[-1].last) for run in runs]

    def _refine_rates(self, frames: Frames, segments: list[Segment]) -> int:
        """Refines the rates. Returns the fall in lag that keeps the middle rows' delay."""
        cuts = [segment.first for segment in segments[1:]]
        which = np.searchsorted(cuts, np.arange(len(frames.starts)), "right")
        lags = np.array([segment.lag for segment in segments])[which]
        cross = frames.along(lags if cuts else segments[0].lag, self.drift)
        left = scan(frames, cross, cuts, may_drift=self._may_drift and self.drift != 0, exact=True)
        if left is None:
            return 0
        self.drift += left.drift
        self._add_carrier(left.carrier)
        middle = frames.middles[[segments[0].first, segments[-1].last]].mean()
        return round(float(left.drift * (middle - segments[0].lag)))
