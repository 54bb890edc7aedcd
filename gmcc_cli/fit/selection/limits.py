"""Fits a response into the taps and the delay that the user gave."""

from dataclasses import replace

import numpy as np

from gmcc_cli.core import Settings
from gmcc_cli.fit.data import Record
from gmcc_cli.fit.fir.short import ShortFir, most_taps
from gmcc_cli.fit.irls import Fit, as_long, refine
from gmcc_cli.lti import Window, convolved
from gmcc_cli.signals import moving_sum, power


def chosen_window(free: Fit, settings: Settings) -> Window:
    """The lags to fit. Given taps start at 0, unless they hold clearly more elsewhere."""
    needed, taps, delay = free.filter.window, settings.taps, settings.delay
    if taps is None:
        delay = needed.delay if delay is None else delay
        return Window(delay, max(needed.stop - delay, 1))
    if delay is not None:
        return Window(delay, taps)
    energies = moving_sum(power(free.filter.weights).sum(0), 0, taps - 1)
    best = Window(needed.delay + int(energies[: max(needed.taps - taps, 0) + 1].argmax()), taps)
    least, undelayed = _power_outside(free, best), _power_outside(free, Window(0, taps))
    is_as_good = undelayed < min(
        1.05 * least + 0.05, least + _power_outside(free, Window(0, 0)) / 10
    )
    return Window(0, taps) if is_as_good else best


def confined(record: Record, window: Window, start: Fit) -> Fit:
    """An FIR fit at just these lags."""
    if window.taps <= most_taps(record):
        return refine(ShortFir.at(record, window, moves_lags=False), start.invariant_weighting)
    return refine(
        replace(as_long(start.filter).over(window), moves_lags=False), start.invariant_weighting
    )


def outlasting_warnings(free: Fit, window: Window) -> list[str]:
    """A warning if these lags miss a part of the response that is above the noise."""
    needed = free.filter.window
    if window.holds(needed) or _power_outside(free, window) <= max(
        0.5, 1e-6 * _power_outside(free, Window(0, 0))
    ):
        return []
    return [
        f"The response outlasts the taps: it spans lags {needed.delay} to {needed.stop - 1}, and "
        f"they cover {window.delay} to {window.stop - 1}. "
        f"Try --delay {needed.delay} --taps {needed.taps}."
    ]


def _power_outside(free: Fit, window: Window) -> float:
    """The power of the response outside these lags, over the noise's."""
    filter, lags = free.filter, np.arange(free.filter.window.delay, free.filter.window.stop)
    outside = filter.weights * ((lags < window.delay) | (lags >= window.stop))
    output = convolved(free.record.inputs(filter.window), outside)
    return float(output.var()) / free.noise.total_variance
