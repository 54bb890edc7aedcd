"""What may move in a path: its gain and delay, every tap, or the gain or a few taps in each band.

Each is a regression of a static filter's residual, on regressors of its own, by `LocalFit`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gmcc_cli.cleaning.batch.local_fit import LocalFit
from gmcc_cli.lti import Response
from gmcc_cli.noise import LEAST_SAVING_PER_ROW, Noise, noise_left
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

_LEAST_BLOCKS = 16
"""A block learns from all but its neighbours, so there must be some others."""
_FRAMES_A_BLOCK = 2
"""So that the frames of blocks two apart hardly overlap."""
_TRIAL_BANDS, _LEAST_SAVING_PER_CELL = 24, 0.03
"""A trial in so many bands must save this much log variance, before all of them are paid for."""
_BANDS_AT_ONCE = 128
"""This bounds the memory."""
_BAND_TAPS, _LEAST_BAND_TAPS = 6, 3
"""The most in a band, shared among the inputs, and the fewest that each input gets."""
_LEAST_SHARE = 0.003
"""Of the response's energy: even a lag where it has none may move this much."""


@dataclass
class Trackers:
    """Corrections to `output`, each None if it promises nothing.

    `d` and `output` begin at the row `start` of `x`.
    """

    x: Array
    start: int
    d: Array
    output: Array
    response: Response

    @cached_property
    def noise(self) -> Noise:
        return noise_left(self.d, self.output)

    def inputs(self, lag: int, history: int = 0) -> Array:
        """The rows of `x` that are `lag` before those of `d`, after `history` earlier ones."""
        first = self.start - lag
        return padded_slice(self.x, first - history, first + len(self.d))

    def gain_and_delay(self) -> Array | None:
        """A small delay adds a multiple of the slope."""
        block = int(np.clip(len(self.d) // 2048, 16, 64))
        slopes = np.gradient(self._echoes, axis=0)
        return self._fit_in_time(np.hstack([self._echoes, slopes]), block)

    def taps(self) -> Array | None:
        """With a lag to spare at each end, since a static fit averages a moving edge away."""
        energies = np.pad(power(self.response.weights), ((0, 0), (1, 1)))
        taps = energies.shape[1]
        x = self.inputs(self.response.delay - 1, taps - 1)
        lagged = sliding_window_view(x - x.mean(0), taps, axis=0)[..., ::-1]
        sizes = np.sqrt(energies + energies.mean(1, keepdims=True))
        regressors = (lagged * sizes).reshape(len(self.d), -1)
        return self._fit_in_time(regressors, max(16, 2 * sizes.size))

    def band_gains(self) -> Array | None:
        size = self._frame // 2
        return self._fit_in_bands([stft(echo / self._unit, size) for echo in self._echoes.T], size)

    def band_taps(self) -> Array | None:
        """The inputs at a few lags a hop apart, each as large as the response is there."""
        response, size, regressors = self.response, self._frame, []
        hop, count = size // OVERLAP, max(_BAND_TAPS // len(response.weights), _LEAST_BAND_TAPS)
        lags = response.peak_lag + hop * np.arange(-_BAND_TAPS, _BAND_TAPS + 1)
        nearness = np.maximum(1 - np.abs(response.lags - lags[:, None]) / (1.5 * hop), 0)
        for k, (weights, echo) in enumerate(zip(response.weights, self._echoes.T, strict=True)):
            shares = nearness @ power(weights) / (power(weights).sum() or 1)
            strongest = np.argsort(-shares)[:count]
            unit = np.abs(self.inputs(response.peak_lag)[:, k]).max() or 1
            inputs = [stft(self.inputs(lag)[:, k] / unit, size) for lag in lags[strongest]]
            echo_bands = stft(echo / self._unit, size)
            gains = np.sqrt(_band_power(echo_bands) / _band_power(inputs[0]))
            for bands, share in zip(inputs, shares[strongest] + _LEAST_SHARE, strict=True):
                regressors.append(bands * (gains * share**0.5).astype(np.float32))
            regressors.append(echo_bands)
        return self._fit_in_bands(regressors, size)

    @cached_property
    def _echoes(self) -> Array:
        """(rows, inputs): what the response makes of each input, less its mean."""
        weights, delay, taps = self.response.weights, self.response.delay, self.response.taps
        x = self.inputs(delay, taps - 1)
        each = [Response(w).apply(column) for w, column in zip(weights, x.T, strict=True)]
        echoes = np.column_stack(each)[taps - 1 :]
        return np.asarray(echoes - echoes.mean(0))

    @cached_property
    def _frame(self) -> int:
        """Twice the lags that hold nearly all of the response's energy."""
        totals = np.cumsum(power(self.response.weights).sum(0))
        first, last = np.searchsorted(totals, totals[-1] * np.array([0.005, 0.995]))
        return int(np.clip(power_of_two(2 * (last - first)), 256, 4096))

    @cached_property
    def _unit(self) -> float:
        """Single precision has little range, so the bands are in this unit."""
        return float(np.abs(self._echoes).max()) or 1.0

    def _fit_in_time(self, regressors: Array, block: int) -> Array | None:
        """Learned on whitened signals, so that a trend in the wanted one cannot steer it."""
        noise = self.noise
        if np.count_nonzero(noise.known) < _LEAST_BLOCKS * block:
            return None
        white, errors = noise.whiten(regressors)[:, None], noise.whiten(noise.smooth)[:, None]
        fit = LocalFit(white, errors, noise.known, block, reach=max(block // 2, 16))
        prior, saved = fit.best_prior()
        if saved < LEAST_SAVING_PER_ROW / 2:
            return None
        return fit.predicted(fit.coefficients(prior), regressors[:, None])[:, 0]

    def _fit_in_bands(self, regressors: list[Array], size: int) -> Array | None:
        known = framed(self.noise.known, size).mean(1) > 0.5
        if np.count_nonzero(known) < _LEAST_BLOCKS * _FRAMES_A_BLOCK:
            return None
        target = stft(self.noise.smooth / self._unit, size)

        def fit_of(bands: slice) -> tuple[LocalFit, Array]:
            chosen = np.stack([regressor[:, bands] for regressor in regressors], 2)
            return LocalFit(chosen, target[:, bands], known, _FRAMES_A_BLOCK, reach=2), chosen

        step = target.shape[1] // _TRIAL_BANDS
        trial, _ = fit_of(slice(step // 2, None, step))
        prior, saved = trial.best_prior()
        if saved < _LEAST_SAVING_PER_CELL:
            return None
        correction = np.zeros_like(target)
        for bands in spans(target.shape[1], _BANDS_AT_ONCE):
            fit, chosen = fit_of(bands)
            correction[:, bands] = fit.predicted(fit.coefficients(prior), chosen)
        # A trend in the wanted signal lies in these, and lasts from one frame to the next.
        correction[:, np.abs(frequencies(target.shape[1], size)) * size < 2] = 0
        return inverse_stft(correction, size, len(self.d)) * np.float64(self._unit)


def _band_power(bands: Array) -> Array:
    """Smoothed over nine bands, and never zero."""
    totals = power(bands).sum(0, dtype=float)
    return np.asarray(moving_sum(totals, 4, 4) + 1e-12 * totals.max() + 1e-300)
