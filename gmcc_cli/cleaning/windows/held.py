"""Keeps a window's static filter for some rows more, since a new window costs a whole fit."""

import numpy as np

from gmcc_cli.lti import Response, convolved
from gmcc_cli.signals import Array, centred_deviation, deviation

_WORSE = 1.3
"""Errors that are larger than before by this factor, and beyond chance, mean a new system."""


class HeldFit:
    """A `RunningFit` that never updates its taps, and so expires after `rows` rows."""

    def __init__(self, response: Response, rows: int) -> None:
        self.response, self._rows_left = response, rows
        self._usual: Array | None = None

    def learn(self, x: Array, d: Array, middle: float) -> bool:
        """Whether the filter still fits. The first call gives the rows that it was fitted to."""
        errors = d - convolved(x, self.response.weights)
        # A trend in the wanted signal hides a change of system, but not from the differences.
        sizes = np.array([centred_deviation(errors), deviation(np.diff(errors))])
        if self._usual is None:
            self._usual = sizes
            return True
        self._rows_left -= len(d)
        allowed = self._usual * (_WORSE + 3 / len(d) ** 0.5)
        return self._rows_left >= 0 and bool(np.all(sizes <= allowed))
