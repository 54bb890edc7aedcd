"""Finds where the delay jumps, as when a buffer is dropped or played twice."""

from collections.abc import Sequence
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gmcc_cli.align.frames import SIGNIFICANT, Frames, agreement
from gmcc_cli.align.search import Search
from gmcc_cli.signals import Array, cauchy_loss, deviation, moving_sum, power, waveform

_CHANCE = 2.5
"""A frame's match counts only for what it has above this many standard deviations."""
_JUMP_COST = 16.0
"""The Viterbi penalty for a jump, in the same units. No run of frames reaches it by chance."""
_MOST_TRACKS = 32
_ALIKE = 0.6
"""The least correlation of the responses around a slip. Below it, the system itself changed."""
_CONFIRMING_FRAMES = 3
"""This many frames on either side must show a jump, and not a delay that wanders."""
_SMALL, _STEADY, _SAME = 64, 16, 0.95
"""A jump below `_SMALL` may be a moving microphone, unless `_STEADY` frames a side are `_SAME`."""
_MOST_LISTED = 3


class Slip(NamedTuple):
    """From `row` of the desired signal on, the delay is longer by `size` samples."""

    row: int
    size: int
    margin: int = 0
    """The true row may be this far to either side."""
    gap: int = 0
    """The number of rows from `row` on that hold something else, such as silence."""
    phase: float = 0.0
    """The phase jump of a complex signal at the same row, in cycles."""


def jumps_text(slips: Sequence[Slip]) -> str:
    """The slips as a phrase for a message, with samples counted from 1."""
    jumps = [f"by {slip.size:+,} at sample {slip.row + 1:,}" for slip in slips[:_MOST_LISTED]]
    more = len(slips) - len(jumps)
    return " and ".join([*jumps, f"{more:,} more"] if more else jumps)


class Segment(NamedTuple):
    """Frames `first` to `last`, both of which show the input at this lag."""

    first: int
    last: int
    lag: int
    phase: float = 0.0


class DelayTrack(NamedTuple):
    segments: list[Segment]
    """The stretches between slips, in order; none if no two frames show the same response."""
    match: float
    """How well the frames match along it, less the cost of its jumps."""


def follow(frames: Frames, search: Search, lag: int, drift: float) -> DelayTrack:
    """The delay along the recording.

    Each frame is matched against the response at every shift around some known lags, and the
    best path through those is taken. Frames left over are searched for another lag.
    """
    tracks = {lag: frames.along(lag, drift)}
    reference = _best_run(tracks[lag])
    path = _Path(frames, tracks, tracks[lag] * reference[:, None, None]).again()
    while len(tracks) < _MOST_TRACKS and path.runs:
        left = np.ones(len(frames.starts))
        left[np.concatenate(path.runs)] = 0
        left = moving_sum(1 - left, 1, 1) == 0
        if np.count_nonzero(left) < _CONFIRMING_FRAMES:
            break
        known = [range(lag - path.reach, lag + path.reach) for lag in tracks]
        peak = search.best(drift, counted=partial(frames.spread, left), avoid=known)
        if peak is None:
            break
        tracks = tracks | {peak.lag: frames.along(peak.lag, drift)}
        longer = _Path(frames, tracks, path.aligned).again()
        if longer.total < path.total + _JUMP_COST:
            break
        path = longer
    return DelayTrack(path.segments(), path.total)


