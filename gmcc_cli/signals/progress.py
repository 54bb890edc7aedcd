"""How long work tells its caller where it has got to."""

from collections.abc import Callable

Progress = Callable[[str, float | None], None]
"""Told what is being done, and the share of the whole that is done."""


def unwatched(what: str, share_done: float | None) -> None:
    """The progress of work that nobody is watching."""
