"""Runs an adaptive filter over a whole recording."""

from typing import NamedTuple

import numpy as np

from gmcc_cli.core import AdaptiveFilter, Settings, adaptive_filter, check_size
from gmcc_cli.fit.estimate import estimate
from gmcc_cli.lti import FALLBACK_TAPS, Plan, Stage, bare_plan
from gmcc_cli.signals import Array, Progress, spans, unwatched


class Adapted(NamedTuple):
    output: Array
    """The last pass's a priori output: each row's, before the filter learned from it."""
    filter: AdaptiveFilter


def adapt(
    x: Array, d: Array, settings: Settings, plan: Plan, progress: Progress = unwatched
) -> Adapted:
    """Runs the passes, each from the last one's weights and an empty history."""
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


def search_settings(settings: Settings) -> Settings:
    """The settings for a fit that only chooses the lags of an adaptive filter."""
    if settings.is_adaptive:
        settings = settings.bare()
    return Settings(taps=settings.taps, delay=settings.delay, drift_ppm=settings.drift_ppm)


class InputCheck(NamedTuple):
    """Whether the input explains anything, and what the user should know about the lags."""

    explains: bool
    notes: list[str]


def plan_bare(x: Array, d: Array, settings: Settings) -> tuple[Plan, InputCheck]:
    """The plan for a named algorithm, whose taps may still be left to the data."""
    check_size(settings.taps or 1, x.shape[1])
    found = estimate(x, d, search_settings(settings))
    chosen = found.response.taps if found.explains else FALLBACK_TAPS
    plan = bare_plan(settings, settings.taps or chosen, x.shape[1], x.dtype)
    return plan, InputCheck(found.explains, list(found.notes))
