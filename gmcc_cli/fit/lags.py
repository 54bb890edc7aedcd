"""Chooses the delay and the number of taps: fit generously, then keep the lags that earn it."""

import math
from dataclasses import dataclass

import numpy as np

from gmcc_cli.align.correlation import Correlator
from gmcc_cli.fit.fit import Fit
from gmcc_cli.fit.gains import ExactGains, SpectralGains
from gmcc_cli.fit.record import Record
from gmcc_cli.fit.regressors import Regressors
from gmcc_cli.fit.response import Window
from gmcc_cli.fit.solver import is_small
from gmcc_cli.signals.arrays import Array, padded_slice, power, power_of_two, spectrum

MOST_CHOSEN_TAPS = 32768
_SHORT_LENGTHS = (32, 256)
_COST_OF_A_TAP = 2.0
"""Akaike's: a tap must explain twice what it would explain of pure noise."""
_BENEFIT_OF_THE_DOUBT = 16.0
"""What further taps must earn together, beyond their cost, so that chance adds none."""


@dataclass(frozen=True, eq=False)
class Earned:
    """The lags that explain something, and the price of doing without some of them."""

    window: Window
    late: Array
    """What each lag and all later ones explain, as a share of the noise's power."""
    early: Array
    """The same of the lags before each one."""

    def lost(self, delay: int | Array, taps: int) -> Array:
        """What a filter with these lags leaves unexplained."""
        first = np.subtract(delay, self.window.delay)
        early, late = (np.clip(lag, 0, self.window.taps) for lag in (first, first + taps))
        return np.asarray(self.early[early] + self.late[late])

    def best_delay(self, taps: int) -> int:
        """Where to put this many taps: at 0, unless elsewhere is clearly better."""
        delays = self.window.delay + np.arange(max(self.window.taps - taps, 0) + 1)
        lost, undelayed = self.lost(delays, taps), self.lost(0, taps)
        is_as_good = undelayed < min(1.05 * lost.min() + 0.05, lost.min() + self.late[0] / 10)
        return 0 if is_as_good else int(delays[np.argmin(lost)])


