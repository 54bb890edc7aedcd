"""Decides whether `gmcc filter` cleans in windows, and sets them up."""

from collections.abc import Callable, Generator
from contextlib import AbstractContextManager, ExitStack, closing
from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import TYPE_CHECKING

from gmcc_cli.cleaning import (
    LEAST_AUDIO_LOOK_AHEAD,
    LEAST_LOOK_AHEAD,
    MOST_LOOK_AHEAD,
    MOST_WHOLE_ROWS,
)
from gmcc_cli.core import Settings
from gmcc_cli.io import Pair
from gmcc_cli.signals import Array, SettingError

if TYPE_CHECKING:
    from gmcc_cli.cleaning import Windows

Reopen = Callable[[], AbstractContextManager[Pair]]


def looking_ahead(settings: Settings, *, has_model: bool, has_state: bool) -> Settings:
    """The settings with the one pass that --look-ahead implies, if nothing contradicts it."""
    if has_state:
        raise SettingError(
            "A state cannot hold the rows that --look-ahead keeps back. Join the pieces with cat "
            "and filter them in one run, or leave out --look-ahead."
        )
    if has_model:
        raise SettingError("--model fixes the filter, so leave out --look-ahead.")
    if options := settings.batch_options:
        raise SettingError(f"{options[0]} needs the whole recording, so leave out --look-ahead.")
    if settings.update != "auto" or settings.passes not in (None, 1):
        raise SettingError(
            "--look-ahead makes one pass and chooses the method, so leave out --algorithm, --eta "
            "and --passes."
        )
    return replace(settings, passes=1)


def with_look_ahead(
    pair: Pair, settings: Settings, look_ahead: float, warnings: list[str]
) -> "Windows | None":
    """The windows for this look-ahead, or None if it is too short to be of use."""
    rows = round(min(look_ahead * (pair.rate or 1), MOST_LOOK_AHEAD))
    least = LEAST_AUDIO_LOOK_AHEAD if pair.is_audio else LEAST_LOOK_AHEAD
    if rows < least:
        needed = f"{least / pair.rate:g} s" if pair.rate else f"{least} rows"
        if look_ahead:
            warnings.append(f"--look-ahead is ignored: it must be at least {needed}.")
        return None

    from gmcc_cli.cleaning import Windows

    return Windows(pair.groups, settings, rows)


def for_long_files(
    stack: ExitStack, pair: Pair, settings: Settings, reopen: Reopen
) -> "Windows | None":
    """The windows for a file too long to hold, or else None. A first reading finds the offset."""
    is_plain = settings.update == "auto" and not (settings.passes or settings.batch_options)
    if pair.is_stream or not is_plain or not _is_long(pair, reopen):
        return None

    from gmcc_cli.align import Outline, find_route
    from gmcc_cli.cleaning import Windows
    from gmcc_cli.signals import FileTape

    route = find_route(*(Outline.of(_blocks(reopen, side)) for side in (0, 1)))
    file = stack.enter_context(closing(FileTape(partial(_blocks, reopen, 0))))
    return Windows(pair.groups, settings, MOST_LOOK_AHEAD, file, route)


def _is_long(pair: Pair, reopen: Reopen) -> bool:
    """Whether the desired is too long to hold. A table never is: its rows may need sorting."""
    if pair.rows is not None or not pair.is_audio:
        return (pair.rows or 0) > MOST_WHOLE_ROWS
    with closing(_blocks(reopen, 1)) as blocks:
        return any(rows > MOST_WHOLE_ROWS for rows in accumulate(map(len, blocks)))


def _blocks(reopen: Reopen, side: int) -> Generator[Array, None, None]:
    """The blocks of the input (0) or the desired (1), from the start and independently."""
    with reopen() as pair:
        if (sides := pair.sides()) is None:
            yield from (rows.d if side else rows.x for rows in pair.blocks())
        elif side:
            yield from (d for d, _ in sides[1])
        else:
            yield from sides[0]
