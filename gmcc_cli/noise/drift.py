"""Noise that drifts: white noise on a random walk, a smooth trend, an AR(1) term and jumps.

An autoregression can only approximate these, and understates how far they wander over a whole
record. `kalman_innovations` gives the model and its exact likelihood, with any rows missing.
"""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gmcc_cli.core import JUMP, OBSERVE, SKIP, Measurements, kalman_innovations, kalman_scores
from gmcc_cli.noise.autoregression import whiten
from gmcc_cli.noise.model import LEVEL_VARIANCE, OUTLIER_DEVIATIONS, Noise
from gmcc_cli.signals import Array, deviation, power, zero_filled

_HYPERPARAMETER_PENALTY = 4.0
"""The Occam factor of a variance that could lie anywhere within several decades."""
_JUMP_PENALTY = OUTLIER_DEVIATIONS**2
"""A jump is taken to be as rare as an outlier."""
_LARGEST_RATIO = 1e9
"""The most that a variance may exceed the white noise's, or the covariance loses its digits."""
_LEAST_ROWS = 16
_HOPELESS_PER_ROW = 0.5
"""A coarse search that trails the autoregression by this much deviance a row is not refined."""


class Drift(NamedTuple):
    """The variance of each term over the white noise's, or 0 for a term that is absent."""

    walk: float = 0.0
    trend: float = 0.0
    colour: float = 0.0
    memory: float = 1.0
    """The AR(1) term's time constant, in rows."""
    has_jumps: bool = False

    def parameters(self, level: float, rows: int) -> list[float]:
        """For `kalman_innovations`. A trend starts with an unknown slope."""
        slope, pole = level / rows**2 * bool(self.trend), math.exp(-1 / self.memory)
        return [self.walk, self.trend, self.colour, pole, level, slope, level * self.has_jumps]

    def penalty(self, jumps: int) -> float:
        count = bool(self.walk) + bool(self.trend) + 2 * bool(self.colour) + 2 * self.has_jumps
        return _HYPERPARAMETER_PENALTY * count + _JUMP_PENALTY * jumps * self.has_jumps

    def scaled(self, factor: float, *names: str) -> "Drift":
        return self._replace(**{name: getattr(self, name) * factor for name in names})


@dataclass(frozen=True, eq=False, kw_only=True)
class DriftNoise(Noise):
    """A `Noise` whose `whitener` is followed by a Kalman filter, which varies with time."""

    drift: Drift
    measurements: Measurements
    parameters: Array
    log_determinant: float
    autoregression: Noise
    """The best time-invariant model of the same residual."""

    @classmethod
    def on(
        cls,
        noise: Noise,
        autoregression: Noise,
        drift: Drift,
        rows: Measurements,
        parameters: Array,
        spreads: Array,
    ) -> "DriftNoise":
        """`noise` holds the Kalman filter's innovations, and `spreads` their variances."""
        shared = {field.name: getattr(noise, field.name) for field in fields(Noise)}
        log_determinant = float(np.log(spreads) @ noise.known)
        return cls(
            **shared,
            drift=drift,
            measurements=rows,
            parameters=parameters,
            log_determinant=log_determinant,
            autoregression=autoregression,
        )

    @property
    def is_white(self) -> bool:
        return False

    @property
    def invariant(self) -> Noise:
        return self.autoregression

    @cached_property
    def deviance(self) -> float:
        penalty = self.drift.penalty(int(np.count_nonzero(self.measurements.events == JUMP)))
        return self._steady_deviance + self.log_determinant + penalty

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
        return innovations(whiten(signal, self.whitener), self.measurements, self.parameters)[0]


def with_drift(residual: Array, autoregression: Noise, start: Noise | None = None) -> Noise:
    """The likeliest of an autoregression, drift in white noise, and drift under the autoregression.

    The search begins at the drift of `start`, the noise in a similar residual.
    """
    if np.count_nonzero(autoregression.known) < _LEAST_ROWS:
        return autoregression
    first = start.drift if isinstance(start, DriftNoise) else Drift()
    is_under = start is not None and start.order > 0
    noises = [
        autoregression,
        _in_white_noise(residual, autoregression, Drift() if is_under else first),
        _under_autoregression(autoregression, first if is_under else Drift()),
    ]
    return min(filter(None, noises), key=lambda noise: noise.criterion)


