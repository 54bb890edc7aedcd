"""Shares work among cores: by a thread for large arrays, or by processes for whole jobs."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import copy_context
from functools import partial
from typing import TypeVar

from gmcc_cli.signals.progress import Progress, part_of, unwatched

Result = TypeVar("Result")
Other = TypeVar("Other")

_LEAST_VALUES = 1 << 16
"""With fewer values in its arrays, work holds the GIL too long to gain from a thread."""
_MOST_PROCESSES = 8
"""The most for small jobs. More than the cores still helps, since the jobs differ in length."""


def in_parallel(
    first: Callable[[], Result], second: Callable[[], Other], size: int
) -> tuple[Result, Other]:
    """The results of both functions, whose arrays hold about `size` values.

    `second` runs in another thread, so it must not report progress. Nor may it use a
    `cached_property` that the caller is computing, which Python 3.11 locks for all instances.
    """
    if size < _LEAST_VALUES:
        return first(), second()
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(1) as thread:
        other = thread.submit(copy_context().run, second)  # The context holds NumPy's errstate.
        return first(), other.result()


def side_by_side(
    work: Callable[[int, Progress], Result], jobs: int, size: int, what: str, progress: Progress
) -> list[Result]:
    """The results of numbered jobs on about `size` values each, dealt out to several processes.

    Threads would gain little, since a small fit mostly holds the GIL. Large jobs get only two
    processes, to bound the memory. The jobs of one that fails are redone here, to raise its error.
    """
    may_fork = sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1
    count = min(jobs, _MOST_PROCESSES if size < _LEAST_VALUES else 2) if may_fork else 1
    own, *others = (range(first, jobs, count) for first in range(count))

    def results_of(numbers: range) -> dict[int, Result]:
        return {job: work(job, unwatched) for job in numbers}

    with ExitStack() as children:
        collectors = []
        for each in others:
            with suppress(OSError):
                collectors.append(children.enter_context(forked(partial(results_of, each))))
        progress(what, 0.0)
        shares = [part_of(progress, k / len(own), (k + 1) / len(own)) for k in range(len(own))]
        results = {job: work(job, share) for job, share in zip(own, shares, strict=True)}
        for collect in collectors:
            with suppress(ChildProcessError):
                results |= collect()
    return [results[job] if job in results else work(job, unwatched) for job in range(jobs)]


@contextmanager
def forked(work: Callable[[], Result]) -> Iterator[Callable[[], Result]]:
    """Runs `work` in a child process, and yields a function that waits for its result.

    That function raises `ChildProcessError` if the child ends without one.
    """
    import pickle
    import signal

    def collect() -> Result:
        try:
            result: Result = pickle.load(source)
        except (EOFError, pickle.UnpicklingError) as error:
            raise ChildProcessError from error
        return result

    reader, writer = os.pipe()
    with os.fdopen(reader, "rb") as source:
        with os.fdopen(writer, "wb") as sink:
            if not (child := os.fork()):
                try:
                    source.close()
                    pickle.dump(work(), sink, 5)
                    sink.flush()
                finally:
                    os._exit(0)
        try:
            yield collect
        finally:
            with suppress(OSError):
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)
