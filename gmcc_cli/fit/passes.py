"""Runs an adaptive filter over a whole recording."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gmcc_cli.core.adaptive.base import AdaptiveFilter
from gmcc_cli.core.adaptive.choose import adaptive_filter
from gmcc_cli.core.settings import Settings, check_size
from gmcc_cli.fit.explore import explore
from gmcc_cli.fit.lags import Survey
from gmcc_cli.fit.stage import FALLBACK_TAPS, Plan, Stage, bare_plan
from gmcc_cli.signals.arrays import Array, spans
from gmcc_cli.signals.progress import Progress, unwatched


class Adapted(NamedTuple):
    output: Array
    """Of the last pass, each row's before the filter learned from it."""
    filter: AdaptiveFilter


def adapt(
    x: Array, d: Array, settings: Settings, plan: Plan, progress: Progress = unwatched
) -> Adapted:
    """Each pass starts from the last one's weights and an empty history."""
    filter = adaptive_filter(settings, plan.window.taps, x.shape[1], x.dtype)
    output, passes = np.empty_like(d), settings.passes or 1
    for done in range(passes):
        if done:
            filter.rest()
        stage = Stage(plan, filter, 0)
        for span in spans(len(d)):
            progress("Adapting", (done + span.start / len(d)) / passes)
            output[span] = stage.run(x, 0, d[span])
    return Adapted(output, filter)


def plan_bare(x: Array, d: Array, settings: Settings) -> tuple[Plan, Survey]:
    """The plan for a named algorithm, whose taps may still be left to the data."""
    check_size(settings.taps or 1, x.shape[1])
    found = explore(x, d, replace(settings.bare(), delay=settings.delay)).survey
    chosen = found.window(None, settings.delay or 0).taps if found.earned else FALLBACK_TAPS
    return bare_plan(settings, settings.taps or chosen, x.shape[1], x.dtype), found
