"""The state of a model search: the fits so far, and the tests that end it early."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gmcc_cli.fit.data import Record
from gmcc_cli.fit.fir.short import most_taps
from gmcc_cli.fit.irls import Filter, Fit
from gmcc_cli.fit.rational.scan import strongest_tap
from gmcc_cli.fit.rational.stepwise import MOST_ORDER
from gmcc_cli.fit.weighting import Weighting
from gmcc_cli.lti import modes_in

CLOSE = 30.0
"""A first round that trails the best fit by less than this in the criterion may yet overtake it."""
SPARE_TAPS = 16
"""The most taps that a numerator may have beyond those of a proper transfer function."""
_FAINT_TAP = 8.0
"""A fall in the deviance that is worth a closer look, though not yet significant."""
_MODAL_TAPS = 256
"""The taps around the strongest that show whether a few poles could replace them all."""


class Candidate(NamedTuple):
    """A filter to start from, the weights for its first round, and the most rounds to take."""

    filter: Filter
    weighting: Weighting
    rounds: int = 4


@dataclass
class Search:
    """What has been fitted so far. The selector adds each fit before it asks for the next."""

    null: Fit
    """The null model, which has no filter."""
    long: Fit | None
    """The long FIR, on the same rows."""
    fits: list[Fit] = field(default_factory=list)

    @property
    def record(self) -> Record:
        return self.null.record

    @property
    def is_finished(self) -> bool:
        """Whether a few taps leave white noise, in which no further tap or pole shows."""
        if not self.fits or self.record.poles is not None or self.record.is_slow:
            return False
        fit = self.fits[-1]
        if not (self.long and fit.noise.is_white):
            return False
        if self.is_high_order_fir:  # Go on if half the taps were dropped, as for a periodic input.
            return 2 * fit.filter.window.taps > self.long.filter.window.taps
        if fit.criterion >= self.long.criterion:
            return False
        if fit.filter.window.taps > SPARE_TAPS or (fit.is_noiseless and fit.noise.is_outlier.any()):
            return False
        return not has_correlated_residual(fit)

    @cached_property
    def is_high_order_fir(self) -> bool:
        """Whether the long FIR clearly explains a fast signal, and no few poles match it."""
        long, record = self.long, self.record
        if not long or record.is_slow or long.filter.window.taps > most_taps(record):
            return False
        return long.criterion < self.null.criterion - CLOSE and not has_few_modes(long.filter)

    @property
    def is_small(self) -> bool:
        """Whether every candidate costs too little to be worth ruling out."""
        return bool(self.record.length * self.record.x.shape[1] <= 1200)

    def of_kind(self, kind: type) -> list[Fit]:
        return [fit for fit in self.fits if isinstance(fit.filter, kind)]


def has_correlated_residual(fit: Fit) -> bool:
    """Whether some input, at some lag and through a fast or a slow pole, matches the residual."""
    weighting, poles = fit.invariant_weighting, np.array([0, 0.9, 0.997])
    taps = (strongest_tap(fit.record, weighting, k, poles) for k in range(fit.record.x.shape[1]))
    return any(tap.deviance_drop >= _FAINT_TAP for tap in taps)


def has_few_modes(filter: Filter) -> bool:
    """Whether a few poles could replace these taps, by the rank of their Hankel matrix."""
    first = max(filter.peak_lag - filter.window.delay - _MODAL_TAPS // 2, 0)
    lags = np.s_[:, first : first + _MODAL_TAPS]
    weights, error = filter.weights[lags], filter.uncertainty().of_taps[lags].sum() ** 0.5
    most = np.clip(weights.shape[1] / 5, 4, 2 * MOST_ORDER)
    return bool(modes_in(weights, error) <= most)
