"""Each step takes a signal's next rows, as the output and the desired, and gives back those ready.

Its decisions fall on fixed rows, so how a stream is cut changes nothing.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gmcc_cli.signals import Array


class Step(ABC):
    """Rows are (rows, 2): the output, and the desired signal."""

    @abstractmethod
    def process(self, rows: Array, *, is_last: bool) -> Array: ...


class KeepLevel(Step):
    """Puts back the output's mean over its first `count` rows.

    An output of exactly zero comes from a filter that has not started, and has taken no level.
    """

    def __init__(self, count: int) -> None:
        self._count, self._held, self._active = count, list[Array](), 0
        self._level: complex | None = None

    def process(self, rows: Array, *, is_last: bool) -> Array:
        if self._level is None:
            self._held.append(rows)
            self._active += int(np.count_nonzero(np.abs(rows[:, 0]) > 0))
            if 0 < self._active < self._count and not is_last:
                return rows[:0]
            rows, self._held = np.concatenate(self._held), []
            if not self._active:
                return rows
            self._level = rows[np.abs(rows[:, 0]) > 0, 0][: self._count].mean()
        output, d = rows.T
        return np.column_stack([np.where(output == 0, 0, output - self._level), d])


class Reach(NamedTuple):
    """Rows are answered `hop` at a time, in the light of those before and after."""

    before: int
    hop: int
    after: int


class Remove(Step):
    """Adds to the output what `find` finds in the cleaned signal. `count` rows have had some."""

    def __init__(self, find: Callable[[Array], Array], reach: Reach) -> None:
        self._find, self._reach = find, reach
        self._held: list[Array] = []
        self._answered = self.count = 0

    def process(self, rows: Array, *, is_last: bool) -> Array:
        before, hop, after = self._reach
        self._held.append(rows)
        if sum(map(len, self._held)) < self._answered + hop + after and not is_last:
            return rows[:0]
        held, start, ready = np.concatenate(self._held), self._answered, [rows[:0]]
        while start < len(held) and (start + hop + after <= len(held) or is_last):
            stop = start + hop if start + hop + after <= len(held) else len(held)
            first = max(start - before, 0)
            output, d = held[first : stop + after].T
            found = self._find(d - output)[start - first : stop - first]
            self.count += int(np.count_nonzero(found))
            ready.append(np.column_stack([held[start:stop, 0] + found, held[start:stop, 1]]))
            start = stop
        self._answered = min(start, before)
        self._held = [held[start - self._answered :]]
        return np.concatenate(ready)
