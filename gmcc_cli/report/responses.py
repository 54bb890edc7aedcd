"""How a response is shown, alike on the terminal and in a plot."""

from typing import NamedTuple

import numpy as np

from gmcc_cli.fit import Output, Transfer, excited, transfer
from gmcc_cli.lti import Response
from gmcc_cli.signals import Array, power

_LOG_FROM_TAPS = 128
"""The fewest taps for a logarithmic axis. They resolve two decades."""
_LOWEST_HEARD_HZ, _AUDIO_RATE = 10, 8000
_LOW_PASS = 4
"""A low-pass gain peaks less than this factor above its steady gain, and ends further below."""
_FLAT_SHARE, _FLAT_SHOWN = 0.1, 10
"""A logarithmic axis starts a decade below where the response first moves by a tenth."""
_ROLL_OFF = 10 ** (-50 / 20)
"""A plant's axis ends where its gain has fallen this far for good."""
_SETTLED, _DIED_AWAY, _ROOM_AFTER = 0.02, 0.005, 1.5
"""A chart runs to 1.5 times the lag at which a step settles, or the taps become invisible."""
_FEWEST_POINTS = 32
_TOP_DB, _RAGGED_DB = 30, 1000
"""The top range of a gain, and the total variation there that marks a room and not a structure."""


class Band(NamedTuple):
    """The part of `transfer`'s frequencies that is worth drawing."""

    bins: slice
    frequencies: Array
    is_log: bool
    values: Array
    """The complex response as (inputs, frequencies), like `is_excited`."""
    is_excited: Array

    @property
    def gain_db(self) -> Array:
        return Transfer(self.frequencies, self.values).gain_db

    @property
    def is_ragged(self) -> bool:
        """Whether the gain needs smoothing to be read."""
        gains = self.gain_db
        top = np.maximum(gains, gains.max(1, keepdims=True) - _TOP_DB)
        return bool(np.abs(np.diff(top)).sum(1).max() > _RAGGED_DB)

    def picks(self, most: int) -> Array:
        """At most this many indices into `frequencies`, spread evenly along the axis."""
        spread = np.geomspace if self.is_log else np.linspace
        wanted = spread(self.frequencies[0], self.frequencies[-1], most)
        return np.flatnonzero(np.bincount(np.searchsorted(self.frequencies, wanted)))

    def at(self, picks: Array) -> "Band":
        return self._replace(
            frequencies=self.frequencies[picks],
            values=self.values[:, picks],
            is_excited=self.is_excited[:, picks],
        )

    def smoothed(self, bands: int) -> tuple[Array, Array]:
        """The middle of each band and its mean gain in dB; NaN where the input had nothing."""
        starts = self.picks(bands)
        counts = np.diff(starts, append=len(self.frequencies))
        middles, powers, shares = (
            np.add.reduceat(each, starts, -1) / counts
            for each in (self.frequencies, power(self.values), 1.0 * self.is_excited)
        )
        middles[0] = self.frequencies[0]
        return middles, np.where(shares > 0.5, 10 * np.log10(np.maximum(powers, 1e-32)), np.nan)


def is_audio(rate: float | None) -> bool:
    return rate is not None and rate >= _AUDIO_RATE


def wants_step(output: Output, rate: float | None) -> bool:
    """Whether to show the step response, as for a slow system, even one that overshoots."""
    if any(each.is_slow for each in output.dynamics):
        return True
    if is_audio(rate) or all(each.steady_gain is None for each in output.dynamics):
        return False
    gains = np.sqrt(power(transfer(output.found.response).values).sum(0))
    highest = gains[len(gains) // 2 :].max()
    return bool(_LOW_PASS * highest < gains[0] and gains.max() < _LOW_PASS * gains[0])


def band(output: Output, rate: float | None) -> Band:
    response = output.found.response
    places, values = transfer(response)
    is_slow = wants_step(output, rate)
    is_log = np.isrealobj(response.weights) and (is_slow or response.taps >= _LOG_FROM_TAPS)
    gains, lowest, stop = abs(values), -0.5, None
    if is_log:
        has_moved = (abs(gains - gains[:, :1]) > _FLAT_SHARE * gains[:, :1]).any(0)
        lowest = max(0.25 / response.taps, places[has_moved.argmax()] / _FLAT_SHOWN)
        if rate and is_audio(rate) and not is_slow:
            lowest = max(0.25 / response.taps, min(_LOWEST_HEARD_HZ / rate, 0.005))
    start = int(np.searchsorted(places, lowest))
    if is_slow:
        is_passed = (gains >= _ROLL_OFF * gains.max(1, keepdims=True)).any(0)
        stop = max(np.flatnonzero(is_passed)[-1] + 1, 100 * start)
    bins = slice(start, stop)
    is_excited = excited(response, output.x, len(output.d), places[bins])
    return Band(bins, places[bins], is_log, values[:, bins], is_excited)


def step_response(response: Response) -> tuple[Array, Array]:
    """The lags and each input's step response, from rest at lag 0 unless the delay dwarfs it."""
    steps = np.cumsum(response.weights, 1)
    stop = _points_to_draw(steps - steps[:, -1:], _SETTLED * abs(steps).max(1, keepdims=True))
    lead = response.delay if 0 < response.delay < 4 * stop else 1
    lags = np.arange(response.delay - lead, response.delay + stop)
    return lags, np.pad(steps[:, :stop], ((0, 0), (lead, 0)))


def visible_taps(response: Response) -> slice:
    """All but a long tail that would be drawn as a flat line."""
    return slice(_points_to_draw(response.weights, _DIED_AWAY * abs(response.weights).max()))


def _points_to_draw(curves: Array, least: Array) -> int:
    """How many of the points to draw, of curves that end up below `least`."""
    last = np.flatnonzero((abs(curves) >= least).any(0)).max(initial=0)
    return int(min(max(_ROOM_AFTER * last, _FEWEST_POINTS), curves.shape[1]))
