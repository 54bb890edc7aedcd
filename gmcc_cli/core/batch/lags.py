"""Chooses the delay and the number of taps: fit generously, then keep the lags that earn it."""

from dataclasses import dataclass

import numpy as np

from gmcc_cli.core.arrays import Array, moving_sum, padded_slice, power, power_of_two, spectrum
from gmcc_cli.core.batch.correlation import Correlator
from gmcc_cli.core.batch.fit import Fit
from gmcc_cli.core.batch.record import Record
from gmcc_cli.core.batch.regressors import Regressors
from gmcc_cli.core.batch.solver import is_small, normal_matrix
from gmcc_cli.core.response import Window

MOST_CHOSEN_TAPS = 32768
_COST_OF_A_TAP = 2.0
"""Akaike's: a tap must explain twice what it would explain of pure noise."""
_BENEFIT_OF_THE_DOUBT = 16.0
"""What further taps must earn together, beyond their cost, so that chance adds none."""


@dataclass(frozen=True, eq=False)
class Survey:
    """A generous fit, and the lags within it that explain something (None if none do)."""

    fit: Fit
    earned: Window | None
    ran_out: bool
    """The response seems to go on past the most taps that the data can support."""
    strengths: Array
    """What each lag of `fit` explains, as a share of the noise's power."""

    def window(self, taps: int | None, delay: int | None) -> Window:
        """The lags to use, given what the user fixed."""
        earned = self.earned or Window(delay or 0, 1)
        if taps is None:
            first = earned.delay if delay is None else delay
            return Window(first, max(earned.stop - first, 1))
        if delay is not None:
            return Window(delay, taps)
        if earned.delay >= 0 and earned.stop <= taps:
            return Window(0, taps)
        kept = moving_sum(self._earned_strengths(), 0, taps - 1)[: max(earned.taps - taps, 0) + 1]
        best, undelayed = Window(earned.delay + int(np.argmax(kept)), taps), Window(0, taps)
        return undelayed if 1 + self.lost(undelayed) < 1.05 * (1 + self.lost(best)) < 1.05 * (
            1 + self._earned_strengths().sum() / 2
        ) else best

    def lost(self, window: Window) -> float:
        """What the lags outside the window explain, as a share of the noise's power."""
        if self.earned is None:
            return 0.0
        lags = np.arange(self.earned.delay, self.earned.stop)
        return float(self._earned_strengths()[(lags < window.delay) | (lags >= window.stop)].sum())

    def _earned_strengths(self) -> Array:
        earned = self.earned or self.fit.window
        first = earned.delay - self.fit.window.delay
        return self.strengths[first : first + earned.taps]


