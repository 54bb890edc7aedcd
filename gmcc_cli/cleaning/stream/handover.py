"""Builds a tracker, and prepares it to take over a stream."""

import numpy as np

from gmcc_cli.cleaning.stream.basis import can_follow
from gmcc_cli.cleaning.stream.rows import Fitted, Rows
from gmcc_cli.cleaning.stream.running_noise import ROUNDING
from gmcc_cli.cleaning.stream.tracker import Tracker
from gmcc_cli.cleaning.stream.whitened import WhitenedFilter
from gmcc_cli.core import MOST_CHOSEN_RECURSIVE_TAPS, Settings, check_size
from gmcc_cli.lti import Plan, Stage, turned
from gmcc_cli.noise import Noise
from gmcc_cli.signals import Array, centre, deviation

_COMPARED_ROWS = 1 << 13


def fresh_tracker(name: str, plan: Plan, settings: Settings, audio_rate: float | None) -> Tracker:
    shape = plan.window.taps, len(plan.level), plan.level.dtype
    check_size(*shape[:2])
    if name == WhitenedFilter.name:
        return WhitenedFilter(settings, *shape)
    from gmcc_cli.cleaning.stream.subband import SubbandFilter

    return SubbandFilter(settings, *shape, audio_rate)


def tracker_for(
    fitted: Fitted, rows: Rows, settings: Settings, audio_rate: float | None
) -> Tracker:
    """A tracker of the kind that suits the fit, with its input history filled."""
    plan, weights = fitted
    is_whitened = weights is not None and (
        weights.size <= MOST_CHOSEN_RECURSIVE_TAPS
        or (not audio_rate and can_follow(weights, len(rows.d)))
    )
    name = WhitenedFilter.name if is_whitened else "subband"
    tracker = fresh_tracker(name, plan, settings, audio_rate)
    if weights is not None:
        output, errors = rows.through(plan, weights)
        tracker.expect(weights, output + errors, errors)
    if rows.start:
        lead = np.full(plan.window.taps, np.nan, rows.d.dtype)
        Stage(plan, tracker, rows.start - len(lead)).run(rows.x, rows.origin, lead)
    return tracker


def predicts_better(output: Array, current: Stage, rows: Rows) -> bool:
    """Whether a new tracker's `output` fits the later rows better than the current weights do."""
    later = slice(max(len(output) // 2, len(output) - _COMPARED_ROWS), len(output))
    theirs = rows.through(current.plan, current.filter.weights)[1][later]
    ours = turned(rows.d[later] - output[later], -current.plan.carrier, rows.start + later.start)
    gaps, floor = 0 * (ours + theirs), ROUNDING * deviation(rows.d)
    new, old = (Noise.of(e + gaps - centre(e), floor).deviance for e in (ours, theirs))
    return new < old


def pretrain(tracker: Tracker, plan: Plan, rows: Rows) -> None:
    """Adapts to a stream's first rows in advance, so that they are filtered after convergence."""
    stage = Stage(plan, tracker, rows.start)
    stage.run(rows.x, rows.origin, rows.d[: stage.ready(rows.stop) - rows.start])
    tracker.rest()
    tracker.repeats[...] = stage.row - rows.start + plan.lead