def _best_run(cross: Array) -> Array:
    """Marks the short run of frames that agree best, which is unlikely to hold a slip."""
    reach = max(len(cross) // 32, 2)
    shared = power(moving_sum(cross, reach, reach)).sum((1, 2))
    middle = np.argmax(shared - moving_sum(power(cross).sum((1, 2)), reach, reach))
    return np.asarray(np.abs(np.arange(len(cross)) - middle) <= reach)


class _Path:
    """The likeliest lag of each frame, by Viterbi's algorithm, given frames that are lined up."""

    def __init__(self, frames: Frames, tracks: dict[int, Array], aligned: Array) -> None:
        self._frames, self._tracks, self.reach = frames, tracks, frames.size // 4
        count, shifts = len(aligned), np.arange(-self.reach, self.reach)
        # Odd frames are matched against even ones, so that none is matched with itself.
        halves = [frames.nearby(aligned[k::2].sum(0), self.reach // 2) for k in (1, 0)]
        responses = np.array(halves)[np.arange(count) % 2]
        tables = []
        for cross in tracks.values():
            matches = waveform((cross * responses.conj()).sum(1), frames.size, 1)
            tables.append(matches[:, shifts] / np.sqrt(power(matches).mean(1)[:, None] + 1e-20))
        table = np.hstack(tables)
        self._lags = (np.array(list(tracks))[:, None] + shifts).ravel()
        self._matches = np.abs(table) if np.iscomplexobj(table) else table
        self._states, self.total = _viterbi(np.maximum(self._matches - _CHANCE, 0))
        self._own = self._matches[np.arange(count), self._states]
        self._shows = self._own > _CHANCE + 1

        track, shift = np.divmod(self._states, len(shifts))
        crosses = list(tracks.values())
        chosen = np.array([crosses[t][k] for k, t in enumerate(track)])
        self.aligned = frames.advanced(chosen, shifts[shift]) if shifts[shift].any() else chosen
        self._stretches = list(pairwise([0, *np.flatnonzero(np.diff(self._states)) + 1, count]))
        self._phases = np.zeros(count)
        if np.iscomplexobj(table):
            for start, stop in self._stretches:
                angle = np.angle(table[start:stop, self._states[start]].sum())
                self.aligned[start:stop] *= np.exp(-1j * angle)
                self._phases[start:stop] = angle / (2 * np.pi)

    def again(self) -> "_Path":
        """The path under the response that this one shows."""
        return _Path(self._frames, self._tracks, self.aligned)

    @cached_property
    def runs(self) -> list[Array]:
        """The frames of each stretch of the path that show the same response as the main one."""
        runs = [start + np.flatnonzero(self._shows[start:stop]) for start, stop in self._stretches]
        runs = [run for run in runs if len(run) >= 2]
        main = max(runs, key=lambda run: self._own[run].sum(), default=None)
        return [run for run in runs if main is not None and self._likeness(main, run) > _ALIKE]

    def segments(self) -> list[Segment]:
        """The runs, joined wherever the delay did not jump between them."""
        segments: list[Segment] = []
        for k, run in enumerate(self.runs):
            first, last, lag = int(run[0]), int(run[-1]), self._lag(run)
            if k and not self._is_slip(self.runs[k - 1], run):
                segments[-1] = segments[-1]._replace(last=last)
                continue
            if k:
                lag += segments[-1].lag - self._lag(self.runs[k - 1])
            segments.append(Segment(first, last, lag, float(self._phases[first])))
        return segments

    def _lag(self, run: Array) -> int:
        return int(self._lags[self._states[run[0]]])

    def _is_slip(self, before: Array, after: Array) -> bool:
        """Whether the frames nearest the join each match their own lag far better."""
        is_small = abs(self._lag(after) - self._lag(before)) < _SMALL
        is_steady = min(len(before), len(after)) >= _STEADY
        if is_small and not (is_steady and self._likeness(before, after) > _SAME):
            return False
        for run, rival in (
            (before[-_CONFIRMING_FRAMES:], after),
            (after[:_CONFIRMING_FRAMES], before),
        ):
            if self._own[run].sum() < 2 * self._matches[run, self._states[rival[0]]].sum():
                return False
        return True

    def _likeness(self, one: Array, other: Array) -> float:
        """The correlation between the responses that two runs show; 0 if it may be chance."""
        sums = [self.aligned[run].sum(0) for run in (one, other)]
        # What each frame adds to its own sum is mostly noise.
        energies = [
            max(power(total).sum() - power(self.aligned[run]).sum(), 1e-20)
            for total, run in zip(sums, (one, other), strict=True)
        ]
        terms = sums[0] * sums[1].conj()
        if not agreement(terms) > SIGNIFICANT:
            return 0.0
        return float(terms.real.sum() / np.sqrt(energies).prod())


def _viterbi(gains: Array) -> tuple[Array, float]:
    """The state of each row that gains most in all, at _JUMP_COST for each change of state."""
    totals = np.zeros(gains.shape[1], gains.dtype)
    jumped, sources = np.empty(gains.shape, bool), np.empty(len(gains), int)
    for k, gain in enumerate(gains):
        sources[k] = np.argmax(totals)
        entry = totals[sources[k]] - _JUMP_COST
        jumped[k] = totals < entry
        totals = np.maximum(totals, entry) + gain
    states, state = np.empty(len(gains), int), int(np.argmax(totals))
    for k in reversed(range(len(gains))):
        states[k] = state
        state = sources[k] if jumped[k, state] else state
    return states, float(totals.max())


def slips_between(segments: list[Segment], frames: Frames) -> tuple[Slip, ...]:
    """The slips, each between the last frame of one segment and the first of the next."""
    slips = []
    for before, after in pairwise(segments):
        start, stop = frames.starts[before.last], frames.starts[after.first] + frames.size
        row, margin = int(start + stop) // 2, int(stop - start) // 2
        slips.append(Slip(row, after.lag - before.lag, margin, 0, after.phase - before.phase))
    return tuple(slips)


def placed(slip: Slip, start: int, before: Array, neither: Array, after: Array) -> Slip:
    """The slip at its exact row, from the errors under the old lag, no echo and the new lag."""
    errors = np.array([before, neither, after])
    scale = deviation(np.abs(errors).min(0)) or 1.0
    losses = np.nan_to_num(cauchy_loss(errors, 3 * scale))
    old, idle, new = np.cumsum(np.pad(losses, ((0, 0), (1, 0))), 1)
    # The old lag holds up to one row, and the new one from another.
    stop = int(np.argmin(np.minimum.accumulate(old - idle) + idle - new))
    row = int(np.argmin((old - idle)[: stop + 1]))
    plain = int(np.argmin(old - new))
    if (old - new)[plain] < (old - idle)[row] + (idle - new)[stop] + _JUMP_COST + (stop - row) / 4:
        row = stop = plain
    return slip._replace(row=start + row, margin=0, gap=stop - row)
