"""Keeps a tracker aligned throughout a stream, by correcting slips, drift, carrier and lags."""

import numpy as np

from gmcc_cli.align import Alignment, align
from gmcc_cli.cleaning.stream.rows import (
    PART,
    Fitted,
    Rows,
    at_rates,
    decibels_gained,
    levels,
    on_lags,
)
from gmcc_cli.cleaning.stream.tracker import Tracker
from gmcc_cli.core import MOST_DRIFT_PPM, Settings
from gmcc_cli.lti import Plan, Window, convolved
from gmcc_cli.signals import Array, median, power, spectrum, waveform, zero_filled

CHECK_ROWS = 4096
_CHECKS_FOR_A_SLIP = 6
"""The checks after a change that look for a slip. The input may pause, or its echo be late."""
_SMALL_SLIP, _CLEAR_PEAK = CHECK_ROWS // 8, 10.0
"""A slip below this, whose peak stands so many deviations high, needs no search of all the rows."""
_SLIP_GAIN_DB, _RATE_GAIN_DB, _LAG_GAIN_DB = 3.0, 0.1, 0.3
"""The least gain on the kept rows for which each kind of change is made."""
_MOST_ROWS_UNREVIEWED = 1 << 19
_RATE_ROWS, _PIECE = 1 << 14, 1024
"""Rates are measured on about this many rows, in evenly spaced pieces of this length."""
_MOST_TAPS, _LEAST_TAPS, LEAD = 1 << 15, 512, 256
"""`LEAD` is the margin before the strongest lag, for earlier arrivals and for drift."""


