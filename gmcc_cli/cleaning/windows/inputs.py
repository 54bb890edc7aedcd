"""Maps rows of the desired signal to rows of the input."""

from typing import NamedTuple

import numpy as np

from gmcc_cli.align import Route
from gmcc_cli.cleaning.windows.schedule import Schedule
from gmcc_cli.lti import REACH, Response, convolved, resample, rotation, source_time
from gmcc_cli.signals import EDGE_ROWS, Array, Tape, at_rest, bridge, columns, padded_slice

_MOST_WINDOWS = 4
"""The most input that is read for a window, in its lengths, however far the delay jumps."""


class Origin(NamedTuple):
    """The rows of each signal at which a window starts, and from which its filter counts."""

    x: int
    d: int

    def lag(self, drift_ppm: float) -> int:
        """What to add to a lag within the window, to count it from the signals' first rows."""
        return self.d - round(self.x / float(source_time(1, drift_ppm)))


class Inputs:
    """One desired signal's view of the input. With no `route`, it keeps to the last lag found."""

    def __init__(
        self, tape: Tape, group: tuple[int, ...] | None, route: Route | None, schedule: Schedule
    ) -> None:
        self._tape, self._route, self._lead = tape, route, schedule.lead
        self.group = group
        """The columns to use, or None for all."""
        self.end: int | None = None
        """The number of rows that have arrived, or None if all may be read."""
        self.origin, self._last_lag = Origin(0, 0), 0

    def window(self, first: int, stop: int) -> Array:
        """All inputs for these desired rows. Moves `origin` to `first` or before."""
        self.origin, x_stop = self._span(first, stop)
        rows = stop - self.origin.d
        x = self._read(self.origin.x, min(x_stop, self.origin.x + _MOST_WINDOWS * rows))
        return x if len(x) else padded_slice(x, 0, rows)

    def own(self, x: Array) -> Array:
        return x if self.group is None else columns(x, self.group)

    def found(self, response: Response, row: int) -> None:
        """Records the lag of the filter that holds at this row."""
        drifted = round((row - self.origin.d) * response.drift_ppm * 1e-6)
        self._last_lag = max(self.origin.d - self.origin.x + response.peak_lag + drifted, 0)

    def filtered(self, response: Response, start: int, stop: int) -> Array:
        """The filter's output at these rows of the desired."""
        output = convolved(self.on_clock(response, start, stop), response.weights)
        if response.carrier:
            output = output * rotation(
                response.carrier, start - self.origin.d, stop - self.origin.d
            )
        return output + response.offset

    def on_clock(self, response: Response, start: int, stop: int) -> Array:
        """The resampled input, (rows + taps - 1, inputs), for these desired rows."""
        first = self.reach(response, start)
        last = self.reach(response, stop + response.taps) + 4 * REACH
        x = self.own(self._read(max(first, 0), last))
        x = bridge(x, np.isnan(x))
        before = min(max(-first, 0), last - first)
        if len(x) < last - first:
            ends = at_rest(x[:EDGE_ROWS][::-1]), at_rest(x)
            lengths = before, last - first - before - len(x)
            early, late = (np.tile(end, (n, 1)) for end, n in zip(ends, lengths, strict=True))
            x = np.concatenate([early, x, late])
        shift = self.origin.d + response.delay
        rows = start - shift - response.taps + 1, stop - shift
        return resample(x, response.drift_ppm, *rows, origin=first - self.origin.x)

    def reach(self, response: Response, row: int) -> int:
        """A row of the input that precedes all that the filter needs for this row."""
        oldest = row - self.origin.d - response.delay - response.taps
        return self.origin.x + int(source_time(oldest, response.drift_ppm)) - 2 * REACH

    def ready_until(self, response: Response, stop: int) -> int:
        """The first row, up to `stop`, for which the filter lacks input that is yet to come."""
        if self.end is None:
            return stop
        newest = self.reach(response, stop + response.taps) + (2 + bool(response.drift_ppm)) * REACH
        return stop - max(newest - self.end, 0)

    def oldest(self, first: int, stop: int) -> int:
        """The first row of the input that the window for these rows needs."""
        return self._span(first, stop)[0].x

    def _span(self, first: int, stop: int) -> tuple[Origin, int]:
        least, most = (self._route or Route(self._last_lag)).lags(first, stop)
        # The lag is rough, and should be positive within the window, as most lags are.
        slack = self._lead // 4
        shift = 0 if abs(most) < slack else most - slack
        d_origin = min(max(first - self._lead, shift), first)
        return Origin(max(d_origin - shift, 0), d_origin), stop - least + self._lead

    def _read(self, start: int, stop: int) -> Array:
        stop = stop if self.end is None else min(stop, self.end)
        return self._tape.read(start, max(stop, start))
