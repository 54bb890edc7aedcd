"""Chooses a stream's delay and taps from the rows that have come so far."""

from typing import NamedTuple

import numpy as np

from gmcc_cli.align.correlation import Correlator
from gmcc_cli.core.settings import Settings
from gmcc_cli.fit.estimate import refine_drift
from gmcc_cli.fit.explore import Exploration, explore
from gmcc_cli.fit.fit import Fit
from gmcc_cli.fit.record import Record
from gmcc_cli.fit.response import Window
from gmcc_cli.fit.stage import Plan, bare_plan
from gmcc_cli.signals.arrays import Array
from gmcc_cli.signals.scale import deviation

LEAST_TAPS = 16
_LEAST_ROWS = 8
_QUICK_LOOK_FROM = 4096


class Proposal(NamedTuple):
    plan: Plan
    weights: Array | None
    noise: float
    """The spread of what the weights leave unexplained."""


def propose(x: Array, d: Array, settings: Settings, current: Window | None) -> Proposal | None:
    """A plan, on the `current` lags if they will do, or None if the input explains nothing here."""
    if settings.is_adaptive:
        settings = settings.bare()
    if not _may_explain(x, d, settings):
        return None
    found = explore(x, d, settings)
    if found.survey.earned is None:
        return None
    window = _roomy(found, settings, current)
    if settings.is_adaptive:
        return Proposal(bare_plan(settings, window.taps, x.shape[1], x.dtype), None, np.inf)
    fit = found.survey.fit
    fit = Fit(fit.record, found.survey.window(settings.taps, settings.delay), start=fit).settle()
    drift = found.drift_ppm
    if settings.drift_ppm is None and drift:
        fit, drift = refine_drift(found.record, fit, drift)
    offset = fit.coefficients[0].item()
    is_real_offset = abs(offset) > fit.scale * max(0.1, 4 / fit.count**0.5)
    plan = Plan(window, drift, found.record.level, offset if is_real_offset else 0.0)
    return Proposal(plan, fit.weights_over(window), fit.scale)


def _may_explain(x: Array, d: Array, settings: Settings) -> bool:
    """A quick look, which spares a long stream of unrelated signals one survey after another."""
    shared = len(d) - abs(settings.delay or 0)
    if min(int(np.sum(~np.isnan(d))), shared) < _LEAST_ROWS or not deviation(x.ravel()):
        return False
    if len(d) < _QUICK_LOOK_FROM or settings.drift_ppm:
        return True
    record = Record.of(x, d, centred=True)
    return Correlator(record.x, len(d)).strongest_lag(d) is not None


def _roomy(found: Exploration, settings: Settings, current: Window | None) -> Window:
    """The lags that earn their place, and some to spare for a system that moves."""
    earned = found.survey.earned
    assert earned is not None
    delay, taps = found.survey.window(settings.taps, settings.delay)
    stop = delay + taps
    if settings.delay is None:
        if settings.taps is None:
            delay -= taps // 16 + 2
            delay = 0 if 0 < delay < max(LEAST_TAPS, taps // 4) else delay
        elif current and earned.lost(*current) < 1.2 * earned.lost(delay, taps) + 0.1:
            delay = current.delay
        # A negative delay makes every row wait for later ones, so it must be worth it.
        if delay < 0 and earned.lost(0, max(stop, 1)) < earned.lost(delay, stop - delay) + 0.2:
            delay = 0
    if settings.taps is not None:
        return Window(delay, settings.taps)
    wanted = Window(delay, max(stop + taps // 16 - delay, LEAST_TAPS))
    is_covered = current and current.delay <= delay and stop <= current.stop
    return current if current and is_covered and current.taps < 1.5 * wanted.taps else wanted
