"""Chooses between a static filter, a tracker, a time warp, and a filter each side of a change."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gmcc_cli.cleaning.batch.changes import Side, joined, outlying_rows, split_near
from gmcc_cli.cleaning.batch.clipping import clipped_like
from gmcc_cli.cleaning.batch.leakage import is_leakage
from gmcc_cli.cleaning.batch.tracking import may_be_abrupt, tracked
from gmcc_cli.cleaning.batch.wow import time_warped
from gmcc_cli.core import Settings
from gmcc_cli.fit import Estimate, estimate
from gmcc_cli.lti import Response
from gmcc_cli.noise import is_significant, noise_left
from gmcc_cli.signals import Array, Progress, centre, in_parallel, padded_slice, part_of

_MOST_DEPTH = 4
"""The most levels of splits within splits. Each level costs another fit of the whole recording."""
_WARP_FROM_SAVING = 0.5
"""A varying delay is looked for if the tracker saves this much deviance a row."""


class Path(NamedTuple):
    """The part of the desired signal that the input explains, and how it was found."""

    output: Array
    offset: complex
    """The constant in `output`."""
    response: Response | None
    """The static filter, or None if the input explains nothing."""
    is_tracked: bool = False
    changes: tuple[int, ...] = ()
    """The first row after each abrupt change."""
    warnings: tuple[str, ...] = ()
    """Warnings about the static filter's lags and its input."""


def best_path(
    x: Array, d: Array, found: Estimate, settings: Settings, progress: Progress, depth: int = 0
) -> Path:
    """The likeliest path, starting from the static filter `found`. `d` is NaN where muted."""
    is_mutual = found.alignment.is_mutual
    if found.explains:
        response, output = found.response, clipped_like(d, found.output())
        static = Path(output, response.offset, response, warnings=tuple(found.notes))
    elif found.better_part:  # as when the path changes sign, and averages to zero
        part = found.better_part.rows
        static = _constant(d)
        response = estimate(found.x[part], d[part], settings, is_mutual=is_mutual).response
    else:
        return _constant(d)

    progress("Looking for a path that varies", 0.0)
    best, noise = static, noise_left(d, static.output)
    if (moved := tracked(found.x, d, static.output, response, noise)) is not None:
        best = static._replace(output=clipped_like(d, moved), response=response, is_tracked=True)
    if not (best.is_tracked or found.better_part) or depth == _MOST_DEPTH:
        return best

    def saved(output: Array) -> float:
        return noise.deviance - noise_left(d, output).deviance

    to_beat, guess = in_parallel(
        lambda: saved(best.output) if best.is_tracked else 0.0,
        lambda: outlying_rows(found.x, noise, response),
        len(d),
    )
    if depth == 0 and to_beat > _WARP_FROM_SAVING * np.count_nonzero(noise.known):
        progress("Looking for a delay that varies", 0.3)
        if (warped := time_warped(found.x, d, response)) is not None:
            no_drift = replace(settings, drift_ppm=0.0, before=None)
            again = estimate(warped, d, no_drift, is_mutual=is_mutual)
            trial = best_path(warped, d, again, settings, part_of(progress, 0.4, 0.5), _MOST_DEPTH)
            if (saving := saved(trial.output)) > to_beat:
                best, to_beat = best._replace(output=trial.output), saving

    progress("Looking for an abrupt change", 0.5)
    if not guess or (best.is_tracked and not may_be_abrupt(found.x, noise, response, guess)):
        return best
    if not (change := split_near(guess, x, d, settings, response, is_mutual)):
        return best
    row, early, late = change
    output = joined(d[: guess.stop], early.output(0, row), late.output(row, guess.stop))
    if guess.stop < len(d):
        output = joined(d, output, static.output[guess.stop :] - static.offset)
    # The tracker's deviance is cross-validated and this one is not, so it takes the AIC penalty.
    penalty = 2 * max(side.found.response.weights.size for side in (early, late) if side.found)
    # Each side may be tracked or split in turn, so half of the tracker's saving is enough so far.
    is_promising = is_significant(saved(output) - penalty - to_beat / 2, noise)
    inputs = padded_slice(found.x, 0, len(d))
    if not is_promising or is_leakage(inputs, static.output, output - static.output):
        return best

    paths = []
    for side, rows, share in (early, range(row), 0.7), (late, range(row, len(d)), 0.85):
        reused = side.reused_for(d, rows)
        side = reused or Side.fitted(x, d, rows, rows, settings, response, is_mutual)
        paths.append(_path_of(side, settings, part_of(progress, share, share + 0.15), depth + 1))
    split = _end_to_end(d, paths[0], paths[1], response)._replace(warnings=static.warnings)
    return split if saved(split.output) - penalty * len(split.changes) > to_beat else best


def _constant(d: Array) -> Path:
    return Path(np.full_like(d, centre(d)), centre(d), None)


def _path_of(side: Side, settings: Settings, progress: Progress, depth: int) -> Path:
    """The path on the side's own rows, with its changes counted from the first of them."""
    path, lead = _constant(side.d), side.rows.start - side.origin
    if side.found:
        path = best_path(side.x, side.d, side.found, settings, progress, depth)
    changes = tuple(row - lead for row in path.changes)
    return path._replace(output=path.output[lead:][: len(side.rows)], changes=changes)


def _end_to_end(d: Array, before: Path, after: Path, response: Response) -> Path:
    output = joined(d, before.output - before.offset, after.output - after.offset)
    offset, row = centre(d - output), len(before.output)
    changes = *before.changes, row, *(row + later for later in after.changes)
    is_tracked = before.is_tracked or after.is_tracked
    return Path(output + offset, offset, before.response or response, is_tracked, changes)