def survey(record: Record, *, taps: int | None, delay: int | None) -> Survey:
    """Widen the fit for as long as the response reaches its edges or shows up beyond them."""
    rows, inputs = min(len(record.d), len(record.x)), record.x.shape[1]
    most = max(min(rows // (3 * inputs), MOST_CHOSEN_TAPS), 1)
    length = min(max(min(rows // (64 * inputs), 4096), 32, 5 * (taps or 0) // 4), most)
    correlator = Correlator(record.x, len(record.d))
    peak = correlator.strongest_lag(record.d) or 0
    if delay is None:
        window = Window(peak - length // 8, length)
    else:
        window = Window(delay, length + (peak - delay if 0 < peak - delay <= most - length else 0))

    fit = None
    while True:
        fit = Fit(record, window, start=fit).settle()
        strengths = _strengths(fit)
        earned = _earned(fit, strengths)
        wanted = _widened(window, earned, correlator.missed_lag(fit.residual, window), delay, most)
        if wanted == window:
            ran_out = earned is not None and _reaches_end(earned, window)
            return Survey(fit, earned, ran_out, strengths)
        window = wanted


def _reaches_end(earned: Window, window: Window) -> bool:
    return earned.stop > window.stop - window.taps // 6


def _widened(
    window: Window, earned: Window | None, missed: int | None, delay: int | None, most: int
) -> Window:
    first, stop, room = window.delay, window.stop, most - window.taps
    if earned is not None and _reaches_end(earned, window):
        stop += min(2 * window.taps, room)
    if earned is not None and delay is None and earned.delay < first + window.taps // 32 + 1:
        first -= min(window.taps // 2, most - (stop - first))
    if missed is not None and (delay is None or missed > delay):
        wider = (first if delay is not None else min(first, missed - 16), max(stop, missed + 32))
        if wider[1] - wider[0] <= most:
            first, stop = wider
    return Window(first, stop - first)


def _strengths(fit: Fit) -> Array:
    """The taps, coloured by the input's spectrum so that their errors are about white."""
    regressors = fit.regressors
    taps = regressors.taps_of(fit.coefficients) / fit.scale
    coloured = regressors.shape(taps, np.sqrt(regressors.density[1]))
    return np.asarray(power(coloured).sum(1) / fit.noise())


def _earned(fit: Fit, strengths: Array) -> Window | None:
    """Trim roughly by the strengths; then, if few enough taps are left, by exact comparison."""
    inputs, window = fit.regressors.inputs, fit.window
    doubt = _BENEFIT_OF_THE_DOUBT * _correlation_length(fit)
    regressors = fit.regressors
    if not is_small(regressors):
        gains = strengths * fit.count
        stop = _worth_keeping(gains, inputs, doubt)
        first = stop - _worth_keeping(gains[:stop][::-1], inputs, doubt)
        if first == stop:
            first = _best_start(gains, inputs)
            stop = first + _worth_keeping(gains[first:], inputs, doubt)
        if first == stop:
            return None
        rough = Window(window.delay + first, stop - first)
        first, stop = max(first - 4, 0), min(stop + 4, window.taps)
        window = Window(window.delay + first, stop - first)
        regressors = Regressors(fit.record.x, len(fit.record.d), window)
        if not is_small(regressors, 1e10):
            return rough
    return _earned_exactly(fit, regressors, doubt)


def _best_start(gains: Array, inputs: int) -> int:
    """Where the most profitable run of lags begins."""
    profit = np.concatenate([[0], np.cumsum(gains - _COST_OF_A_TAP * inputs)])
    end = int(np.argmax(profit - np.minimum.accumulate(profit)))
    return int(np.argmin(profit[: end + 1]))


def _earned_exactly(fit: Fit, regressors: Regressors, doubt: float) -> Window | None:
    """One Cholesky factor gives what each further tap explains, with the earlier ones refitted."""
    inputs, window = regressors.inputs, regressors.window
    weights = fit.row_weights()
    target = weights * np.where(weights, fit.record.d - fit.coefficients[0], 0) / fit.scale
    matrix = normal_matrix(regressors, weights, 0)
    moments = sum(regressors.correlate(target[span], span) for span in regressors.spans)
    columns = np.arange(1, regressors.size).reshape(-1, inputs)

    def keep(lags: Array) -> int:
        order = np.concatenate([[0], lags.ravel()])
        factor = np.linalg.cholesky(matrix[np.ix_(order, order)])
        gains = power(np.linalg.solve(factor, np.asarray(moments)[order]))[1:] / fit.noise()
        return _worth_keeping(gains.reshape(-1, inputs).sum(1), inputs, doubt)

    stop = keep(columns)
    first = stop - keep(columns[:stop][::-1])
    return Window(window.delay + first, stop - first) if first < stop else None


def _worth_keeping(gains: Array, inputs: int, doubt: float) -> int:
    """How many lags to keep, from the front: the fewest that come near the best profit."""
    profit = np.concatenate([[0], np.cumsum(gains - _COST_OF_A_TAP * inputs)])
    # Summed from the far end, where the gains are small, so that rounding cannot swamp them.
    forgone = np.concatenate([np.cumsum((gains - _COST_OF_A_TAP * inputs)[::-1])[::-1], [0]])
    return int(np.argmax(forgone <= forgone.min() + doubt))


def _correlation_length(fit: Fit) -> float:
    """Over how many lags the errors, and so the chance gains, run alike: 1 for white noise."""
    errors = fit.kernel.influence(fit.residual / fit.scale)
    size = min(256, power_of_two(max(len(errors) / 16, 4)))
    frames = padded_slice(errors, 0, max(len(errors) // size, 1) * size).reshape(-1, size)
    density = power(spectrum(frames, size, 1)).mean(0)
    return float(np.mean(density**2) / density.mean() ** 2) if density.any() else 1.0
