"""A filter with constant taps."""

import numpy as np

from gmcc_cli.core.adaptive.base import Filter
from gmcc_cli.core.native.backend import loops
from gmcc_cli.core.native.records import SPARE_HISTORY
from gmcc_cli.signals import Array


class FixedFilter(Filter):
    """A tapped delay line. The sample-by-sample filters add their updates to it."""

    def __init__(self, taps: int, inputs: int, dtype: np.dtype) -> None:
        self.oldest_first = np.zeros((taps, inputs), dtype)
        self.history = np.zeros((taps + SPARE_HISTORY, inputs), dtype)

    def process(self, x: Array, d: Array) -> Array:
        return loops.convolve(self._with_history(x), self.oldest_first, len(x))

    @property
    def weights(self) -> Array:
        return self.oldest_first[::-1].T.copy()

    def start_from(self, weights: Array) -> None:
        self.oldest_first[:] = weights.T[::-1]

    def _with_history(self, x: Array) -> Array:
        """`x` after the rows that came before it, which it then replaces."""
        joined = np.concatenate([self.history, x])
        self.history[:] = joined[len(x) :]
        return joined
