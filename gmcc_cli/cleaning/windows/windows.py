"""Keeps the rows that windows still need, and hands out those that are cleaned."""

from collections.abc import Iterator, Sequence

from gmcc_cli.align import Route
from gmcc_cli.cleaning.windows.channel import Channel
from gmcc_cli.cleaning.windows.inputs import Inputs
from gmcc_cli.cleaning.windows.schedule import Schedule
from gmcc_cli.core import Settings
from gmcc_cli.signals import Array, FileTape, Tape, spans


class Windows:
    """Cleans each desired signal with its group of the inputs, as `Bank` does with streams.

    Given the input as a `file`, it reads that instead, wherever the `route` leads.
    """

    def __init__(
        self,
        groups: Sequence[tuple[int, ...]],
        settings: Settings,
        look_ahead: int,
        file: FileTape | None = None,
        route: Route | None = None,
    ) -> None:
        self._schedule = schedule = Schedule.of(look_ahead)
        self._x, self._d, self.has_whole_input = file or Tape(), Tape(), file is not None
        if settings.delay is not None:
            route = (route or Route(0, settings.drift_ppm or 0.0))._replace(lag=settings.delay)
        self.channels = [
            Channel(Inputs(self._x, group, route, schedule), self._d, column, settings, schedule)
            for column, group in enumerate(groups)
        ]
        self._carried: list[Tape] = []
        self._due, self._answered = schedule.first, 0

    def process(self, x: Array, d: Array, carried: list[Array]) -> Iterator[list[Array]]:
        """Blocks of the rows that are ready: of each output, then of each `carried` array."""
        self._carried = self._carried or [Tape() for _ in carried]
        for tape, rows in zip([self._d, *self._carried], [d, *carried], strict=True):
            tape.append(rows)
        if not self.has_whole_input:
            self._x.append(x)
        while self._d.stop >= self._due:
            yield from self._decide(self._due, is_last=False)
            self._due += self._schedule.step

    def finish(self, later_input: Array) -> Iterator[list[Array]]:
        """The remaining rows, as from `process`."""
        if not self.has_whole_input:
            self._x.append(later_input)
        if self._d.stop:
            yield from self._decide(self._d.stop, is_last=True)

    def _decide(self, received: int, *, is_last: bool) -> Iterator[list[Array]]:
        for channel in self.channels:
            channel.inputs.end = None if is_last or self.has_whole_input else received
            channel.advance(received, is_last=is_last)
        due = received if is_last else received - self._schedule.held
        stop = max(due, min(channel.output.stop for channel in self.channels))
        for span in spans(stop - self._answered, self._schedule.step):
            start, end = self._answered + span.start, self._answered + span.stop
            for channel in self.channels:
                channel.answer(end)
            tapes = [*(channel.output for channel in self.channels), *self._carried]
            yield [tape.read(start, end) for tape in tapes]
            for tape in tapes:
                tape.forget(end - self._schedule.margin)
        self._answered = stop
        self._d.forget(min(channel.oldest_row() for channel in self.channels))
        self._x.forget(min(channel.oldest_input() for channel in self.channels))
