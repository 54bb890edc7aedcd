"""Maps a function over tasks on several cores, in order and in bounded memory."""

import multiprocessing
import os
import signal
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from threading import Thread
from typing import Any, TypeVar

from gmcc_cli.signals import DataError

Task = TypeVar("Task")
Result = TypeVar("Result")

_work: Callable[[Any], Any]
"""In a worker process, the function to map. It is sent once, because it may hold recordings."""


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def ordered_map(
    work: Callable[[Task], Result], tasks: Iterable[Task], workers: int, *, threads: bool
) -> Generator[Result, None, None]:
    """Like `map`. Closing it early ends worker processes at once; threads finish their task."""
    if workers == 1:
        yield from map(work, tasks)
        return
    others = set(multiprocessing.active_children())
    waiting: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(workers) if threads else _processes(workers, work) as pool:
        try:
            for task in tasks:
                waiting.append(pool.submit(work if threads else _do_work, task))
                if len(waiting) > 2 * workers:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        except BrokenProcessPool as error:
            raise DataError("A worker was killed, perhaps for memory. Lower --jobs.") from error
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            raise


def _processes(workers: int, work: Callable[[Any], Any]) -> Executor:
    # A forked worker is ready in milliseconds; a fresh one must import NumPy first.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    return ProcessPoolExecutor(workers, context, _start_worker, (work,))


def _do_work(task: Any) -> Any:
    return _work(task)


def _start_worker(work: Callable[[Any], Any]) -> None:
    """Keep the function to map, leave Ctrl-C to the parent, and exit when the parent does."""
    global _work
    _work = work
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    Thread(target=watch, daemon=True).start()
