"""Lines up streams that answer at their own pace."""

import numpy as np

from gmcc_cli.core.arrays import Array


class Backlog:
    """Several queues of rows, which leave together once every queue has them."""

    def __init__(self) -> None:
        self._queues: list[Array] = []

    def push(self, blocks: list[Array]) -> list[Array]:
        """Adds a block to each queue, and returns the rows that all of them now hold."""
        queues = [
            np.concatenate([held, block]) if len(held) else block
            for held, block in zip(self._queues or [[]] * len(blocks), blocks, strict=True)
        ]
        ready = min(len(queue) for queue in queues)
        self._queues = [queue[ready:] for queue in queues]
        return [queue[:ready] for queue in queues]
