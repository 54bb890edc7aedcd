"""Lines up recordings too long to hold, roughly, from decimated copies (outlines)."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gmcc_cli.align.alignment import align
from gmcc_cli.align.slips import Slip
from gmcc_cli.signals import Array, zero_filled

_MOST_POINTS = 1 << 19
_LEAST_FACTOR = 16
"""The least decimation. Sums of this many rows still hold most of a sound's energy."""


class Route(NamedTuple):
    """The approximate delay of the desired signal along the whole recording."""

    lag: int = 0
    drift_ppm: float = 0.0
    slips: tuple[Slip, ...] = ()

    def lags(self, start: int, stop: int) -> tuple[int, int]:
        """The least and the most by which the desired's rows `start` to `stop` follow the input."""
        lags, lag, first = [], self.lag, start
        for row, size, margin, *_ in (*self.slips, Slip(stop, 0)):
            if first <= (last := min(row + margin, stop)):
                lags += [lag + round((n - lag) * self.drift_ppm * 1e-6) for n in (first, last)]
            lag, first = lag + size, max(row - margin, start)
        return min(lags), max(lags)


class Outline(NamedTuple):
    points: Array
    """(points, signals + 1): each signal summed over `factor` rows, then how much they changed."""
    factor: int

    @classmethod
    def of(cls, blocks: Iterable[Array]) -> "Outline":
        """The outline of these blocks. To bound the memory, neighbouring points are merged."""
        factor, parts, count = _LEAST_FACTOR, list[Array](), 0
        waiting: Array | None = None
        for block in filter(len, blocks):
            # The first row waiting is the last one used, from which the next change counts.
            rows = np.concatenate([block[:1] if waiting is None else waiting, block])
            while points := min((len(rows) - 1) // factor, _MOST_POINTS - count):
                used, rows = rows[: points * factor + 1], rows[points * factor :]
                changes = _summed(zero_filled(np.abs(np.diff(used, axis=0))), factor).sum(1)
                parts.append(np.column_stack([_summed(zero_filled(used[1:]), factor), changes]))
                if (count := count + points) == _MOST_POINTS:
                    factor, count = 2 * factor, count // 2
                    parts = [_summed(np.concatenate(parts), 2)]
            waiting = rows
        return cls(np.concatenate(parts or [np.zeros((0, 2))]), factor)


def find_route(x: Outline, d: Outline) -> Route | None:
    """The route between two outlines, or None if they are unrelated.

    The sums show even a faint echo, but only in the lowest band, which a loudspeaker may lack.
    Loudness shows in any band, and at any carrier.
    """
    factor = max(x.factor, d.factor)
    inputs, desired = (_summed(points, factor // own) for points, own in (x, d))
    trials = [(inputs[:, :-1], sums) for sums in desired.T[:-1][:2]]
    for signals in (*trials, (inputs[:, -1:].real, desired[:, -1].real)):
        found = align(*signals)
        if found.lag is not None:
            slips = (Slip(*(factor * rows for rows in slip[:3])) for slip in found.slips)
            return Route(factor * found.lag, found.drift_ppm, tuple(slips))
    return None


def _summed(values: Array, count: int) -> Array:
    """The sum of each `count` rows of a (rows, columns) array."""
    whole = values[: len(values) // count * count]
    return np.asarray(np.einsum("prc->pc", whole.reshape(-1, count, values.shape[1])))
