"""Least squares whose coefficients move: each block's come from the blocks around it.

A block and its two neighbours have no say in its coefficients, so every prediction is of data that
the fit has not seen. Arrays are (times, bands), and regressors (times, bands, coefficients); each
band is a regression of its own.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gmcc_cli.signals import Array, moving_sum, padded_slice, power

_MEMORIES = 1, 4, 16, 64
"""In blocks: how far away the data counts 1/e as much."""
_VARIANCES = 1e-3, 0.03, 1.0
"""Prior variances of a coefficient. Regressors come scaled so that 1 is a wholly new path."""
_NEAREST = 2
"""The nearest block that has a say. One next door could carry the wanted signal across."""
_QUIET = 0.2
"""The quantile of a band's power that is taken for its noise floor."""


class Prior(NamedTuple):
    """How quickly the coefficients move, and how far."""

    memory: int
    variance: float


class LocalFit:
    """Each value is weighted by the inverse of the power within `reach` of it, in what is left.

    `known` marks the times that teach.
    """

    def __init__(
        self, regressors: Array, target: Array, known: Array, block: int, reach: int
    ) -> None:
        self._regressors, self._target, self._known = regressors, target, known[:, None]
        self._block, self._reach = block, reach
        floor = np.quantile(self._local_power(target)[known], _QUIET, axis=0)
        self._floor = floor + 1e-9 * power(target).mean() + 1e-30

    def best_prior(self) -> tuple[Prior, float]:
        """The one that predicts best, and the log variance that it saves on a typical value."""
        moments = self._moments(self._target)
        costs = {}
        for memory in (m for m in _MEMORIES if m <= max(len(moments) / 4, 1)):
            sums = _summed_around(moments, memory)
            for variance in _VARIANCES:
                left = self._target - self.predicted(
                    _ridge_solution(sums, variance), self._regressors
                )
                costs[Prior(memory, variance)] = self._cost(left)
        best = min(costs, key=costs.__getitem__)
        return best, self._cost(self._target) - costs[best]

    def coefficients(self, prior: Prior) -> Array:
        """The second round's weights no longer take the path's own movement for noise."""
        first = _ridge_solution(
            _summed_around(self._moments(self._target), prior.memory), prior.variance
        )
        left = self._target - self.predicted(first, self._regressors)
        return _ridge_solution(_summed_around(self._moments(left), prior.memory), prior.variance)

    def predicted(self, coefficients: Array, regressors: Array) -> Array:
        products = (self._blocks(regressors) @ coefficients)[..., 0]
        return np.asarray(products.swapaxes(1, 2).reshape(-1, products.shape[1])[: len(regressors)])

    def _local_power(self, left: Array) -> Array:
        reach = self._reach
        sums = moving_sum((power(left) * self._known).astype(float), reach, reach)
        return np.asarray(np.abs(sums) / np.maximum(moving_sum(self._known, reach, reach), 1))

    def _cost(self, left: Array) -> float:
        return float(np.log(self._local_power(left) + self._floor)[self._known[:, 0]].mean())

    def _moments(self, left: Array) -> Array:
        """Each block's weighted normal equations, with the right-hand side as the last column."""
        roots = (self._known / np.sqrt(self._local_power(left) + self._floor))[..., None]
        joined = np.concatenate([self._regressors, self._target[..., None]], 2)
        rows = self._blocks(joined * roots.astype(joined.real.dtype))
        return np.asarray(rows[..., :-1].conj().swapaxes(2, 3) @ rows)

    def _blocks(self, values: Array) -> Array:
        """(blocks, bands, times in a block, coefficients)."""
        count = -(-len(values) // self._block)
        whole = padded_slice(values, 0, count * self._block)
        return whole.reshape(count, self._block, *values.shape[1:]).swapaxes(1, 2)


def _summed_around(moments: Array, memory: int) -> Array:
    """For each block, the others' moments, fading with their distance."""
    sums = np.zeros_like(moments)
    for step in (1, -1):
        faded = moments[::step].copy()
        for shift in _doublings(min(len(faded), 8 * memory)):
            faded[shift:] += float(np.exp(-shift / memory)) * faded[:-shift]
        sums[::step][_NEAREST:] += faded[:-_NEAREST]
    return sums


def _doublings(stop: int) -> Iterator[int]:
    return (1 << k for k in range((stop - 1).bit_length()))


def _ridge_solution(sums: Array, variance: float) -> Array:
    grams, pulls = sums[..., :-1], sums[..., -1:]
    if grams.shape[-1] == 1:
        return np.asarray(pulls / (grams + 1 / variance))
    # Rounding must not outweigh the prior where the data leave a direction open.
    rounding = 8 * np.finfo(sums.dtype).eps * np.trace(grams, axis1=2, axis2=3).real
    ridge = (1 / variance + rounding)[..., None, None] * np.eye(
        grams.shape[-1], dtype=rounding.dtype
    )
    return np.asarray(np.linalg.solve(grams + ridge, pulls))
