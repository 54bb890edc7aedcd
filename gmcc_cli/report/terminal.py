"""Warnings, progress and tables. Rich is slow to import, so it loads only to draw."""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console
    from rich.progress import Progress

PROGRESS_AFTER_SECONDS, _SECONDS_A_FRAME = 0.4, 0.1
_USUAL_COLUMNS = 80
_importing = threading.Lock()
"""Delays a fork while a thread imports, or the child would inherit a locked module."""
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_importing.acquire,
        after_in_parent=_importing.release,
        after_in_child=_importing.release,
    )


def printable(text: str) -> str:
    """The text with control characters spelled out, so that a name cannot drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        note(f"Warning: {warning}")


def note(text: str) -> None:
    """Prints a line on stderr, wrapped between words if that is a terminal."""
    text = printable(text)
    if sys.stderr.isatty():
        import textwrap

        width = os.get_terminal_size(sys.stderr.fileno()).columns or _USUAL_COLUMNS
        text = textwrap.fill(text, width, subsequent_indent="  ", break_on_hyphens=False)
    print(text, file=sys.stderr)


@contextmanager
def gathered_warnings() -> Iterator[list[str]]:
    """Yields a list whose warnings are shown at the end. They may explain an error, too."""
    warnings: list[str] = []
    try:
        yield warnings
    finally:
        warn(warnings)


def labelled(lines: list[str], name: str, names: list[str]) -> list[str]:
    """The lines, saying which signal they are about if there are several."""
    return [f"{name}: {line}" for line in lines] if len(names) > 1 else lines


def console(*, stderr: bool = False) -> "Console":
    """A console that takes no text as markup."""
    from rich.console import Console

    return Console(
        stderr=stderr,
        color_system=None
        if os.environ.get("NO_COLOR")
        else "auto",  # Rich would keep bold and dim.
        markup=False,
        emoji=False,
        highlight=False,
    )


@contextmanager
def progress(*, quiet: bool) -> Iterator[Callable[[str, float | None], None]]:
    """Yields `update(what, share_done)`. A bar appears on a terminal once the work proves long."""
    if quiet or not sys.stderr.isatty():
        yield lambda what, share_done: None
        return
    latest: tuple[str, float | None] = "Reading", None
    finished = threading.Event()

    def update(what: str, share_done: float | None) -> None:
        nonlocal latest
        latest = what, share_done

    def draw() -> None:
        """Draws the bar. It runs in a thread, so that the clock moves between updates too."""
        if finished.wait(PROGRESS_AFTER_SECONDS):
            return
        with _importing:
            bar = _bar()
        with bar:
            task = bar.add_task("", total=None)
            while not finished.is_set():
                what, share = latest
                total = None if share is None else 1
                bar.update(
                    task, description=printable(what), total=total, completed=share, refresh=True
                )
                finished.wait(_SECONDS_A_FRAME)

    drawer = threading.Thread(target=draw, daemon=True)
    drawer.start()
    try:
        yield update
    finally:
        finished.set()
        drawer.join()


def _bar() -> "Progress":
    from rich import progress as widgets

    return widgets.Progress(
        widgets.TextColumn("{task.description}", markup=False),
        widgets.BarColumn(),
        widgets.TaskProgressColumn(),
        widgets.TimeElapsedColumn(),
        console=console(stderr=True),
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
    )
