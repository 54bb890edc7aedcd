"""A stream's latest rows, on which plans are tried."""

from typing import NamedTuple

import numpy as np

from gmcc_cli.lti import Plan, Window, convolved, lined_up, source_time
from gmcc_cli.signals import (
    Array,
    frequencies,
    power_of_two,
    spectrum,
    waveform,
)

PART = 256
"""Rows that share one level of noise."""


class Fitted(NamedTuple):
    """A plan, and the weights on its lags, or None if they are still to be learned."""

    plan: Plan
    weights: Array | None


class Rows(NamedTuple):
    """Rows of a stream: `d` from row `start` and `x` from row `origin`. Both end together."""

    x: Array
    origin: int
    d: Array
    start: int

    @property
    def stop(self) -> int:
        return self.start + len(self.d)

    @property
    def inputs(self) -> Array:
        """The input on the rows of `d`."""
        return self.x[self.start - self.origin :]

    def last(self, count: int) -> "Rows":
        return self._replace(d=self.d[-count:], start=max(self.stop - count, self.start))

    def lined_up(self, plan: Plan) -> tuple[Array, Array]:
        """The input with its history, and `d`, as the plan's filter sees them."""
        taps = plan.window.taps
        d = np.concatenate([np.full(taps - 1, np.nan), self.d])
        x, d = lined_up(plan, self.x, self.origin, d, self.start - taps + 1)
        d[max(len(d) + min(plan.window.delay, 0), 0) :] = np.nan  # Their input is yet to come.
        return x, d[taps - 1 :]

    def through(self, plan: Plan, weights: Array) -> tuple[Array, Array]:
        """The output of fixed weights and its errors, both less the plan's offset and carrier."""
        x, d = self.lined_up(plan)
        output = convolved(x, weights)
        return output, d - output


def levels(errors: Array) -> Array:
    """The median absolute deviation of the errors in each part; NaN where many are missing."""
    parts = errors[len(errors) % PART :].reshape(-1, PART)
    middles = np.sort(parts.real)[:, PART // 2, None]
    return np.asarray(np.sort(np.abs(parts - middles))[:, PART // 2])


def decibels_gained(before: Array, after: Array) -> float:
    """The fall in level, averaged over the parts so that no click or loud stretch dominates."""
    ratios = levels(before) / levels(after)
    ratios = ratios[(ratios > 0) & (ratios < np.inf)]
    return float(20 * np.log10(ratios).mean()) if len(ratios) else 0.0


def on_lags(fitted: Fitted, window: Window) -> Fitted:
    plan, weights = fitted
    if weights is not None:
        weights = plan.window.carry(weights, window)
    return Fitted(plan._replace(window=window), weights)


def at_rates(fitted: Fitted, drift_ppm: float, carrier: float, row: float) -> Fitted:
    """The plan with a new drift and carrier, and the same response at this row of the input."""
    plan, weights = fitted
    before, after = (row / float(source_time(1, ppm)) for ppm in (plan.drift_ppm, drift_ppm))
    whole, (delay, taps) = round(before - after), plan.window
    if weights is not None and before != after:
        size = power_of_two(2 * taps + 2)
        bins = spectrum(weights, size, 1)
        turns = frequencies(bins.shape[1], size) * (before - after - whole)
        weights = waveform(bins * np.exp(-2j * np.pi * turns), size, 1)[:, :taps]
    if weights is not None and carrier != plan.carrier:
        weights = weights * np.exp(2j * np.pi * (plan.carrier - carrier) * (before + delay))
    window = Window(delay + whole, taps)
    return Fitted(plan._replace(window=window, drift_ppm=drift_ppm, carrier=carrier), weights)
