"""Warnings, progress and tables. Rich is slow to import, so it loads only to draw."""

import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console
    from rich.progress import Progress

PROGRESS_AFTER_SECONDS = 0.4
_USUAL_COLUMNS = 80


def printable(text: str) -> str:
    """The text with control characters spelled out, so that a name cannot drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        note(f"Warning: {warning}")


def note(text: str) -> None:
    """A line on stderr, which a terminal gets broken between words."""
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
    hidden = quiet or not sys.stderr.isatty()
    started = time.monotonic()
    bar: Progress | None = None

    def update(what: str, share_done: float | None) -> None:
        nonlocal bar
        if hidden or time.monotonic() - started < PROGRESS_AFTER_SECONDS:
            return
        if bar is None:
            bar = stack.enter_context(_bar())
            bar.add_task(what, total=None if share_done is None else 1)
        bar.update(bar.task_ids[0], description=printable(what), completed=share_done)

    with ExitStack() as stack:
        yield update


def _bar() -> "Progress":
    from rich import progress as widgets

    return widgets.Progress(
        widgets.TextColumn("{task.description}", markup=False),
        widgets.BarColumn(),
        widgets.TaskProgressColumn(),
        widgets.TimeElapsedColumn(),
        console=console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
