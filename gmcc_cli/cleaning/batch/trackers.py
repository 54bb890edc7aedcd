"""Models of what varies in a path: its gain and delay, each tap, or the gain or taps in each band.

Each is a regression of the static filter's residual, fitted by `LocalFit`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gmcc_cli.cleaning.batch.local_fit import LocalFit
from gmcc_cli.lti import Response, convolved
from gmcc_cli.noise import LEAST_SAVING_PER_ROW, Noise
from gmcc_cli.signals import (
    OVERLAP,
    Array,
    framed,
    frequencies,
    inverse_stft,
    moving_sum,
    padded_slice,
    power,
    power_of_two,
    spans,
    stft,
)

MOST_TAPS_IN_TIME = 48
"""Tracking each tap costs their number squared a row. Longer filters are tracked in bands."""
_LEAST_BLOCKS = 16
_LEAST_FRAME, _MOST_FRAME = 256, 4096
_FRAMES_A_BLOCK = 2
"""The fewest frames in a block for which blocks two apart hardly overlap."""
_TRIAL_BANDS, _LEAST_SAVING_PER_CELL = 24, 0.03
"""A trial on so many bands must save this much log variance before all bands are fitted."""
_BANDS_AT_ONCE = 128
"""The bands that are fitted together, to bound the memory."""
_BAND_TAPS, _LEAST_BAND_TAPS = 6, 3
"""The most taps in a band, shared among the inputs, and the fewest for each input."""
_LEAST_SHARE = 0.003
"""The prior variance at a lag where the response is zero, as a share of its energy."""


class TrackerTrial(NamedTuple):
    """A cheap `trial` fit, whose times are `hop` rows apart, and a function for the full fit."""

    trial: LocalFit
    hop: int
    least_saving: float
    correction: Callable[[], Array]

    @property
    def saving(self) -> float:
        return self.trial.best[1]


@dataclass
class Trackers:
    """Trials on the `noise` that the static `response` leaves; None if rows are too few.

    The noise begins at row `start` of `x`.
    """

    x: Array
    start: int
    noise: Noise
    response: Response

    @property
    def is_long(self) -> bool:
        return self.response.weights.size > MOST_TAPS_IN_TIME

    def inputs(self, lag: int, history: int = 0) -> Array:
        """The input delayed by `lag`, after `history` earlier rows."""
        first = self.start - lag
        return padded_slice(self.x, first - history, first + len(self.noise.known))

    def gain_and_delay(self) -> TrackerTrial | None:
        """The gain and the delay, which to first order adds a multiple of the derivative."""
        block = int(np.clip(len(self._echoes) // 2048, 16, 64))
        signals = np.hstack([self._echoes, np.gradient(self._echoes, axis=0)])
        return self._in_time(signals, np.ones((signals.shape[1], 1)), block)

    def in_bands(self) -> TrackerTrial | None:
        """The best of a gain in each of a few bands, a gain in each of many, and taps in each."""
        trials = (
            self._in_bands([stft(echo / self._unit, size) for echo in self._echoes.T], size)
            for size in sorted({_LEAST_FRAME // 2, self._frame // 2})
        )
        gains = max(filter(None, trials), key=lambda each: each.saving, default=None)
        # Any variation shows in the gains, and taps cost ten times as much.
        if gains is None or gains.saving < gains.least_saving:
            return None
        taps = self.taps()
        return taps if taps and taps.saving > gains.saving + gains.least_saving else gains

    def taps(self) -> TrackerTrial | None:
        """Each tap, and a spare lag at each end, since a static fit averages a moving edge away."""
        if self.is_long:
            return self._band_taps()
        energies = np.pad(power(self.response.weights), ((0, 0), (1, 1)))
        x = self.inputs(self.response.delay - 1, energies.shape[1] - 1)
        sizes = np.sqrt(energies + energies.mean(1, keepdims=True))
        return self._in_time(x - x.mean(0), sizes, max(16, 2 * sizes.size))

    def _band_taps(self) -> TrackerTrial | None:
        """The inputs at a few lags a hop apart, each scaled by the response's size there."""
        response, size, regressors = self.response, self._frame, []
        hop, count = size // OVERLAP, max(_BAND_TAPS // len(response.weights), _LEAST_BAND_TAPS)
        lags = response.peak_lag + hop * np.arange(_BAND_TAPS, -_BAND_TAPS - 1, -1)
        nearness = np.maximum(1 - np.abs(response.lags - lags[:, None]) / (1.5 * hop), 0)
        x = self.inputs(lags[-1], lags[0] - lags[-1])
        for weights, column, echo in zip(response.weights, x.T, self._echoes.T, strict=True):
            shares = nearness @ power(weights) / (power(weights).sum() or 1)
            bands, echo_bands = (
                stft(column / (np.abs(column).max() or 1), size),
                stft(echo / self._unit, size),
            )
            bands *= np.sqrt(_band_power(echo_bands) / _band_power(bands))
            for k in np.argsort(-shares)[:count]:
                regressors.append(
                    bands[k:][: len(echo_bands)] * float(shares[k] + _LEAST_SHARE) ** 0.5
                )
            regressors.append(echo_bands)
        return self._in_bands(regressors, size)

    @cached_property
    def _echoes(self) -> Array:
        """(rows, inputs): each input through its response, less its mean."""
        weights, delay, taps = self.response.weights, self.response.delay, self.response.taps
        x = self.inputs(delay, taps - 1)
        echoes = np.column_stack([convolved(x[:, [k]], weights[[k]]) for k in range(len(weights))])
        return np.asarray(echoes - echoes.mean(0))

    @cached_property
    def _frame(self) -> int:
        """Twice the lags that hold nearly all of the response's energy."""
        totals = np.cumsum(power(self.response.weights).sum(0))
        first, last = np.searchsorted(totals, totals[-1] * np.array([0.005, 0.995]))
        return int(np.clip(power_of_two(2 * (last - first)), _LEAST_FRAME, _MOST_FRAME))

    @cached_property
    def _unit(self) -> float:
        """The bands' unit, which keeps them within the range of single precision."""
        return float(np.abs(self._echoes).max()) or 1.0

    def _in_time(self, signals: Array, sizes: Array, block: int) -> TrackerTrial | None:
        """A regression on the `signals` at successive lags, each scaled by its entry in `sizes`.

        It is fitted to whitened signals, so that a trend in the wanted signal cannot bias it.
        """
        noise = self.noise
        if np.count_nonzero(noise.known) < _LEAST_BLOCKS * block:
            return None

        def regressors(signals: Array) -> Array:
            lagged = sliding_window_view(signals, sizes.shape[1], axis=0)[..., ::-1]
            return np.asarray(np.multiply(lagged, sizes, order="C")).reshape(len(lagged), 1, -1)

        white, errors = regressors(noise.whiten(signals)), noise.innovations[:, None]
        fit = LocalFit(white, errors, noise.known, block, reach=max(block // 2, 16))

        def correction() -> Array:
            return fit.predicted(fit.coefficients(fit.best[0]), regressors(signals))[:, 0]

        return TrackerTrial(fit, 1, LEAST_SAVING_PER_ROW / 2, correction)

    def _in_bands(self, regressors: list[Array], size: int) -> TrackerTrial | None:
        known = framed(self.noise.known, size).mean(1) > 0.5
        if np.count_nonzero(known) < _LEAST_BLOCKS * _FRAMES_A_BLOCK:
            return None
        target = stft(self.noise.without_outliers / self._unit, size)

        def fit_of(bands: slice) -> LocalFit:
            chosen = np.stack([regressor[:, bands] for regressor in regressors], 2)
            return LocalFit(chosen, target[:, bands], known, _FRAMES_A_BLOCK, reach=2)

        step = max(target.shape[1] // _TRIAL_BANDS, 8)
        trial = fit_of(slice(step // 2, None, step))

        def correction() -> Array:
            spectra = np.zeros_like(target)
            for bands in spans(target.shape[1], _BANDS_AT_ONCE):
                fit = fit_of(bands)
                spectra[:, bands] = fit.predicted(fit.coefficients(trial.best[0]))
            # A trend in the wanted signal lies in these bins, and is correlated across frames.
            spectra[:, np.abs(frequencies(target.shape[1], size)) * size < 2] = 0
            return inverse_stft(spectra, size, len(self._echoes)) * np.float64(self._unit)

        return TrackerTrial(trial, size // OVERLAP, _LEAST_SAVING_PER_CELL, correction)


def _band_power(bands: Array) -> Array:
    """Each band's power, smoothed over nine bands and never zero."""
    totals = power(bands).sum(0, dtype=float)
    return np.asarray(moving_sum(totals, 4, 4) + 1e-12 * totals.max() + 1e-300)
