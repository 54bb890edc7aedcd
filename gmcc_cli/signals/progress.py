"""How long work reports its progress."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import count

Progress = Callable[[str, float | None], None]
"""Called with what is being done, and the share of the whole that is done."""

_SHARE_A_ROUND = 0.1
"""The share of the remaining bar that one round takes. A fit takes some 10 to 30 rounds."""
_on_round: ContextVar[Callable[[], None]] = ContextVar("on_round", default=lambda: None)


def unwatched(what: str, share_done: float | None) -> None:
    """Discards progress reports."""


def part_of(progress: Progress, start: float, stop: float) -> Progress:
    """The progress of a step that takes the whole from the share `start` to the share `stop`."""
    return lambda what, share: progress(what, start + (stop - start) * (share or 0))


@contextmanager
def counting_rounds(what: str, progress: Progress) -> Iterator[None]:
    """Reports each `round_done` within the block, whose number is not known in advance."""
    rounds = count()
    token = _on_round.set(lambda: progress(what, 1 - (1 - _SHARE_A_ROUND) ** next(rounds)))
    try:
        round_done()
        yield
    finally:
        _on_round.reset(token)


def round_done() -> None:
    """Marks the end of one round of an iteration, for `counting_rounds`."""
    _on_round.get()()
