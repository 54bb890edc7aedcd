"""Noise that drifts: white noise on a random walk, a smooth trend, an AR(1) term and jumps.

An autoregression can only approximate these, and understates how far they wander over a whole
record. `KalmanFilter` gives the model and its exact likelihood, with any rows missing.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from gmcc_cli.core import JUMP, OBSERVE, SKIP, KalmanFilter, Measurements
from gmcc_cli.noise.autoregression import whiten
from gmcc_cli.noise.drift_search import Drift, DriftSearch
from gmcc_cli.noise.model import LEVEL_VARIANCE, OUTLIER_DEVIATIONS, Noise
from gmcc_cli.signals import Array, deviation, power, zero_filled

_LARGEST_RATIO = 1e9
"""The most that a variance may exceed the white noise's, or the covariance loses its digits."""
_LEAST_ROWS = 16
_HOPELESS_PER_ROW = 0.5
"""A coarse search that trails the autoregression by this much deviance a row is not refined."""


@dataclass(frozen=True, eq=False, kw_only=True)
class DriftNoise(Noise):
    """A `Noise` whose `whitener` is followed by a Kalman filter, which varies with time."""

    drift: Drift
    kalman: KalmanFilter
    autoregression: Noise
    """The best time-invariant model of the same residual."""

    @classmethod
    def on(
        cls, noise: Noise, autoregression: Noise, drift: Drift, kalman: KalmanFilter
    ) -> "DriftNoise":
        """The drifting form of a `noise` whose errors are the Kalman filter's innovations."""
        shared = {field.name: getattr(noise, field.name) for field in fields(Noise)}
        return cls(**shared, drift=drift, kalman=kalman, autoregression=autoregression)

    @property
    def is_white(self) -> bool:
        return False

    @property
    def invariant(self) -> Noise:
        return self.autoregression

    @cached_property
    def deviance(self) -> float:
        penalty = self.drift.penalty(int(np.count_nonzero(self.kalman.events == JUMP)))
        return self._steady_deviance + float(np.log(self.kalman.variances) @ self.known) + penalty

    @property
    def offset_penalty(self) -> float:
        """The first level is the offset, and `deviance` has its Occam factor."""
        return 0.0

    @property
    def cells(self) -> None:
        return None

    @cached_property
    def innovations(self) -> Array:
        return np.asarray(self.errors * ~self.is_outlier)

    def whiten(self, signal: Array) -> Array:
        return self.kalman.whiten(whiten(signal, self.whitener))


def with_drift(residual: Array, autoregression: Noise, start: Noise | None = None) -> Noise:
    """The likeliest of an autoregression, drift in white noise, and drift under the autoregression.

    The search begins at the drift of `start`, the noise in a similar residual.
    """
    if np.count_nonzero(autoregression.known) < _LEAST_ROWS:
        return autoregression
    first = start.drift if isinstance(start, DriftNoise) else Drift()
    if autoregression.order == 0 and not _wanders(autoregression):
        return autoregression
    is_under = start is not None and start.order > 0
    noises = [
        autoregression,
        _in_white_noise(residual, autoregression, Drift() if is_under else first),
        _under_autoregression(autoregression, first if is_under else Drift()),
    ]
    return min(filter(None, noises), key=lambda noise: noise.criterion)


