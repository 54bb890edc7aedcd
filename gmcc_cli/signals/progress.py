"""How long work reports its progress, and how several jobs share two cores."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from itertools import count
from typing import TypeVar

Result = TypeVar("Result")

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


def side_by_side(
    work: Callable[[int, Progress], Result], jobs: int, what: str, progress: Progress
) -> list[Result]:
    """The results of numbered jobs, of which a second process does every other one if it can.

    A thread would gain little, since a small fit mostly holds the GIL. More processes would
    multiply the memory. If the second fails, its jobs are done here, so errors surface as usual.
    """
    has_second = jobs > 1 and sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1
    own, others = range(0, jobs, 1 + has_second), range(1, jobs * has_second, 2)
    with _forked(work, others) as collect:
        progress(what, 0.0)
        shares = [part_of(progress, k / len(own), (k + 1) / len(own)) for k in range(len(own))]
        results = {job: work(job, share) for job, share in zip(own, shares, strict=True)}
        results |= collect()
    return [results[job] if job in results else work(job, unwatched) for job in range(jobs)]


@contextmanager
def _forked(
    work: Callable[[int, Progress], Result], jobs: range
) -> Iterator[Callable[[], dict[int, Result]]]:
    """Yields a function that waits for the results of a child process: all of them, or none."""
    if not jobs:
        yield dict
        return
    import pickle
    import signal

    def collect() -> dict[int, Result]:
        with suppress(EOFError, pickle.UnpicklingError):
            return dict(pickle.load(source))
        return {}

    reader, writer = os.pipe()
    child = -1
    with suppress(OSError):
        child = os.fork()
    if child == 0:
        try:
            os.close(reader)
            with os.fdopen(writer, "wb") as sink:
                pickle.dump([(job, work(job, unwatched)) for job in jobs], sink)
        finally:
            os._exit(0)
    os.close(writer)
    try:
        with os.fdopen(reader, "rb") as source:
            yield collect
    finally:
        if child > 0:
            with suppress(OSError):
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)