def innovations(signal: Array, rows: Measurements, parameters: Array) -> tuple[Array, Array]:
    """`kalman_innovations` of a real or complex signal, or of each of its columns."""
    if signal.size == 0:
        return signal, signal
    columns = np.ascontiguousarray(signal).reshape(len(signal), -1)
    whitened, variances = kalman_innovations(columns.view(float), rows, parameters)
    return whitened.view(signal.dtype).reshape(signal.shape), variances


def _in_white_noise(residual: Array, rival: Noise, drift: Drift) -> Noise | None:
    known, values, least = ~np.isnan(residual), zero_filled(residual), rival.least_variance
    events, roughness = _first_events(values, known, least)
    level, steady = min(LEVEL_VARIANCE / roughness, _LARGEST_RATIO), np.ones(len(values))
    search = _Search(values, Measurements(events, steady), level, least)
    drift = search.with_best_terms(drift)
    skipped = np.count_nonzero(known & (events == SKIP)) * np.log(roughness)
    if search.deviances[drift] + skipped > rival.deviance + _HOPELESS_PER_ROW * len(values):
        return None
    if (drift := search.refined(drift)).penalty(0) == 0:
        return None

    parameters = np.array(drift.parameters(level, len(values)))
    events = events if drift.has_jumps else np.minimum(events, OBSERVE)
    outliers, smooth = _outliers(values, known, events, parameters, search.variances[drift])
    events = np.where(known & ~outliers, np.maximum(events, OBSERVE), SKIP).astype(np.int8)
    errors, spreads = innovations(values, Measurements(events, steady), parameters)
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
    return DriftNoise.on(white, rival, drift, Measurements(events, steady), parameters, spreads)


