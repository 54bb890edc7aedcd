"""Chooses between a static filter, a tracker, and a filter for each side of a change."""

from typing import NamedTuple

import numpy as np

from gmcc_cli.cleaning.batch.changes import Side, change_near, joined, outlying_rows
from gmcc_cli.cleaning.batch.clipping import clipped_like
from gmcc_cli.cleaning.batch.leakage import is_leakage
from gmcc_cli.cleaning.batch.static import static_filter
from gmcc_cli.cleaning.batch.tracking import tracked
from gmcc_cli.core import Settings
from gmcc_cli.fit import Estimate, estimate
from gmcc_cli.lti import Response
from gmcc_cli.noise import is_significant, noise_left
from gmcc_cli.signals import Array, Progress, centre, padded_slice, why_unlearnable

_MOST_DEPTH = 4
"""Of splits within splits. Each depth costs two more fits of the whole recording."""


class Path(NamedTuple):
    """What the input makes of the desired signal, and how it was found."""

    output: Array
    offset: complex
    """The constant in `output`."""
    response: Response | None
    """None if the input explains nothing."""
    is_tracked: bool = False
    changes: tuple[int, ...] = ()
    """The first row after each abrupt change."""
    doubts: tuple[str, ...] = ()
    """Warnings about the static filter's lags and its input."""


def best_path(
    x: Array, d: Array, found: Estimate, settings: Settings, progress: Progress, depth: int = 0
) -> Path:
    """The best that can be made of `found`, the static filter. `d` is NaN where it is muted."""
    if fixed := static_filter(found):
        response, output = fixed.response, clipped_like(d, fixed.output)
        static = Path(output, response.offset, response, doubts=tuple(fixed.doubts))
    elif found.better_part:  # as when the path changes sign, and its average is nothing
        rows = found.better_part.rows
        static, response = _constant(d), estimate(found.x[rows], d[rows], settings).response
    else:
        return _constant(d)

    progress("Looking for a path that moves", 0.7)
    best = static
    if (moved := tracked(found.x, d, static.output, response)) is not None:
        best = static._replace(output=clipped_like(d, moved), response=response, is_tracked=True)
    if not (best.is_tracked or found.better_part) or depth == _MOST_DEPTH:
        return best

    progress("Looking for an abrupt change", 0.8)
    noise = noise_left(d, static.output)

    def saved(output: Array) -> float:
        return noise.deviance - noise_left(d, output).deviance

    odd = outlying_rows(found.x, noise, response)
    change = odd and change_near(odd.start, x, d[: odd.stop], settings, response)
    if not change:
        return best
    trial = change.output
    if len(trial) < len(d):
        trial = joined(d, trial, static.output[len(trial) :] - static.offset)
    # The tracker was judged on rows that it had not seen. Akaike's price evens that out.
    price, to_beat = 2 * change.taps, saved(best.output) if best.is_tracked else 0.0
    # Each side may be tracked or split in its turn, so the trial need only get half-way.
    is_promising = is_significant(saved(trial) - price - to_beat / 2, noise)
    inputs = padded_slice(found.x, 0, len(d))
    if not is_promising or is_leakage(inputs, static.output, trial - static.output):
        return best

    bounds = (0, change.row), (change.row, len(d))
    sides = [_path_of(Side.of(x, d, *rows, response), settings, progress, depth) for rows in bounds]
    split = _end_to_end(d, sides[0], sides[1], response)._replace(doubts=static.doubts)
    return split if saved(split.output) - price * len(split.changes) > to_beat else best


def _constant(d: Array) -> Path:
    return Path(np.full_like(d, centre(d)), centre(d), None)


def _path_of(side: Side, settings: Settings, progress: Progress, depth: int) -> Path:
    """Of its own rows, as if they were a recording."""
    if why_unlearnable(side.x, side.d):
        return _constant(side.d[side.lead :])
    found = estimate(side.x, side.d, settings)
    path = best_path(side.x, side.d, found, settings, progress, depth + 1)
    changes = tuple(row - side.lead for row in path.changes)
    return path._replace(output=path.output[side.lead :], changes=changes)


def _end_to_end(d: Array, before: Path, after: Path, response: Response) -> Path:
    output = joined(d, before.output - before.offset, after.output - after.offset)
    offset, row = centre(d - output), len(before.output)
    changes = *before.changes, row, *(row + later for later in after.changes)
    is_tracked = before.is_tracked or after.is_tracked
    return Path(output + offset, offset, before.response or response, is_tracked, changes)
