"""Chooses a stream's filter from the rows that have come so far."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gmcc_cli.align import align
from gmcc_cli.cleaning.stream.handover import tracker_for
from gmcc_cli.cleaning.stream.rows import Fitted, Rows, at_rates, decibels_gained, on_lags
from gmcc_cli.cleaning.stream.watch import LEAD
from gmcc_cli.core import MOST_CHOSEN_RECURSIVE_TAPS, Settings
from gmcc_cli.fit import Estimate, estimate, search_settings
from gmcc_cli.lti import Plan, Stage, Window, bare_plan
from gmcc_cli.signals import Array, centre, centred_deviation, deviation

LEAST_TAPS = 16
_LEAST_ROWS, _ROWS_A_TAP = 8, 2
_QUICK_LOOK_FROM = 4096
_MOST_NONCAUSAL_RESIDUAL = 0.91
"""A negative delay adds latency, so it must leave under this share of a causal fit's residual."""
_ROOM_SECONDS, _MOST_ROOM_TAPS = 0.25, 1 << 14
_MOST_STARTING_RESIDUAL = 0.1
"""A long filter starts from a fit only if that leaves under this share of the deviation."""
_FIT_FROM_DB = 10.0
"""A fit is tried only if a trial of the tracker removes this much, since it costs far more."""
_MOST_SHORT_RESIDUAL = 0.03
"""A short filter that leaves under this share of the deviation has missed no reverberation."""


