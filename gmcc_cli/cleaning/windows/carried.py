"""Continues a window's static filter through later rows, which is far cheaper than a new fit."""

from dataclasses import replace

import numpy as np

from gmcc_cli.cleaning.windows.held import HeldFit
from gmcc_cli.cleaning.windows.inputs import Inputs
from gmcc_cli.fit import RunningFit
from gmcc_cli.lti import Response, rotation
from gmcc_cli.signals import Array, find_dropouts


class Carried:
    """A filter in use after its window. Its `fit` gets aligned signals, minus the `offset`."""

    def __init__(self, fit: RunningFit | HeldFit, inputs: Inputs, offset: complex) -> None:
        self._fit, self._inputs, self.offset = fit, inputs, offset
        self._steps: list[tuple[int, float, float]] = []
        """The end of each step whose output is still due, and the drift and carrier there."""

    @property
    def response(self) -> Response:
        return self._fit.response

    def learn(self, d: Array, start: int) -> bool:
        """Updates the fit with the rows from `start` on. False if the filter no longer fits."""
        end, since = start + len(d), start - self._inputs.origin.d
        stop = self._inputs.ready_until(self.response, end)
        if stop > start:
            d = np.where(find_dropouts(d), np.nan, d - self.offset)[: stop - start]
            if self.response.carrier:
                d *= rotation(-self.response.carrier, since, since + len(d))
            x = self._inputs.on_clock(self.response, start, stop)
            if not self._fit.learn(x, d, since + len(d) / 2):
                return False
        self._steps.append((end, self.response.drift_ppm, self.response.carrier))
        return True

    def slip(self, size: int) -> None:
        """Lengthens the delay by `size` samples from here on."""
        self._fit.response = replace(self.response, delay=self.response.delay + size)

    def step_at(self, row: int) -> tuple[int, Response]:
        """The end of this row's step, and the latest taps with that step's drift and carrier."""
        self._steps = [step for step in self._steps if step[0] > row]
        end, drift_ppm, carrier = self._steps[0]
        return end, replace(self.response, drift_ppm=drift_ppm, carrier=carrier, offset=self.offset)