@dataclass(frozen=True, eq=False)
class Survey:
    """A generous fit, and the lags within it that explain something (None if none do)."""

    fit: Fit
    earned: Earned | None

    @property
    def ran_out(self) -> bool:
        """Whether the response seems to go on past the last lag that was tried."""
        tried = self.fit.window
        return self.earned is not None and self.earned.window.stop > tried.stop - tried.taps // 6

    @property
    def starts_early(self) -> bool:
        """Whether the response seems to begin with the first lags that were tried."""
        tried = self.fit.window
        return self.earned is not None and self.earned.window.delay < tried.delay + tried.taps // 16

    @property
    def is_short_and_far(self) -> bool:
        """Whether a few lags explain it all, but not the first ones: any would do for hum."""
        few, needed = _SHORT_LENGTHS[0], self.earned.window if self.earned else None
        return needed is not None and needed.taps <= few and not 0 <= needed.delay < few

    def window(self, taps: int | None, delay: int | None) -> Window:
        """The lags to use, given what the user fixed."""
        if self.earned is None:
            return Window(delay or 0, taps or 1)
        if delay is None:
            delay = self.earned.window.delay if taps is None else self.earned.best_delay(taps)
        return Window(delay, taps or max(self.earned.window.stop - delay, 1))

    def warnings(self, window: Window) -> list[str]:
        """Whether these lags miss a part of the response that stands above the noise."""
        if self.earned is None:
            return []
        needed = self.earned.window
        if self.earned.lost(*window) > max(0.5, 1e-6 * self.earned.late[0]):
            return [
                f"The response outlasts the taps: it spans lags {needed.delay} to "
                f"{needed.stop - 1}, and they cover {window.delay} to {window.stop - 1}. "
                f"Try --delay {needed.delay} --taps {needed.taps}."
            ]
        last = Window(needed.delay, needed.taps * 5 // 6)
        if self.ran_out and self.earned.lost(*last) > 0.1 and window.stop <= needed.stop:
            return [
                f"The response seems to outlast the taps, and goes on past lag {needed.stop - 1}. "
                "Record for longer, or give more --taps."
            ]
        return []


def survey(record: Record, *, taps: int | None, delay: int | None) -> Survey:
    """Widen the fit for as long as the response reaches its edges or shows up beyond them."""
    rows, inputs = int(np.sum(~np.isnan(record.d[: len(record.x)]))), record.x.shape[1]
    rows = min(rows, len(record.d) - (delay or 0), len(record.x) + (delay or 0))
    most = max(min(rows // (3 * inputs), MOST_CHOSEN_TAPS), 1)
    length = min(max(min(rows // (64 * inputs), 4096), 32, 5 * (taps or 0) // 4), most)
    correlator = Correlator(record.x, len(record.d))
    if record.has_few_edges:  # a step lines up with itself at every lag, and its edge at only one
        edges = np.diff(record.x, axis=0, prepend=0), np.diff(record.d, prepend=record.d[0])
        peak = Correlator(edges[0], len(record.d)).strongest_lag(edges[1]) or 0
    else:
        peak = correlator.strongest_lag(record.d) or 0
    if delay is None:
        window = Window(peak - length // 8, length)
    else:
        window = Window(delay, length + (peak - delay if 0 < peak - delay <= most - length else 0))

    given = Window(delay or 0, taps) if taps else None
    fit = _first_fit(record, window) if delay is None else Fit(record, window).settle()
    found = Survey(fit, _earned(fit, given))
    is_spread = found.ran_out or (found.starts_early and delay is None)
    while True:
        is_in_doubt = is_spread or found.is_short_and_far
        if is_in_doubt and (short := _as_good_but_short(fit, delay or 0)):
            return Survey(short, _earned(short, given))
        lags = fit.window.delay, fit.window.stop
        missed = None if fit.is_noiseless else correlator.missed_lag(fit.residual, *lags)
        wanted = _widened(found, missed, delay, most)
        if wanted == fit.window:
            return found
        narrow, fit = fit, Fit(record, wanted, start=fit).settle()
        if _widened(found, None, delay, most) == narrow.window and _is_as_good(narrow, fit):
            return found  # The missed lag was chance.
        found, is_spread = Survey(fit, _earned(fit, given)), False


def _as_good_but_short(fit: Fit, delay: int) -> Fit | None:
    """A fit to hum spreads over all its taps, however many it has, though a few would do."""
    for taps in _SHORT_LENGTHS:
        window = Window(delay, taps)
        if 4 * taps <= fit.window.taps and fit.record.usable(window).any():
            short = Fit(fit.record, window).settle()
            if _is_as_good(short, fit):
                return short
    return None


def _is_as_good(short: Fit, long: Fit) -> bool:
    """A tap that fits only noise takes about a third off the misfit, give or take chance."""
    extra = long.regressors.size - short.regressors.size
    chance = extra + 3 * math.sqrt(2 * extra * correlation_length(long))
    return short.misfit(long.scale) - long.misfit(long.scale) < chance / 3


def _first_fit(record: Record, window: Window) -> Fit:
    """At these lags, unless those around 0 do as well: a periodic input lines up at many."""
    near = Window(-(window.taps // 8), window.taps)
    if not record.usable(window).any():
        return Fit(record, near).settle()
    fit = Fit(record, window).settle()
    if window.delay <= 0 < window.stop - window.taps // 2 or not record.usable(near).any():
        return fit
    rival = Fit(record, near).settle()
    scale = min(fit.scale, rival.scale)
    return rival if rival.misfit(scale) <= fit.misfit(scale) else fit


def _widened(found: Survey, missed: int | None, delay: int | None, most: int) -> Window:
    window = found.fit.window
    first, stop = window.delay, window.stop
    if found.ran_out:
        stop += min(2 * window.taps, most - window.taps)
    if found.earned and delay is None and found.earned.window.delay <= first + window.taps // 32:
        first -= min(window.taps // 2, most - (stop - first))
    if missed is not None and (delay is None or missed > delay):
        wider = (first if delay is not None else min(first, missed - 16), max(stop, missed + 32))
        if wider[1] - wider[0] <= most:
            first, stop = wider
    return Window(first, stop - first)


def _earned(fit: Fit, given: Window | None) -> Earned | None:
    """Trim a long fit roughly; then, if few enough taps are left, by exact comparison.

    Exact edges are of no use where half of the `given` lags would do.
    """
    regressors = fit.regressors
    if not is_small(regressors):
        rough = _trimmed(fit, fit.window, SpectralGains(fit))
        if rough is None or (given and rough.lost(given.delay, given.taps // 2) < 0.01):
            return rough
        first = max(rough.window.delay - 4, fit.window.delay)
        window = Window(first, min(rough.window.stop + 4, fit.window.stop) - first)
        regressors = Regressors(fit.record.x, len(fit.record.d), window)
        if not is_small(regressors, 1e10):
            return rough
    window, gains = regressors.window, ExactGains(fit, regressors)
    earned = _trimmed(fit, window, gains)
    if earned and earned.window.delay < 0 < window.stop:
        # With a periodic input any lags will do, and those from 0 on are the likeliest.
        cost, doubt = _prices(fit)
        if _worth_keeping(gains.over_later(window.taps)[window.stop :] - cost, doubt) == 0:
            causal = Regressors(fit.record.x, len(fit.record.d), Window(0, window.stop))
            return _trimmed(fit, causal.window, ExactGains(fit, causal)) or earned
    return earned


def _prices(fit: Fit) -> tuple[float, float]:
    """What each lag must earn, and what a run of them must earn on top."""
    return _COST_OF_A_TAP * fit.regressors.inputs, _BENEFIT_OF_THE_DOUBT * correlation_length(fit)


def _trimmed(fit: Fit, window: Window, gains: ExactGains | SpectralGains) -> Earned | None:
    cost, doubt = _prices(fit)
    late = gains.over_earlier()
    stop = _worth_keeping(late - cost, doubt)
    if stop == 0:
        return None
    early = gains.over_later(stop)
    taps = _worth_keeping(early - cost, doubt)
    if taps == 0:
        return None
    from_late = _sums_onward(late[stop - taps : stop]) / fit.count
    from_early = _sums_onward(early[:taps])[::-1] / fit.count
    from_late[0] = from_early[-1] = max(from_late[0], from_early[-1])
    return Earned(Window(window.delay + stop - taps, taps), from_late, from_early)


def _worth_keeping(profits: Array, doubt: float) -> int:
    """How many lags to keep, from the front: the fewest that come near the best profit.

    None are kept unless some run of them beats chance, which has more tries among more lags.
    """
    forgone = _sums_onward(profits)
    best_run = forgone - np.minimum.accumulate(forgone[::-1])[::-1]
    start = int(np.argmax(best_run))
    if best_run[start] <= doubt * (1 + np.log(len(profits)) / 8):
        return 0
    # Not `doubt`: coloured noise can mimic a whole response, but cutting a real one costs more.
    near = forgone[start:].min() + _BENEFIT_OF_THE_DOUBT
    return start + int(np.argmax(forgone[start:] <= near))


def _sums_onward(values: Array) -> Array:
    """Summed from the far end, where gains are small, so that rounding cannot swamp them."""
    return np.append(np.cumsum(values[::-1])[::-1], 0)


def correlation_length(fit: Fit) -> float:
    """Over how many lags the errors, and so the chance gains, run alike: 1 for white noise."""
    errors = fit.kernel.influence(fit.residual / fit.scale)
    size = min(256, power_of_two(max(len(errors) / 16, 4)))
    frames = padded_slice(errors, 0, max(len(errors) // size, 1) * size).reshape(-1, size)
    density = power(spectrum(frames, size, 1)).mean(0)
    return float(np.mean(density**2) / density.mean() ** 2) if density.any() else 1.0
