"""Locally weighted ridge regression: each block's coefficients come from the blocks around it.

A block and its two neighbours are left out of its own fit, so every prediction is cross-validated.
Arrays are (times, bands), and regressors (times, bands, coefficients); each band is a separate
regression.
"""

from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gmcc_cli.core import divided, ridge_solutions
from gmcc_cli.signals import Array, moving_sum, power

_MEMORIES = 1, 4, 16, 64
"""Time constants of the exponential window, in blocks."""
_VARIANCES = 1e-3, 0.03, 1.0
"""Prior variances of a coefficient. Regressors are scaled so that 1 is a wholly new path."""
_NEAREST = 2
"""The nearest block that is used. The wanted signal in an adjacent one is correlated."""
_FLOOR_QUANTILE = 0.2
"""The quantile of a band's power that is taken as its noise floor."""


class Prior(NamedTuple):
    """How quickly the coefficients change, and by how much."""

    memory: int
    variance: float


class LocalFit:
    """A local regression, weighted by the inverse of the residual's power within `reach`.

    Only the `known` times are fitted. A saving is the mean fall in the residual's log variance.
    """

    def __init__(
        self, regressors: Array, target: Array, known: Array, block: int, reach: int
    ) -> None:
        self._target, self._known, self._block, self._reach = target, known[:, None], block, reach
        self._columns = self._blocks(regressors, target[..., None])
        self._counts = np.maximum(moving_sum(self._known, reach, reach), 1)
        self._power = self._local_power(target)
        quiet = np.sort(self._power[known][::reach], 0)
        floor = quiet[int(_FLOOR_QUANTILE * len(quiet))]
        self._floor = floor + 1e-9 * power(target).mean() + 1e-30
        self._moments = self._weighted_moments(self._power)

    @cached_property
    def best(self) -> tuple[Prior, float]:
        """The prior that predicts best, and its saving. The memory is chosen first."""
        sums = cache(lambda memory: _summed_around(self._moments, memory))
        saving = cache(lambda prior: self._saving(sums(prior.memory), prior.variance))
        memories = [m for m in _MEMORIES if m <= max(len(self._moments) / 4, 1)]
        best = max((Prior(memory, _VARIANCES[1]) for memory in memories), key=saving)
        best = max((Prior(best.memory, variance) for variance in _VARIANCES), key=saving)
        if best.variance != _VARIANCES[1]:
            best = max((Prior(memory, best.variance) for memory in memories), key=saving)
        return best, saving(best)

    def piecewise_saving(self, breaks: Array) -> float:
        """The saving of coefficients that change only at these times.

        The times are rough, so each segment is fitted to its middle three quarters.
        """
        edges = [0, *np.rint(breaks / self._block).astype(int).clip(0), len(self._moments)]
        sums = self._moments.copy()
        for start, stop in pairwise(edges):
            own = sums[start:stop]
            own[: len(own) // 8] = own[len(own) - len(own) // 8 :] = 0
            own[:] = own.sum(0) - moving_sum(own, _NEAREST - 1, _NEAREST - 1)
        return max(self._saving(sums, variance) for variance in _VARIANCES[1:])

    def coefficients(self, prior: Prior) -> Array:
        """Each block's coefficients, fitted twice since the first weights count change as noise."""
        first = ridge_solutions(_summed_around(self._moments, prior.memory), 1 / prior.variance)
        residual = self._target - self.predicted(first)
        moments = self._weighted_moments(self._local_power(residual))
        return ridge_solutions(_summed_around(moments, prior.memory), 1 / prior.variance)

    def predicted(self, coefficients: Array, regressors: Array | None = None) -> Array:
        """The output for other regressors of the same shape, or by default for its own."""
        blocks = self._columns[..., :-1] if regressors is None else self._blocks(regressors)
        products = np.einsum("ntbk,nbk->ntb", blocks, coefficients)
        return np.asarray(products.reshape(-1, products.shape[2])[: len(self._target)])

    def _local_power(self, residual: Array, step: int = 1) -> Array:
        squares = (power(residual) * self._known).astype(float, copy=False)
        return np.asarray(
            np.abs(moving_sum(squares, self._reach, self._reach)[::step]) / self._counts[::step]
        )

    def _saving(self, sums: Array, variance: float) -> float:
        step, coefficients = max(self._reach // 2, 1), ridge_solutions(sums, 1 / variance)
        after = self._local_power(self._target - self.predicted(coefficients), step)
        ratios = (self._power[::step] + self._floor) / (after + self._floor)
        return float(np.log(ratios[self._known[::step, 0]]).mean())

    def _weighted_moments(self, local_power: Array) -> Array:
        """Each block's weighted normal equations, with the right-hand side as the last column."""
        roots = (self._known / np.sqrt(local_power + self._floor))[..., None]
        rows = self._columns * self._blocks(roots.astype(self._columns.real.dtype))
        if self._block <= 2:  # matmul is slow on so many tiny matrices
            return np.asarray((rows[..., :-1, None].conj() * rows[..., None, :]).sum(1))
        rows = rows.swapaxes(1, 2)
        return np.asarray(rows[..., :-1].conj().swapaxes(2, 3) @ rows)

    def _blocks(self, *parts: Array) -> Array:
        """These side by side, as (blocks, times in a block, bands, coefficients)."""
        (times, bands, _), size = parts[0].shape, sum(part.shape[2] for part in parts)
        whole = np.empty((times + -times % self._block, bands, size), np.result_type(*parts))
        np.concatenate(parts, 2, whole[:times])
        whole[times:] = 0
        return whole.reshape(-1, self._block, bands, size)


def _summed_around(moments: Array, memory: int) -> Array:
    """For each block, the other blocks' moments under a two-sided exponential window."""
    sums, decay = np.zeros_like(moments), np.array([1, -np.exp(-1 / memory)])
    for step in (1, -1):
        faded = divided(moments.view(moments.real.dtype)[::step], decay)
        sums[::step][_NEAREST:] += faded.view(np.result_type(moments, float))[:-_NEAREST]
    return sums
