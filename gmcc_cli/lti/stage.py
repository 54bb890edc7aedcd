"""Runs one filter on a stream, after correcting the input's delay and drift."""

from typing import NamedTuple

import numpy as np

from gmcc_cli.core import Filter, Settings
from gmcc_cli.lti.clock import REACH, resample, rotation, source_time
from gmcc_cli.lti.response import Response, Window
from gmcc_cli.signals import Array, shadow

FALLBACK_TAPS = 32
"""The taps of a named algorithm, while the input has explained nothing."""
_LONGEST_SHADOW = 256
"""A missing input stops learning while it is among the taps, but for no longer than this."""


class Plan(NamedTuple):
    """The lags, clock drift and offsets with which a filter runs on a stream.

    `level` is taken from each input before filtering, and `offset` added afterward.
    Between the two, the output is turned by `carrier` cycles a row; `level` is then 0.
    """

    window: Window
    drift_ppm: float
    level: Array
    offset: complex
    carrier: float = 0.0

    @property
    def reach(self) -> int:
        """The rows of input that the resampler needs on either side."""
        return REACH + 2 if self.drift_ppm else 0

    @property
    def shadow(self) -> int:
        return min(self.window.taps, _LONGEST_SHADOW)

    @property
    def lead(self) -> int:
        """The rows of input that the first row's older taps need, if the delay is negative."""
        return min(max(-self.window.delay, 0), self.window.taps - 1)

    def source(self, row: int) -> int:
        """The row of input that the first tap reads for this row."""
        return int(source_time(row - self.window.delay, self.drift_ppm))

    def oldest_input(self, row: int) -> int:
        """The first row of input that is needed from this row on."""
        return self.source(row - self.shadow) - self.reach if row > 0 else 0

    @np.errstate(all="ignore")
    def response(self, weights: Array) -> Response:
        offset = self.offset - weights.sum(1) @ self.level
        return Response(weights, self.window.delay, self.drift_ppm, offset.item(), self.carrier)


def bare_plan(settings: Settings, taps: int, inputs: int, dtype: np.dtype) -> Plan:
    """The samples as given: no alignment or offset unless the settings ask."""
    window = Window(settings.delay or 0, taps)
    return Plan(window, settings.drift_ppm or 0.0, np.zeros(inputs, dtype), 0.0)


class Stage:
    """A filter that runs under a `Plan`. `row` is the stream's next row to be filtered."""

    def __init__(self, plan: Plan, filter: Filter, row: int) -> None:
        self.plan, self.filter, self.row = plan, filter, row

    def ready(self, received: int) -> int:
        """How many rows have all the input that they need, once this many have arrived."""
        aligned = int((received - self.plan.reach) / source_time(1, self.plan.drift_ppm))
        return max(min(aligned + self.plan.window.delay, received), self.row)

    def run(self, x: Array, origin: int, d: Array) -> Array:
        """The output for the next rows, `d`. `x` holds the input from row `origin` on."""
        lead = self.plan.lead if self.row == 0 and len(d) else 0
        if lead:
            self.row, d = -lead, np.concatenate([np.full(lead, np.nan), d])
        output = self.filter.process(*lined_up(self.plan, x, origin, d, self.row))[lead:]
        self.row += len(d)
        output = turned(output, self.plan.carrier, self.row - len(output))
        return output + self.plan.offset if self.plan.offset else output


def lined_up(plan: Plan, x: Array, origin: int, d: Array, start: int) -> tuple[Array, Array]:
    """The rows `d`, from row `start` on, and their input, as the plan's filter is to see them."""
    stop, first, delay = start + len(d), max(plan.oldest_input(start), origin), plan.window.delay
    x = x[first - origin : max(plan.source(stop) + plan.reach - origin, 0)]
    if plan.level.any():
        x = x - plan.level
    missing = np.isnan(x)
    if missing.any():
        x = np.where(missing, 0, x)
        gaps = (first + np.flatnonzero(missing.any(1))) / source_time(1, plan.drift_ppm)
        rows = np.rint(gaps).astype(np.intp) - start
        d = np.where(shadow(rows, delay, plan.shadow, len(d)), np.nan, d)
    aligned = resample(x, plan.drift_ppm, start - delay, stop - delay, first)
    return aligned, turned(d - plan.offset if plan.offset else d, -plan.carrier, start)


def turned(values: Array, carrier: float, start: int) -> Array:
    """The values times the carrier, in real products, whose rounding is the same at any index."""
    if not carrier:
        return values
    turns = rotation(carrier, start, start + len(values))
    return np.asarray(values * turns.real + 1j * (values * turns.imag))
