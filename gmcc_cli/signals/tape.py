"""The recent part of a long signal, by absolute row number."""

from collections import deque
from collections.abc import Callable, Generator

import numpy as np

from gmcc_cli.signals.arrays import Array

Supply = Callable[[], Generator[Array, None, None]]
"""A function that yields a signal's blocks from its start, each time that it is called."""


class Tape:
    """A buffer of rows `start` to `stop` of the blocks appended to it."""

    def __init__(self) -> None:
        self.start = self.stop = 0
        self._blocks: deque[Array] = deque()
        self._empty, self._wanted_from = np.zeros(0), 0

    def append(self, block: Array) -> None:
        self._empty = block[:0].copy()
        self._blocks.append(block)
        self.stop += len(block)
        self.forget(self._wanted_from)

    def read(self, start: int, stop: int) -> Array:
        """A copy of these rows, cut short at the last. Those before `self.start` are zeros."""
        lost = max(min(self.start, stop) - start, 0)
        parts, row = [np.zeros((lost, *self._empty.shape[1:]), self._empty.dtype)], self.start
        for block in self._blocks:
            if row >= stop:
                break
            if row + len(block) > start:
                parts.append(block[max(start - row, 0) : stop - row])
            row += len(block)
        return np.concatenate(parts)

    def forget(self, row: int) -> None:
        """Drop the rows before this one, including those not yet appended."""
        self._wanted_from = row
        while self._blocks and self.start + len(self._blocks[0]) <= row:
            self.start += len(self._blocks.popleft())
        if self._blocks and self.start < row:  # so that what is left does not depend on the blocks
            self._blocks[0], self.start = self._blocks[0][row - self.start :], row


class FileTape(Tape):
    """A tape that reads its file on demand, and reopens it for rows that it has dropped."""

    def __init__(self, supply: Supply) -> None:
        super().__init__()
        self._supply, self._reading = supply, supply()

    def read(self, start: int, stop: int) -> Array:
        if max(start, 0) < self.start:
            self.close()
            self._blocks.clear()
            self.start, self.stop, self._reading = 0, 0, self._supply()
        self._wanted_from = min(self._wanted_from, start)
        while self.stop < max(stop, 1) and (block := next(self._reading, None)) is not None:
            self.append(block)
        return super().read(start, stop)

    def close(self) -> None:
        self._reading.close()
