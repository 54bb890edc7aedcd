"""Builds a tracker, and readies it to take over a stream."""

import numpy as np

from gmcc_cli.cleaning.stream.basis import can_follow
from gmcc_cli.cleaning.stream.rows import Fitted, Rows
from gmcc_cli.cleaning.stream.tracker import Tracker
from gmcc_cli.cleaning.stream.whitened import WhitenedFilter
from gmcc_cli.core.adaptive.choose import MOST_CHOSEN_RECURSIVE_TAPS
from gmcc_cli.core.settings import Settings, check_size
from gmcc_cli.fit.stage import Plan, Stage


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
    """Ready to catch up on the rows."""
    plan, weights = fitted
    is_whitened = weights is not None and (
        weights.size <= MOST_CHOSEN_RECURSIVE_TAPS or (not audio_rate and can_follow(weights))
    )
    name = WhitenedFilter.name if is_whitened else "subband"
    tracker = fresh_tracker(name, plan, settings, audio_rate)
    if weights is not None:
        tracker.expect(weights, rows.through(plan, weights)[1])
    if rows.start:
        lead = np.full(plan.window.taps, np.nan, rows.d.dtype)
        Stage(plan, tracker, rows.start - len(lead)).run(rows.x, rows.origin, lead)
    return tracker


def rehearse(tracker: Tracker, plan: Plan, rows: Rows) -> None:
    """Learns from a stream's first rows ahead of time, so that they meet a settled filter."""
    stage = Stage(plan, tracker, rows.start)
    stage.run(rows.x, rows.origin, rows.d[: stage.ready(rows.stop) - rows.start])
    tracker.rest()
    tracker.repeats[...] = stage.row - rows.start + plan.lead