def _wanders(noise: Noise) -> bool:
    """Whether the whitened noise's means over 16 parts vary twice as much as by chance."""
    weights = noise.inliers() / noise.variances
    starts = np.arange(0, len(weights), -(-len(weights) // 16))
    sums, totals = (np.add.reduceat(values, starts) for values in (weights * noise.errors, weights))
    return bool((power(sums) / (totals + 1e-300)).mean() >= 2)


def _in_white_noise(residual: Array, rival: Noise, drift: Drift) -> Noise | None:
    known, values, least = ~np.isnan(residual), zero_filled(residual), rival.least_variance
    events, roughness = _first_events(values, known, least)
    level, steady = min(LEVEL_VARIANCE / roughness, _LARGEST_RATIO), np.ones(len(values))
    search = DriftSearch(values, Measurements(events, steady), level, least)
    drift = search.with_best_terms(drift)
    skipped = np.count_nonzero(known & (events == SKIP)) * np.log(roughness)
    if search.deviances[drift] + skipped > rival.deviance + _HOPELESS_PER_ROW * len(values):
        return None
    if (drift := search.refined(drift)).penalty(0) == 0:
        return None

    parameters = np.array(drift.parameters(level, len(values)))
    events = events if drift.has_jumps else np.minimum(events, OBSERVE)
    events, smooth = _final_events(values, known, events, parameters, search.variances[drift])
    outliers = known & (events == SKIP)
    kalman = KalmanFilter(Measurements(events, steady), parameters)
    errors = kalman.whiten(values)
    variance = max(float(power(errors[events != SKIP]).mean()), least)
    white = Noise(
        np.ones(1),
        steady * variance,
        variance,
        least,
        smooth,
        errors * known,
        known,
        outliers,
        True,
    )
    return DriftNoise.on(white, rival, drift, kalman)


def _under_autoregression(noise: Noise, drift: Drift) -> Noise | None:
    """What is left of a trend in the whitened noise, as when hum or pulses take all its order."""
    if noise.order == 0 or noise.cells or not _wanders(noise):
        return None
    rows = Measurements(noise.inliers().astype(np.int8), noise.variances / noise.typical_variance)
    level = min(
        1 + LEVEL_VARIANCE * abs(noise.whitener.sum()) ** 2 / noise.typical_variance, _LARGEST_RATIO
    )
    search = DriftSearch(noise.errors, rows, level, noise.least_variance)
    if (drift := search.with_best_terms(drift, has_colour=False)).penalty(0) == 0:
        return None
    kalman = KalmanFilter(rows, np.array(drift.parameters(level, len(noise.errors))))
    share = min(search.variances[drift] / noise.typical_variance, 1)
    left = replace(
        noise,
        errors=kalman.whiten(noise.errors) * noise.known,
        variances=noise.variances * share,
        typical_variance=noise.typical_variance * share,
    )
    return DriftNoise.on(left, noise, drift, kalman)


def _first_events(values: Array, known: Array, least_variance: float) -> tuple[Array, float]:
    """Outliers and jumps by a running median of five, and the variance of the white noise."""
    rows = np.flatnonzero(known)
    seen = values[rows]
    changes = np.diff(seen, prepend=seen[0])
    variance = max(deviation(changes) ** 2 / 2, least_variance)
    medians = _medians_of_five(seen)
    is_spike = power(seen - medians) > OUTLIER_DEVIATIONS**2 * variance
    events = np.zeros(len(values), np.int8)
    events[rows[~is_spike]] = OBSERVE
    rows, seen, medians = rows[~is_spike], seen[~is_spike], medians[~is_spike]
    steps = np.minimum(power(np.diff(seen)), 4 * power(np.diff(medians)))
    events[rows[1:][steps > 2 * OUTLIER_DEVIATIONS**2 * variance]] = JUMP
    return events, variance


def _medians_of_five(values: Array) -> Array:
    """The running median, by a sorting network. Complex values are ordered by their real part."""
    edged = np.concatenate([values[2:0:-1], values, values[-2:-4:-1]])
    lows, highs = np.minimum(edged[:-1], edged[1:]), np.maximum(edged[:-1], edged[1:])
    one, other = np.maximum(lows[:-3], lows[3:]), np.minimum(highs[:-3], highs[3:])
    return np.asarray(
        np.maximum(np.minimum(one, other), np.minimum(np.maximum(one, other), values))
    )


def _final_events(
    values: Array, known: Array, events: Array, parameters: Array, variance: float
) -> tuple[Array, Array]:
    """Skips the samples that neither side predicts, and gives the values with those replaced."""
    reversed_events = np.minimum(events, OBSERVE)[::-1].copy()
    before_jumps = np.flatnonzero(events != SKIP)[:-1][events[events != SKIP][1:] == JUMP]
    reversed_events[len(events) - 1 - before_jumps] = JUMP
    steady = np.ones(len(events))
    forward = KalmanFilter(Measurements(events, steady), parameters)
    backward = KalmanFilter(Measurements(reversed_events, steady), parameters)
    errors = np.array([forward.whiten(values), backward.whiten(values[::-1])[::-1]])
    spreads = np.array([forward.variances, backward.variances[::-1]])
    precisions = 1 / np.maximum(spreads - 1, 1e-9)
    total = precisions.sum(0)
    smoothed_errors = (errors * np.sqrt(spreads) * precisions).sum(0) / total
    limit = OUTLIER_DEVIATIONS**2 * variance
    outliers = known & (power(smoothed_errors) > limit * (1 + 1 / total))
    outliers &= (power(errors) * spreads).min(0) > limit / 2
    if JUMP in events:  # Beside a jump, it is not known which side a skipped sample is on.
        is_doubtful = (events == SKIP) & (
            (power(errors) * spreads).max(0) > 4 * limit * spreads.min(0)
        )
        outliers |= known & is_doubtful
    events = np.where(known & ~outliers, np.maximum(events, OBSERVE), SKIP).astype(np.int8)
    return events, np.where(outliers | ~known, values - smoothed_errors, values)
