"""What a run removed, gathered in constant memory."""

import numpy as np

from gmcc_cli.core.arrays import Array, decibels, power, spans
from gmcc_cli.core.gaps import find_spikes

_MOST_KEPT = 1 << 15


class Tally:
    """Sums over every row, and evenly spaced rows of `x`, `d` and `errors` for a closer look."""

    def __init__(self) -> None:
        self.rows, self.stride = 0, 1
        self._kept: list[Array] = []
        self._sums = np.zeros((2, 3), complex)

    def add(self, x: Array, d: Array, errors: Array) -> None:
        for span in spans(len(d)):
            self._add(x[span], d[span], errors[span])

    @property
    def sample(self) -> tuple[Array, Array, Array]:
        """Every `stride`th row of x, d and the errors."""
        kept = np.concatenate(self._kept) if self._kept else np.empty((0, 3))
        return kept[:, 2:], kept[:, 0], kept[:, 1]

    @property
    def removed_db(self) -> float:
        """The desired signal's variance over the errors'."""
        count, total, squares = self._sums.T
        before, after = np.maximum(squares.real - power(total) / np.maximum(count.real, 1), 0)
        return decibels(before, after)

    @property
    def removed_between_spikes_db(self) -> float:
        """The same of the rows without a spike, since no filter of the input can remove those."""
        _, d, errors = self.sample
        d, errors = d[~np.isnan(errors)], errors[~np.isnan(errors)]
        calm = ~find_spikes(errors)
        return decibels(d[calm].var(), errors[calm].var()) if calm.any() else 0.0

    def _add(self, x: Array, d: Array, errors: Array) -> None:
        while (self.rows + len(d)) // self.stride > _MOST_KEPT:
            self._kept = [np.concatenate(self._kept)[::2]] if self._kept else []
            self.stride *= 2
        picks = slice(-self.rows % self.stride, None, self.stride)
        if len(d[picks]):
            self._kept.append(np.column_stack([d[picks], errors[picks], x[picks]]))
        self.rows += len(d)
        if np.isnan(errors.sum()):
            d, errors = d[~np.isnan(errors)], errors[~np.isnan(errors)]
        self._sums += [(len(v), v.sum(), np.vdot(v, v)) for v in (d, errors)]