def _under_autoregression(noise: Noise, drift: Drift) -> Noise | None:
    """What is left of a trend in the whitened noise, as when hum or pulses take all its order."""
    is_sound = noise.known & (noise.sizes < OUTLIER_DEVIATIONS**2)
    if noise.order == 0 or noise.cells or not is_sound.any():
        return None
    weights, starts = (
        is_sound / noise.variances,
        np.arange(0, len(is_sound), -(-len(is_sound) // 16)),
    )
    sums, totals = (np.add.reduceat(values, starts) for values in (weights * noise.errors, weights))
    if (power(sums) / (totals + 1e-300)).mean() < 2:
        return None
    rows = Measurements(is_sound.astype(np.int8), noise.variances / noise.typical_variance)
    level = min(
        1 + LEVEL_VARIANCE * abs(noise.whitener.sum()) ** 2 / noise.typical_variance, _LARGEST_RATIO
    )
    search = _Search(noise.errors, rows, level, noise.least_variance)
    if (drift := search.with_best_terms(drift, has_colour=False)).penalty(0) == 0:
        return None
    parameters = np.array(drift.parameters(level, len(is_sound)))
    errors, spreads = innovations(noise.errors, rows, parameters)
    share = min(search.variances[drift] / noise.typical_variance, 1)
    left = replace(
        noise,
        errors=errors * noise.known,
        variances=noise.variances * share,
        typical_variance=noise.typical_variance * share,
    )
    return DriftNoise.on(left, noise, drift, rows, parameters, spreads)


class _Search:
    """Finds the drift of greatest likelihood, with the white noise's variance concentrated out."""

    def __init__(
        self, values: Array, rows: Measurements, level: float, least_variance: float
    ) -> None:
        self._parts = [values.real, values.imag] if np.iscomplexobj(values) else [values]
        self._rows, self._level, self._least, events = rows, level, least_variance, rows.events
        self._count = int(np.count_nonzero(events != SKIP))
        self._jumps = int(np.count_nonzero(events == JUMP))
        self.deviances, self.variances = dict[Drift, float](), dict[Drift, float]()

    def with_best_terms(self, drift: Drift, *, has_colour: bool = True) -> Drift:
        """Tries each absent term at time scales from a row to the record, and adds the best."""
        rows = len(self._rows.events)
        scales = np.geomspace(1, rows, max(round(math.log(rows, 5)), 2)).tolist()
        for _ in range(3):
            trials = [drift, drift._replace(has_jumps=not drift.has_jumps and self._jumps > 0)]
            if not drift.walk:
                trials += [drift._replace(walk=10 / scale**2) for scale in scales]
            if not drift.trend:
                trials += [drift._replace(trend=0.1 / scale**4) for scale in scales]
            if has_colour and not drift.colour and drift != Drift():
                trials += [drift._replace(colour=1.0, memory=scale * 2) for scale in scales[:3]]
            if (best := self._best(trials)) == drift:
                break
            drift = self._descended(best, 4.0)
        return drift

    def refined(self, drift: Drift) -> Drift:
        return self._descended(drift, 1.6)

    def _descended(self, drift: Drift, factor: float) -> Drift:
        """A pattern search, whose moves multiply the variances by this factor or remove one."""
        for _ in range(12):
            terms = [name for name in ("walk", "trend", "colour") if getattr(drift, name)]
            moves = {(name,) for name in terms} | {tuple(terms)}
            moves |= {("memory",), ("memory", "colour")} if drift.colour else set()
            trials = [
                drift.scaled(f, *names) for names in sorted(moves) for f in (factor, 1 / factor)
            ]
            trials += [drift.scaled(0, name) for name in terms]
            best = self._best([drift, *(t for t in trials if max(t[:3]) < 1e3 and t.memory > 0.2)])
            if self.deviances[best] > self.deviances[drift] - 0.3:
                return best
            drift = best
        return drift

    def _best(self, trials: list[Drift]) -> Drift:
        if new := [drift for drift in trials if drift not in self.deviances]:
            table = np.array(
                [drift.parameters(self._level, len(self._rows.events)) for drift in new]
            ).T
            scores = [kalman_scores(part, self._rows, table) for part in self._parts]
            squares = sum(score[0] for score in scores)
            variances = np.maximum(squares / self._count, self._least)
            deviances = self._count * np.log(variances) + self._count + scores[0][1]
            for drift, deviance, variance in zip(new, deviances, variances, strict=True):
                self.deviances[drift] = deviance + drift.penalty(self._jumps)
                self.variances[drift] = variance
        return min(trials, key=self.deviances.__getitem__)


def _first_events(values: Array, known: Array, least_variance: float) -> tuple[Array, float]:
    """Outliers and jumps by a running median of five, and the variance of the white noise."""
    rows = np.flatnonzero(known)
    seen = values[rows]
    changes = np.diff(seen, prepend=seen[0])
    variance = max(deviation(changes) ** 2 / 2, least_variance)
    windows = sliding_window_view(np.pad(seen, 2, "reflect"), 5)
    medians = np.sort(windows)[:, 2]  # Complex values sort by their real part.
    is_spike = power(seen - medians) > OUTLIER_DEVIATIONS**2 * variance
    events = np.zeros(len(values), np.int8)
    events[rows[~is_spike]] = OBSERVE
    rows, seen, medians = rows[~is_spike], seen[~is_spike], medians[~is_spike]
    steps = np.minimum(power(np.diff(seen)), 4 * power(np.diff(medians)))
    events[rows[1:][steps > 2 * OUTLIER_DEVIATIONS**2 * variance]] = JUMP
    return events, variance


def _outliers(
    values: Array, known: Array, events: Array, parameters: Array, variance: float
) -> tuple[Array, Array]:
    """Marks the samples that neither side predicts, and replaces them and the missing ones."""
    reversed_events = np.minimum(events, OBSERVE)[::-1].copy()
    before_jumps = np.flatnonzero(events != SKIP)[:-1][events[events != SKIP][1:] == JUMP]
    reversed_events[len(events) - 1 - before_jumps] = JUMP
    steady = np.ones(len(events))
    forward = innovations(values, Measurements(events, steady), parameters)
    backward = [
        each[::-1]
        for each in innovations(values[::-1], Measurements(reversed_events, steady), parameters)
    ]
    errors, spreads = np.array([forward[0], backward[0]]), np.array([forward[1], backward[1]])
    precisions = 1 / np.maximum(spreads - 1, 1e-9)
    total = precisions.sum(0)
    surprise = (errors * np.sqrt(spreads) * precisions).sum(0) / total
    limit = OUTLIER_DEVIATIONS**2 * variance
    outliers = known & (power(surprise) > limit * (1 + 1 / total))
    outliers &= (power(errors) * spreads).min(0) > limit / 2
    return outliers, np.where(outliers | ~known, values - surprise, values)
