"""Steps that take a signal block by block, and return the rows that are ready.

Their decisions fall on fixed row numbers, so the result does not depend on the block sizes.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gmcc_cli.signals import Array


@dataclass
class Findings:
    rows: int = 0
    """The rows that a step has changed, or has left out as outliers."""
    band: tuple[float, float] | None = None
    """The lowest and highest frequency recovered, in cycles a sample."""


class Step(ABC):
    """A step on (rows, 2) arrays: the output (all that was removed so far) and the desired."""

    def __init__(self) -> None:
        self.findings = Findings()

    @abstractmethod
    def process(self, rows: Array, *, is_last: bool) -> Array: ...


class KeepLevel(Step):
    """Subtracts from the output its mean over the first `count` rows.

    An output of exactly zero comes from a filter that has not started, and stays zero.
    """

    def __init__(self, count: int) -> None:
        super().__init__()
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
    """A window: the `hop` rows that are processed at a time, and the rows before and after."""

    before: int
    hop: int
    after: int


class WindowedStep(Step):
    """A step that works on overlapping windows of the rows."""

    extra_columns = 0
    """The number of results besides the output, which follow the desired in each row."""

    def __init__(self, reach: Reach) -> None:
        super().__init__()
        self._reach = reach
        self._held: list[Array] = []
        self._first_held = self._done = 0

    @abstractmethod
    def _run(self, output: Array, d: Array, hop: slice, first_row: int) -> list[Array]:
        """The new output for the rows `hop` of a window, then any extra columns for them."""

    def process(self, rows: Array, *, is_last: bool) -> Array:
        before, hop, after = self._reach
        self._held.append(rows)
        ready = [np.zeros((0, 2 + self.extra_columns), rows.dtype)]
        start = self._done - self._first_held
        if sum(map(len, self._held)) < start + hop + after and not is_last:
            return ready[0]
        held = np.concatenate(self._held)
        while start < len(held) and (start + hop + after <= len(held) or is_last):
            stop = start + hop if start + hop + after <= len(held) else len(held)
            first = max(start - before, 0)
            output, d = held[first : stop + after].T
            own = slice(start - first, stop - first)
            output, *extras = self._run(output, d, own, self._first_held + first)
            ready.append(np.column_stack([output, d[own], *extras]))
            start = stop
        dropped = max(start - before, 0)
        self._done, self._held = self._first_held + start, [held[dropped:]]
        self._first_held += dropped
        return np.concatenate(ready)


class Remove(WindowedStep):
    """Adds to the output what `find` returns for some rows of a window of the cleaned signal."""

    def __init__(self, find: Callable[[Array, slice], Array], reach: Reach) -> None:
        super().__init__(reach)
        self._find = find

    def _run(self, output: Array, d: Array, hop: slice, first_row: int) -> list[Array]:
        found = self._find(d - output, hop)
        self.findings.rows += int(np.count_nonzero(found))
        return [output[hop] + found]
