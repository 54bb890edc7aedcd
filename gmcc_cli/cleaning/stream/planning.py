"""Chooses a stream's delay and taps from the rows that have come so far."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gmcc_cli.align.correlation import Correlator
from gmcc_cli.core.settings import Settings
from gmcc_cli.fit.estimate import Estimate, estimate
from gmcc_cli.fit.passes import search_settings
from gmcc_cli.fit.response import Window
from gmcc_cli.fit.stage import Plan, bare_plan
from gmcc_cli.signals.arrays import Array, padded_slice, zero_filled
from gmcc_cli.signals.scale import centre, deviation

LEAST_TAPS = 16
_LEAST_ROWS = 8
_QUICK_LOOK_FROM = 4096
_WAITING_MUST_REACH = 0.91
"""Of the residual's spread: a negative delay makes every row wait for later ones."""


class Proposal(NamedTuple):
    plan: Plan
    weights: Array | None
    noise: float
    """The spread of what the weights leave unexplained."""


def propose(x: Array, d: Array, settings: Settings, current: Window | None) -> Proposal | None:
    """A plan, on the `current` lags if they will do, or None if the input explains nothing here."""
    if not _may_explain(x, d, settings):
        return None
    found = estimate(x, d, search_settings(settings))
    if not found.explains:
        return None
    if settings.delay is None and not settings.is_adaptive and found.response.delay < 0:
        causal = estimate(x, d, replace(search_settings(settings), delay=0))
        if causal.explains and found.scale > _WAITING_MUST_REACH * causal.scale:
            found = causal
    response, window = found.response, _with_margins(found, settings, current)
    if settings.is_adaptive:
        return Proposal(bare_plan(settings, window.taps, x.shape[1], x.dtype), None, np.inf)
    offset = complex(response.offset + response.weights.sum(1) @ found.level)
    is_real_offset = abs(offset) > found.scale * max(0.1, 4 / len(d) ** 0.5)
    offset = (offset if np.iscomplexobj(d) else offset.real) if is_real_offset else 0.0
    first = window.delay - response.delay
    weights = padded_slice(response.weights.T, first, first + window.taps).T
    return Proposal(Plan(window, response.drift_ppm, found.level, offset), weights, found.scale)


def _may_explain(x: Array, d: Array, settings: Settings) -> bool:
    """A quick look, which spares a long stream of unrelated signals one fit after another."""
    shared = len(d) - abs(settings.delay or 0)
    if min(int(np.sum(~np.isnan(d))), shared) < _LEAST_ROWS or not deviation(x.ravel()):
        return False
    if len(d) < _QUICK_LOOK_FROM or settings.drift_ppm:
        return True
    centred = zero_filled(x - [centre(column) for column in x.T])
    return Correlator(centred, len(d)).strongest_lag(d) is not None


def _with_margins(found: Estimate, settings: Settings, current: Window | None) -> Window:
    """The lags of the fit, and some to spare for a system that moves."""
    delay, taps = found.response.delay, found.response.taps
    stop = delay + taps
    if settings.taps is not None:
        return Window(delay, taps)
    if settings.delay is None and not settings.is_adaptive:
        early = delay - taps // 16 - 2
        delay = 0 if delay >= 0 and early < max(LEAST_TAPS, taps // 4) else early
    wanted = Window(delay, max(stop + taps // 16 - delay, LEAST_TAPS))
    is_covered = current and current.delay <= delay and stop <= current.stop
    return current if current and is_covered and current.taps < 1.5 * wanted.taps else wanted
