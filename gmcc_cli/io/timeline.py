"""The time step, sample rate and gaps of a table's time column."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gmcc_cli.signals import OUTAGE, Array, median, usual_intervals

HOUR, DAY = 3600, 86400
NEIGHBOURS = 8
"""How many rows on each side of a long step must agree that it is a gap, and not a late stamp."""
LONG_STEP = 1.5
_MAJORITY = 0.9
"""The share of the steps that must agree, for a rule to hold for the table."""
_LEAST_RUN, _RATE_CHANGE = 7, 0.15
"""A run of this many steps, all longer or all shorter by this share, is a change of rate."""
_SUMMER_TIME_ZONES = (
    *("America/New_York", "Europe/London", "Europe/Berlin", "Europe/Athens"),
    *("Australia/Sydney", "Pacific/Auckland"),
)
"""Zones that together cover the local times at which most countries change their clocks."""


def drift_from_line(steps: Array) -> float:
    """How far the times stray from a straight line."""
    return float(np.abs(np.cumsum(steps - steps.mean())).max())


def is_long(steps: Array, step: float, resolution: float) -> Array:
    """Marks the steps that have room for a row, and not just by the rounding of their times."""
    return np.asarray(steps > max(LONG_STEP * step, step + 0.99 * resolution))


def absent_before(times: Array, step: float, resolution: float) -> Array:
    """How many rows are absent before each of these.

    After a gap the rows stay late. After jitter, or a stall and a burst, they catch up.
    """
    counts = np.zeros(len(times), int)
    late = np.flatnonzero(is_long(np.diff(times), step, resolution)) + 1
    reach = np.arange(NEIGHBOURS)
    lateness = [
        (times[rows] - times[late, None]) / step - (rows - late[:, None])
        for rows in (
            np.maximum(late[:, None] - 1 - reach, 0),
            np.minimum(late[:, None] + reach, len(times) - 1),
        )
    ]
    before, after = lateness[0].max(1), lateness[1].min(1)
    is_burst = (np.diff(lateness[1]) < -0.5).all(1)
    lasting = np.minimum(np.ceil(after - before - 0.25), np.rint(-lateness[0][:, 0]))
    counts[late] = np.where(is_burst, 0, np.clip(np.nan_to_num(lasting), 0, 2.0**40))
    return counts


def is_summer_time_change(time: float, jump: int) -> bool:
    """Whether clocks in some common zone jumped by so many seconds, just before this local time."""
    from datetime import datetime, timedelta
    from zoneinfo import ZoneInfo

    if not 0 < time < 1e10:
        return False
    # The hour that is skipped or repeated is the one whose offset depends on `fold`.
    hour = datetime(1970, 1, 1) + timedelta(seconds=time - max(jump, 0))
    return any(
        zone.utcoffset(hour.replace(fold=1))
        == (zone.utcoffset(hour) or timedelta()) + timedelta(0, jump)
        for zone in map(ZoneInfo, _SUMMER_TIME_ZONES)
    )


class Timeline:
    """The step and rate of the first rows' `times`, which are printed to this `resolution`."""

    def __init__(
        self,
        column: int,
        times: Array,
        resolution: float,
        *,
        is_seconds: bool,
        is_clock: bool = False,
        is_dated: bool = False,
        zone: float | None = None,
        other_readings: Sequence[float] = (),
    ) -> None:
        self.column = column
        self.is_seconds = is_seconds
        self.is_dated = is_dated
        self.is_time_of_day = is_clock and not is_dated
        self.zone = zone
        """Seconds east of UTC, if the file says. The times are then in UTC."""
        self.zone_warning = ""
        self.other_readings = other_readings
        """What to add to the times if a date such as 02/03 is meant the other way round."""
        self.start = float(times[0])
        self.resolution = resolution
        self.step = math.nan
        self.rate: float | None = None
        self.rate_tolerance = 0.0
        self.jitter = 0.0
        """How far a step may be from the usual one, short of a gap."""
        self.is_regular = False
        """Whether the rows lie on a grid, so that absent ones can be detected."""
        steps = np.diff(times)
        steps = steps[np.isfinite(steps)]
        self.is_backwards = bool(np.sign(steps).sum() < 0)
        self.is_increasing = len(steps) > 0 and bool(np.mean(steps != 0) > _MAJORITY)
        """Whether each row has a time of its own."""
        self.measure(times[::-1] if self.is_backwards else times)

    @property
    def is_placed(self) -> bool:
        """Whether the times are more than a count of rows."""
        return (self.is_seconds or self.is_time_of_day) and self.step > 0

    @property
    def is_absolute(self) -> bool:
        """Whether the times can be compared with another file's."""
        return self.is_placed and (self.is_dated or self.is_time_of_day)

    def skipped_steps(self, times: Array) -> float:
        """The steps that a whole table skips outside outages; infinite if it keeps to no grid.

        The step is measured again if the first rows were not typical.
        """
        times = times[np.isfinite(times)]
        if len(times) < 2 * NEIGHBOURS:
            return 0
        steps = np.diff(times)
        # Later times may show more digits than the first ones.
        self.resolution = min(self.resolution, 1.001 * steps[steps > 0].min(initial=np.inf))
        whole = Timeline(0, times, self.resolution, is_seconds=self.is_seconds)
        if not (whole.is_increasing and whole.is_placed):
            return 0
        if not (self.is_regular and whole.is_regular and abs(whole.step / self.step - 1) < 0.1):
            self.measure(times)
        if not self.is_regular:
            # Even samples that are stamped late, or in batches, soon catch up with their clock.
            return math.inf if drift_from_line(steps) > 2 * np.sort(steps)[-NEIGHBOURS] else 0
        absent = absent_before(times, self.step, self.resolution)[1:]
        is_outage = steps > OUTAGE * usual_intervals(steps)
        is_plain = (absent == 0) & (steps > -self.step) & (steps < 1000 * self.step)
        steps = np.append(steps[is_plain], self.step)
        runs = sliding_window_view(np.pad(steps / self.step - 1, _LEAST_RUN), _LEAST_RUN)
        changes_rate = max(runs.min(1).max(), -runs.max(1).min()) > _RATE_CHANGE
        catches_up = drift_from_line(steps) < 2 * steps.max(initial=self.resolution)
        self.is_regular = catches_up or not changes_rate
        return int(absent[~is_outage].sum()) if self.is_regular else math.inf

    def measure(self, times: Array) -> None:
        """Sets the step and the rate from times that run forwards."""
        steps = np.diff(times)
        steps = steps[np.isfinite(steps)]
        if not len(steps) or (len(steps := steps[steps >= -abs(steps).mean()]) == 0):
            return  # Large steps back are a counter that wrapped, or a clock that was reset.
        gaps = 0
        self.is_regular = np.abs(steps - steps.mean()).max() < 0.99 * self.resolution
        if not self.is_regular and (usual := _grid_step(steps)):
            is_gap = absent_before(np.cumsum(np.append(0, steps)), usual, self.resolution)[1:] > 0
            is_gap |= (steps == 0) & (usual == HOUR)  # Summer time ends.
            steps, gaps, self.is_regular = steps[~is_gap], int(is_gap.sum()), True
        self.step = float(steps.mean())
        self.jitter = float(np.abs(steps - self.step).max())
        error = 2 * drift_from_line(steps) * math.sqrt(1 + gaps) / abs(steps.sum() or math.nan)
        if self.is_seconds and 1e-18 < self.step < 1e18 and error < 0.5:
            self.rate_tolerance = error + 1e-9
            self.rate = _fewest_digits(1 / self.step, self.rate_tolerance)


def _grid_step(steps: Array) -> float | None:
    """The step of the grid that the rows keep to, though some of its places are empty."""
    for share in (1 - _MAJORITY) / 2, 0.5:
        step = float(np.sort(steps)[int(share * len(steps))])
        if step <= 0:
            continue
        step = median(steps[np.abs(steps - step) < 0.5 * step])
        places = np.rint(steps / step)
        is_close = (places > 0) & (np.abs(steps / step - places) < 0.1)
        if np.mean(is_close | (places == 1)) > _MAJORITY:
            return step
    return None


def _fewest_digits(value: float, tolerance: float) -> float:
    """The number with the fewest digits that rounding of the times could have turned into this."""
    candidates = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next(c for c in candidates if abs(c - value) <= tolerance * value)