class Watch:
    """Checks one tracker every `CHECK_ROWS`, and proposes the plan and weights of its successor."""

    def __init__(
        self, tracker: Tracker, settings: Settings, row: int, earlier: "Watch | None"
    ) -> None:
        """`row` is the last row that the tracker has adapted to."""
        self.tracker, self._settings = tracker, settings
        self.steady_weights = np.array([tracker.weights] * 2)
        """The weights at the last two checks that saw no change, the older first."""
        self.next_check = (row // CHECK_ROWS + 1) * CHECK_ROWS
        self.changes, self.checks_left = int(tracker.changes), 0
        self.next_review: int = earlier.next_review if earlier else 0
        self.settled_at: int = earlier.settled_at if earlier else 0
        """The row of the last slip or new rate, from which reviews grow rarer."""
        self.aligned_from: int = earlier.aligned_from if earlier else 0
        """The first row since the last slip."""
        self._may_have_slipped = False
        """Set by each check. After a slip, the later taps seem not to matter, so none are cut."""

    def check(self, rows: Rows, plan: Plan) -> Fitted | None:
        self.next_check += CHECK_ROWS
        self._may_have_slipped = False
        return self._slip(rows, plan) or self._review(self.aligned(rows), plan)

    def aligned(self, rows: Rows) -> Rows:
        """The rows since the last slip."""
        return rows.last(rows.stop - self.aligned_from)

    def _slip(self, rows: Rows, plan: Plan) -> Fitted | None:
        """The weights from before a change, at another delay, if that is all that changed."""
        tracker, settings = self.tracker, self._settings
        if tracker.changes > self.changes and not self.checks_left:
            self.checks_left = _CHECKS_FOR_A_SLIP
        self.changes = int(tracker.changes)
        if not self.checks_left:
            if tracker.is_trusted:
                self.steady_weights = np.array([self.steady_weights[1], tracker.weights])
            return None
        self.checks_left -= 1
        if settings.delay is not None or not self.steady_weights[0].any():
            return None
        latest = rows.last(CHECK_ROWS)
        output, errors = latest.through(plan, self.steady_weights[0])
        size = _small_lag(output, desired := output + errors)
        if size is None:
            self._may_have_slipped = True
            output = rows.through(plan, self.steady_weights[0])[0]
            lag = align(output[:, None], desired, drift_ppm=0.0).lag
            size = 0 if lag is None else lag + latest.start - rows.start
        if not size:
            return None
        moved = plan._replace(window=Window(plan.window.delay + size, plan.window.taps))
        left = latest.through(moved, self.steady_weights[0])[1]
        rivals = desired, latest.through(plan, tracker.weights)[1]
        if min(decibels_gained(rival, left) for rival in rivals) < _SLIP_GAIN_DB:
            return None
        self.checks_left, self.settled_at, self.aligned_from = 0, rows.stop, latest.start
        self.next_review = rows.stop + CHECK_ROWS
        return Fitted(moved, self.steady_weights[0])

    def _review(self, rows: Rows, plan: Plan) -> Fitted | None:
        """Finer rates or better lags, if a review is due and they reduce the errors."""
        tracker, settings = self.tracker, self._settings
        if rows.stop < self.next_review or not tracker.is_trusted:
            return None
        current = Fitted(plan, tracker.weights)
        x, d = rows.lined_up(plan)
        errors = d - (output := convolved(x, tracker.weights))
        better = _finer_rates(rows, current, output, errors, settings)
        if better:
            self.settled_at = rows.stop
        elif tracker.name == "subband":
            better = _better_lags(x, d, current, errors, settings)
            if better and self._may_have_slipped and better.plan.window.taps < plan.window.taps:
                better = None
        # A review would find the same until a good part of the rows is new.
        wait = max((rows.stop - self.settled_at) // 2, len(rows.d) // 3)
        self.next_review = rows.stop + min(wait, _MOST_ROWS_UNREVIEWED)
        return better


def _small_lag(output: Array, desired: Array) -> int | None:
    """The peak of their cross-correlation with a phase transform, if it is clear and near lag 0."""
    # Untapered ends would agree at lag 0 in every band that is otherwise empty.
    tapered = zero_filled(np.array([desired, output])) * np.hanning(len(output))
    bins = spectrum(tapered, CHECK_ROWS, 1)
    cross = bins[0] * bins[1].conj()
    heights = np.abs(waveform(np.sign(cross), CHECK_ROWS)) * CHECK_ROWS**0.5
    lag = (int(np.argmax(heights)) + CHECK_ROWS // 2) % CHECK_ROWS - CHECK_ROWS // 2
    return lag if not lag or (abs(lag) < _SMALL_SLIP and heights[lag] > _CLEAR_PEAK) else None


def _gain(rows: Rows, trial: Fitted, errors: Array) -> float:
    assert trial.weights is not None
    return decibels_gained(errors, rows.through(trial.plan, trial.weights)[1])


def _pieces(values: Array, stride: int) -> Array:
    """Every `stride`th piece of the values, end to end."""
    return values[np.arange(len(values)) // _PIECE % stride == 0] if stride > 1 else values


def _finer_rates(
    rows: Rows, current: Fitted, output: Array, errors: Array, settings: Settings
) -> Fitted | None:
    """The present filter with a finer drift and carrier, if the errors call for them."""
    plan, stride = current.plan, max(len(errors) // _RATE_ROWS, 1)
    output, left = (_pieces(values, stride) for values in (output, errors))
    sizes = np.pad(np.repeat(levels(left), PART), (len(left) % PART, 0), "edge")
    usual = median(sizes[sizes > 0])
    weights = np.exp(-power(left / (6 * sizes))) / (1 + power(sizes / (3 * usual)))
    weights[np.isnan(weights)] = 0
    rates = Alignment(
        0, plan.drift_ppm, plan.carrier, (), len(errors), settings.drift_ppm is not None
    )
    finer = rates.refined(output, left, weights, stride)
    if finer is None or not abs(finer.drift_ppm) < MOST_DRIFT_PPM:
        return None
    # A tracker's weights are right for some row before the latest.
    trials = [
        at_rates(current, finer.drift_ppm, finer.carrier, rows.stop - plan.window.delay - back)
        for back in len(errors) * np.array([0.05, 0.25, 0.5])
    ]
    gains = [_gain(rows, trial, errors) for trial in trials]
    return trials[np.argmax(gains)] if max(gains) > _RATE_GAIN_DB else None


def _better_lags(
    x: Array, d: Array, current: Fitted, errors: Array, settings: Settings
) -> Fitted | None:
    """A longer filter if the last taps matter, or one without the end taps that do not."""
    (delay, taps), weights = current.plan.window, current.weights
    assert weights is not None
    lags = delay + np.arange(taps)
    peak = int(lags[np.argmax(power(weights).sum(0))])
    if settings.delay is None and delay > 0 and peak - delay < LEAD // 4:
        return on_lags(current, Window(max(peak - LEAD, 0), taps))

    def loss(window: Window) -> float:
        kept = (lags >= window.delay) & (lags < window.stop)
        return decibels_gained(d - convolved(x, weights * kept), errors)

    first = peak - LEAD
    is_late = settings.delay is None and first - delay > max(taps // 8, 2 * LEAD)
    if is_late and loss(Window(first, delay + taps - first)) < _LAG_GAIN_DB:
        return on_lags(current, Window(first - LEAD // 2, taps))
    if settings.taps is not None or len(d) < min(12 * taps, 1 << 16):
        return None  # Until then, the taps overfit the noise.
    if 2 * taps <= _MOST_TAPS and loss(Window(delay, taps - taps // 8)) > _LAG_GAIN_DB:
        return on_lags(current, Window(delay, 2 * taps))
    shorter = None
    for fewer in taps // 2, taps // 4, taps // 8:
        if fewer < _LEAST_TAPS or loss(Window(delay, 3 * fewer // 4)) >= _LAG_GAIN_DB / 2:
            break
        shorter = on_lags(current, Window(delay, fewer))
    return shorter
