"""The hyperparameters of drifting noise, and the search for their likeliest values."""

import math
from typing import NamedTuple

import numpy as np

from gmcc_cli.core import JUMP, SKIP, Measurements, kalman_scores
from gmcc_cli.noise.model import OUTLIER_DEVIATIONS
from gmcc_cli.signals import Array

_HYPERPARAMETER_PENALTY = 4.0
"""The Occam factor of a variance that could lie anywhere within several decades."""
_JUMP_PENALTY = OUTLIER_DEVIATIONS**2
"""A jump is taken to be as rare as an outlier."""


class Drift(NamedTuple):
    """The variance of each term over the white noise's, or 0 for a term that is absent."""

    walk: float = 0.0
    trend: float = 0.0
    colour: float = 0.0
    memory: float = 1.0
    """The AR(1) term's time constant, in rows."""
    has_jumps: bool = False

    def parameters(self, level: float, rows: int) -> list[float]:
        """The parameters for `KalmanFilter`. A trend starts with an unknown slope."""
        slope, pole = level / rows**2 * bool(self.trend), math.exp(-1 / self.memory)
        return [self.walk, self.trend, self.colour, pole, level, slope, level * self.has_jumps]

    def penalty(self, jumps: int) -> float:
        count = bool(self.walk) + bool(self.trend) + 2 * bool(self.colour) + 2 * self.has_jumps
        return _HYPERPARAMETER_PENALTY * count + _JUMP_PENALTY * jumps * self.has_jumps

    def scaled(self, factor: float, *names: str) -> "Drift":
        return self._replace(**{name: getattr(self, name) * factor for name in names})


class DriftSearch:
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
        scales = np.geomspace(1, rows, max(round(math.log(rows, 4)), 2)).tolist()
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
            if drift.colour:  # A slow AR(1) term is all but a random walk.
                walk = drift._replace(walk=drift.walk + 2 * drift.colour / drift.memory, colour=0)
                trials += [walk, walk._replace(trend=0)]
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
