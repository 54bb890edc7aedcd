"""What a run removed, gathered in constant memory."""

import numpy as np

from gmcc_cli.signals.arrays import Array, decibels, power, spans
from gmcc_cli.signals.checks import LARGEST
from gmcc_cli.signals.gaps import find_spikes
from gmcc_cli.signals.scale import centre

_MOST_KEPT = 1 << 15
_LEAST_CALM = 32


class Tally:
    """Sums over every row, and evenly spaced rows of `x`, `d` and `errors` for a closer look."""

    def __init__(self) -> None:
        self.rows, self.stride = 0, 1
        self._kept: list[Array] = []
        self._sums = np.zeros((2, 3), complex)
        self._levels: list[complex] = []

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
        if np.count_nonzero(calm) < _LEAST_CALM:
            return self.removed_db
        return decibels(d[calm].var(), errors[calm].var())

    def _add(self, x: Array, d: Array, errors: Array) -> None:
        has_gaps = not np.vdot(errors, errors).real < LARGEST**2
        if has_gaps:
            errors = np.where(np.abs(errors) < LARGEST, errors, np.nan)
        while (self.rows + len(d)) // self.stride > _MOST_KEPT:
            self._kept = [np.concatenate(self._kept)[::2]] if self._kept else []
            self.stride *= 2
        picks = slice(-self.rows % self.stride, None, self.stride)
        if len(d[picks]):
            self._kept.append(np.column_stack([d[picks], errors[picks], x[picks]]))
        self.rows += len(d)
        if has_gaps:
            d, errors = d[~np.isnan(errors)], errors[~np.isnan(errors)]
        if len(d) and not self._levels:
            # A large level would round the variance away.
            firsts = d[:64], errors[:64]
            self._levels = [centre(v) if abs(centre(v)) > 1e3 * v.std() else 0 for v in firsts]
        for sums, values, level in zip(self._sums, (d, errors), self._levels, strict=False):
            values = values - level if level else values
            sums += len(values), values.sum(), np.vdot(values, values)
