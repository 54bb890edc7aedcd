"""The adaptive filters of a line enhancer, which predict a signal from its past.

No one length and step suits both a gliding tone and a steady whistle under speech. So several
filters run side by side, and their outputs are averaged with weights that follow their recent
errors: a convex combination of adaptive filters.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gmcc_cli.core import FixedFilter, Settings, adaptive_filter
from gmcc_cli.signals import Array, padded_slice, power, spans

BLOCK = 64
"""The rows that share one set of combination weights."""
_NORMALIZED_FILTERS = ((64, 0.25), (256, 0.06), (1024, 0.015), (4096, 0.003), (4096, 0.001))
"""The taps and step of each normalized filter, from the quickest to the most selective."""
_RECURSIVE_TAPS = 32
"""The taps of the RLS filter, which learns a weak tone beside a strong one, or coloured noise.

It is left out at lags beyond its length, where it extrapolates badly.
"""
_MOST_STEP_BY_LAG = 4
"""A step above this over the lag would follow changes that are over before they can be used."""
_MEMORY_LAGS, _MEMORY_BLOCKS = 32, (16, 1024)
"""The errors that set the combination weights reach back so many lags, within these limits."""
_TEMPERING = 0.25
"""A factor on the log likelihood, since neighbouring errors are not independent."""


class Delayed:
    """A delay line of `lag` rows, which starts with zeros."""

    def __init__(self, lag: int, dtype: np.dtype) -> None:
        self._line = np.zeros(lag, dtype)

    def process(self, values: Array) -> Array:
        joined = np.concatenate([self._line, values])
        self._line = joined[len(values) :]
        return joined[: len(values)]


class _DelayedUpdateFilter:
    """An adaptive filter whose weights, like its regressors, are at least `lag` rows old.

    Weights that had learned from the last few rows would predict speech as well as tones.
    """

    def __init__(self, settings: Settings, taps: int, lag: int, dtype: np.dtype) -> None:
        self._filter = adaptive_filter(settings, taps, 1, dtype)
        self._frozen = FixedFilter(taps, 1, dtype) if lag > 1 else None
        self._x, self._d = Delayed(lag - 1, dtype), Delayed(lag - 1, dtype)
        self._block = max(taps // 4, lag // 2, BLOCK)

    def process(self, x: Array, d: Array) -> Array:
        if self._frozen is None:
            return self._filter.process(x, d)
        output, late_x, late_d = (
            np.empty_like(d),
            self._x.process(x[:, 0])[:, None],
            self._d.process(d),
        )
        for span in spans(len(d), self._block):
            self._frozen.start_from(self._filter.weights)
            output[span] = self._frozen.process(x[span], d[span])
            self._filter.process(late_x[span], late_d[span])
        return output


class Combination:
    """Predicts `d` from `x`, which is its past. Each call but the last takes whole blocks."""

    def __init__(self, settings: Settings, lag: int, dtype: np.dtype) -> None:
        self._filters = [
            _DelayedUpdateFilter(*each, lag, dtype) for each in _members(settings, lag)
        ]
        self._late = 1 + -(-(lag - 1) // BLOCK)
        self._memory = int(np.clip(_MEMORY_LAGS * lag // BLOCK, *_MEMORY_BLOCKS))
        self._losses = np.zeros((self._late + self._memory - 1, 1 + len(self._filters)))

    def process(self, x: Array, d: Array) -> Array:
        outputs = np.column_stack(
            [np.zeros_like(d), *(each.process(x, d) for each in self._filters)]
        )
        kept = len(self._losses)
        losses = np.vstack([self._losses, block_losses(d[:, None] - outputs)])
        self._losses = losses[-kept:]
        totals = sliding_window_view(losses[: -self._late], self._memory, 0).sum(2) + 1e-300
        weights = (totals.min(1, keepdims=True) / totals) ** (_TEMPERING * BLOCK * self._memory / 2)
        weights /= weights.sum(1, keepdims=True)
        return np.asarray((outputs * np.repeat(weights, BLOCK, 0)[: len(d)]).sum(1))


def block_losses(errors: Array) -> Array:
    """The sum of squares in each block of (rows, filters), ignoring NaN."""
    squares = padded_slice(power(errors), 0, -(-len(errors) // BLOCK) * BLOCK)
    return np.asarray(np.nansum(squares.reshape(-1, BLOCK, errors.shape[1]), 1))


def _members(settings: Settings, lag: int) -> list[tuple[Settings, int]]:
    """The settings and taps of each filter. Given taps replace the defaults."""
    most_step = max(_MOST_STEP_BY_LAG / lag, _NORMALIZED_FILTERS[-2][1])
    members = [
        (replace(settings, algorithm="normalized", eta=step), settings.taps or taps)
        for taps, step in _NORMALIZED_FILTERS
        if step <= most_step
    ]
    if lag <= _RECURSIVE_TAPS:
        taps = min(settings.taps or _RECURSIVE_TAPS, _RECURSIVE_TAPS)
        members.append((replace(settings, algorithm="recursive"), taps))
    return members
