"""How long work tells its caller where it has got to."""

from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")

Progress = Callable[[str, float | None], None]
"""Told what is being done, and the share of the whole that is done."""


def unwatched(what: str, share_done: float | None) -> None:
    """The progress of work that nobody is watching."""


def part_of(progress: Progress, start: float, stop: float) -> Progress:
    """The progress of a step that takes the whole from the share `start` to the share `stop`."""
    return lambda what, share: progress(what, start + (stop - start) * (share or 0))


def side_by_side(
    work: Callable[[int, Progress], Result], count: int, what: str, progress: Progress
) -> list[Result]:
    """Does so many numbered jobs, two at a time: more would cost memory and queue for the GIL."""
    if count == 1:
        return [work(0, progress)]
    from concurrent.futures import ThreadPoolExecutor, wait

    pool = ThreadPoolExecutor(2)
    try:
        jobs = [pool.submit(work, number, unwatched) for number in range(count)]
        for done, job in enumerate(jobs):
            while wait([job], timeout=0.2).not_done:
                progress(what, done / count)
            job.result()  # An error need not wait for the later jobs.
        return [job.result() for job in jobs]
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