class Planner(NamedTuple):
    """Proposes lags, rates and starting weights for a stream's next filter."""

    settings: Settings
    audio_rate: float | None

    def propose(self, rows: Rows, current: Plan | None) -> Fitted | None:
        """A plan, on the `current` lags if they will do, or None if there is nothing to try.

        The first rows of audio seldom show the reverberation, so audio gets a long filter anyway.
        """
        x, d, room = rows.inputs, rows.d, self._room_taps(rows.x)
        if room and current and current.window.taps * x.shape[1] > MOST_CHOSEN_RECURSIVE_TAPS:
            return self._realigned(rows, current, room)
        fallback = self._room(rows, current, room) if room else None
        if fallback and current is None and self._trial_gain(rows, fallback.plan) < _FIT_FROM_DB:
            return fallback
        if (found := self._fit(x, d)) is None:
            return fallback
        response = found.response
        if self.settings.is_adaptive:
            taps = self._with_margins(Window(response.delay, response.taps), current).taps
            return Fitted(bare_plan(self.settings, taps, x.shape[1], x.dtype), None)
        level = self._level(rows, current) * (not response.carrier)
        offset = response.offset + (response.weights.sum(1) @ level).item()
        is_real_offset = abs(offset) > found.scale * max(0.1, 4 / len(d) ** 0.5)
        plan = Plan(Window(response.delay, response.taps), 0.0, level, offset * is_real_offset)
        fitted = Fitted(plan, response.weights)
        fitted = at_rates(fitted, response.drift_ppm, response.carrier, rows.start)
        window = self._with_margins(_determined_lags(fitted.plan.window, len(d)), current)
        is_short = window.taps * x.shape[1] <= MOST_CHOSEN_RECURSIVE_TAPS
        if room and not (is_short and found.scale < _MOST_SHORT_RESIDUAL * centred_deviation(d)):
            window = self._room_window(fitted.plan.window.delay, response.peak_lag, room)
            if found.scale > _MOST_STARTING_RESIDUAL * centred_deviation(d):
                fitted = fitted._replace(weights=None)
        return on_lags(fitted, window)

    def _room_taps(self, x: Array) -> int:
        """The length of a room's filter, or 0 unless this is audio and a long one is allowed."""
        if not self.audio_rate or self.settings.is_adaptive or np.iscomplexobj(x):
            return 0
        taps = self.settings.taps or min(int(_ROOM_SECONDS * self.audio_rate), _MOST_ROOM_TAPS)
        return taps if taps * x.shape[1] > MOST_CHOSEN_RECURSIVE_TAPS else 0

    def _room_window(self, first: int, peak: int, taps: int) -> Window:
        if self.settings.delay is not None:
            return Window(self.settings.delay, taps)
        if peak < 0 or first < 0:
            return Window(max(first, peak - LEAD), taps)
        return Window(0 if peak < taps // 2 else max(peak - min(2 * LEAD, taps // 8), 0), taps)

    def _room(self, rows: Rows, current: Plan | None, taps: int) -> Fitted | None:
        """A long filter with no starting weights: around the strongest lag, or else from lag 0."""
        if current:
            return self._realigned(rows, current, taps)
        window, drift_ppm = self._room_window(0, 0, taps), self.settings.drift_ppm or 0.0
        plan = Plan(window, drift_ppm, self._level(rows, None), _offset(rows.d))
        return self._realigned(rows, plan, taps) or Fitted(plan, None)

    def _trial_gain(self, rows: Rows, plan: Plan) -> float:
        """The dB that a tracker removes from rows that it has learned twice."""
        tracker = tracker_for(Fitted(plan, None), rows, self.settings, self.audio_rate)
        for _ in range(2):
            Stage(plan, tracker, rows.start).run(rows.x, rows.origin, rows.d)
        return decibels_gained(rows.d, rows.through(plan, tracker.weights)[1])

    def _realigned(self, rows: Rows, current: Plan, taps: int) -> Fitted | None:
        """A long filter around the strongest lag, if the current lags or rates miss it."""
        settings, x, d, level = self.settings, rows.inputs, rows.d, current.level
        found = align(x, d, settings.delay, settings.drift_ppm) if self._overlaps(x, d) else None
        if found is None or found.lag is None:
            return None
        lag = found.lag + sum(slip.size for slip in found.slips)
        plan = Plan(Window(lag, 1), 0.0, level * (not found.carrier), current.offset)
        plan = at_rates(Fitted(plan, None), found.drift_ppm, found.carrier, rows.start).plan
        lag, (delay, taps) = plan.window.delay, current.window
        moved = abs(plan.drift_ppm - current.drift_ppm) * 1e-6 + abs(plan.carrier - current.carrier)
        if delay <= lag < delay + taps * 2 // 3 and moved * len(d) < 1:
            return None
        first = lag if lag >= 0 else lag - LEAD
        return Fitted(plan._replace(window=self._room_window(first, lag, taps)), None)

    def _level(self, rows: Rows, current: Plan | None) -> Array:
        """The inputs' offsets. They stay from plan to plan, so that the output has no step."""
        if current:
            return current.level
        return np.array([_offset(column) for column in rows.inputs.T], rows.x.dtype)

    def _overlaps(self, x: Array, d: Array) -> bool:
        shared = len(d) - abs(self.settings.delay or 0)
        return min(int(np.sum(~np.isnan(d))), shared) >= _LEAST_ROWS and deviation(x.ravel()) > 0

    def _fit(self, x: Array, d: Array) -> Estimate | None:
        settings = search_settings(self.settings)
        if self._room_taps(x):
            settings = replace(settings, taps=None)
        if not self._overlaps(x, d):
            return None
        # Alignment is cheap, and spares a long stream of unrelated signals repeated fits.
        if len(d) > _QUICK_LOOK_FROM and align(x, d, None, settings.drift_ppm).lag is None:
            return None
        found = _explaining_estimate(x, d, settings)
        if found and settings.delay is None and found.response.delay < 0:
            causal = _explaining_estimate(x, d, replace(settings, delay=0))
            if causal and found.scale > _MOST_NONCAUSAL_RESIDUAL * causal.scale:
                return causal
        return found

    def _with_margins(self, fitted: Window, current: Plan | None) -> Window:
        """The lags of the fit, with margins for a system that changes."""
        settings, (delay, taps) = self.settings, fitted
        if settings.delay is not None or settings.is_adaptive:
            delay = settings.delay or 0
        elif settings.taps is None:
            early = delay - taps // 16 - 2
            delay = 0 if delay >= 0 and early < max(LEAST_TAPS, taps // 4) else early
        if settings.taps is not None:
            return Window(delay, settings.taps)
        wanted = Window(delay, max(fitted.stop + taps // 16 - delay, LEAST_TAPS))
        if current is None or current.window.taps >= 1.5 * wanted.taps:
            return wanted
        is_covered = current.window.delay <= delay and fitted.stop <= current.window.stop
        return current.window if is_covered else wanted


def _explaining_estimate(x: Array, d: Array, settings: Settings) -> Estimate | None:
    found = estimate(x, d, settings)
    return found if found.explains else None


def _determined_lags(window: Window, rows: int) -> Window:
    """The window cut to the lags that the rows determine, which a fit with poles can exceed."""
    return window._replace(taps=min(window.taps, max(rows // _ROWS_A_TAP, LEAST_TAPS)))


def _offset(signal: Array) -> complex:
    """The signal's median, or 0 if that is within one deviation of zero."""
    middle = centre(signal)
    return middle if abs(middle) > deviation(signal - middle) else 0.0
