"""Keeps signals in step when each is delayed by a different number of rows."""

import numpy as np

from gmcc_cli.signals import Array


class RowQueues:
    """One queue for each signal. A row leaves once all of the queues have it."""

    def __init__(self) -> None:
        self._queues: list[list[Array]] = []

    @property
    def rows_waiting(self) -> int:
        return max((sum(map(len, queue)) for queue in self._queues), default=0)

    @property
    def empty_blocks(self) -> list[Array]:
        """An array of no rows for each signal, or no arrays before the first `push`."""
        return [queue[-1][:0] for queue in self._queues]

    def push(self, blocks: list[Array]) -> list[Array]:
        """Takes the next rows of each signal, and returns the rows that all of them now have."""
        queues = self._queues if self.rows_waiting else [[] for _ in blocks]
        for queue, block in zip(queues, blocks, strict=True):
            queue.append(block)
        if count := min(sum(map(len, queue)) for queue in queues):
            blocks = [np.concatenate(queue) if queue[1:] else queue[0] for queue in queues]
            queues = [[rows[count:]] for rows in blocks]
        self._queues = queues
        return [rows[:count] for rows in blocks]
