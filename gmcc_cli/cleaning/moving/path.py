"""Chooses between a static filter, a tracker, and a filter for each side of a change."""

from typing import NamedTuple

import numpy as np

from gmcc_cli.cleaning.judging import is_gain, noise_in
from gmcc_cli.cleaning.moving.changes import Side, change_near, joined, odd_stretch
from gmcc_cli.cleaning.moving.leakage import is_leakage
from gmcc_cli.cleaning.moving.tracking import tracked
from gmcc_cli.core.settings import Settings
from gmcc_cli.fit.estimate import Estimate, estimate
from gmcc_cli.fit.response import Response
from gmcc_cli.signals.arrays import Array, padded_slice
from gmcc_cli.signals.checks import why_unlearnable
from gmcc_cli.signals.progress import Progress
from gmcc_cli.signals.scale import centre

_MOST_HALVINGS = 4


class Path(NamedTuple):
    output: Array
    response: Response | None
    """None if the input explains nothing."""
    is_tracked: bool = False
    changes: tuple[int, ...] = ()
    """The first row after each abrupt change."""
    offset: complex = 0.0
    """The constant in `output`."""


def followed(
    x: Array, d: Array, found: Estimate, settings: Settings, progress: Progress, depth: int = 0
) -> Path:
    """The best that can be made of `found`, the static filter. `d` is NaN where it is muted."""
    if found.explains:
        response = found.response
        best = static = Path(found.output(), response, offset=response.offset)
    else:
        best = static = _constant(d)
        if not found.better_part:
            return static
        rows = found.better_part.rows
        response = estimate(found.x[rows], d[rows], settings).response

    progress("Looking for a path that moves", 0.7)
    moved = tracked(found.x, d, static.output, response)
    if moved is not None:
        best = Path(moved, response, is_tracked=True, offset=static.offset)
    if (moved is None and not found.better_part) or depth == _MOST_HALVINGS:
        return best

    progress("Looking for an abrupt change", 0.8)
    noise = noise_in(d - static.output, static.output)

    def saved(output: Array) -> float:
        return noise.deviance - noise_in(d - output, static.output).deviance

    odd = odd_stretch(found.x, noise, response)
    change = odd and change_near(odd.start, x, d[: odd.stop], settings, response)
    if not change:
        return best
    trial = change.output
    if len(trial) < len(d):
        trial = joined(d, trial, static.output[len(trial) :] - static.offset)
    # The tracker was judged on rows that it had not seen. Akaike's price evens that out.
    price, to_beat = 2 * change.taps, 0.0 if moved is None else saved(moved)
    if not is_gain(saved(trial) - price - to_beat / 2, noise) or is_leakage(
        padded_slice(found.x, 0, len(d)), static.output, trial - static.output
    ):
        return best
    split = _split(x, d, change.row, response, settings, progress, depth + 1)
    return split if saved(split.output) - price * len(split.changes) > to_beat else best


def _constant(d: Array) -> Path:
    return Path(np.full_like(d, centre(d)), None, offset=centre(d))


def _split(
    x: Array,
    d: Array,
    row: int,
    response: Response,
    settings: Settings,
    progress: Progress,
    depth: int,
) -> Path:
    """Each side as a recording of its own."""
    paths = []
    for start, stop in (0, row), (row, len(d)):
        side = Side.of(x, d, start, stop, response)
        if why_unlearnable(side.x, side.d):
            path = _constant(side.d)
        else:
            found = estimate(side.x, side.d, settings)
            path = followed(side.x, side.d, found, settings, progress, depth)
        changes = tuple(start - side.lead + change for change in path.changes)
        paths.append(path._replace(output=path.output[side.lead :] - path.offset, changes=changes))
    before, after = paths
    output = joined(d, before.output, after.output)
    offset = centre(d - output)
    return Path(
        output + offset,
        before.response or response,
        before.is_tracked or after.is_tracked,
        (*before.changes, row, *after.changes),
        offset,
    )
