"""Several streams side by side, one for each desired signal."""

from gmcc_cli.cleaning.queues import RowQueues
from gmcc_cli.cleaning.stream.engine import Stream
from gmcc_cli.signals import Array, columns

_THREADS_FROM_ROWS = 4096
"""Audio in blocks this long is mostly filtered in C, which releases the GIL."""


class Bank:
    """A stream for each desired signal, with its group of input columns and the signals' names.

    Streams differ in latency, so a row is held until all of them have returned it.
    """

    def __init__(
        self,
        rate: float | None,
        groups: list[tuple[int, ...]],
        streams: list[Stream],
        input_names: list[str],
        desired_names: list[str],
    ) -> None:
        self.rate, self.groups, self.streams = rate, groups, streams
        self.input_names, self.desired_names = input_names, desired_names
        self._queues = RowQueues()

    @property
    def rows_waiting(self) -> int:
        return self._queues.rows_waiting

    def process(self, x: Array, d: Array, carried: list[Array]) -> list[Array]:
        """The rows that are ready: of each stream's output, then of each `carried` array."""

        def output(k: int) -> Array:
            return self.streams[k].process(columns(x, self.groups[k]), d[:, k])

        numbers = range(len(self.streams))
        if len(numbers) > 1 and len(d) >= _THREADS_FROM_ROWS and self.streams[0].audio_rate:
            from concurrent.futures import ThreadPoolExecutor

            with ThreadPoolExecutor(2) as pool:
                return self._queues.push([*pool.map(output, numbers), *carried])
        return self._queues.push([*map(output, numbers), *carried])

    def finish(self, later_input: Array) -> list[Array]:
        """The remaining rows, as from `process`."""
        outputs = [
            stream.finish(columns(later_input, group))
            for stream, group in zip(self.streams, self.groups, strict=True)
        ]
        return self._queues.push(outputs + self._queues.empty_blocks[len(outputs) :])
