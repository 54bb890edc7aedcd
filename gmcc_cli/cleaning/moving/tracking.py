"""Follows a path that moves gradually, as a correction to a static filter.

Three things may move: the gain and delay, the gain and phase in each band, or every tap. Each is
learned with the noise whitened, and the one that best predicts what it has not seen is kept.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gmcc_cli.cleaning.judging import WORTH_A_ROW, is_gain, noise_in
from gmcc_cli.cleaning.moving.frames import OVERLAP, analysed, framed, synthesised
from gmcc_cli.cleaning.moving.leakage import is_leakage
from gmcc_cli.cleaning.moving.local_fit import LocalFit
from gmcc_cli.fit.noise import Noise
from gmcc_cli.fit.response import Response
from gmcc_cli.signals.arrays import (
    Array,
    frequencies,
    moving_sum,
    padded_slice,
    power,
    power_of_two,
    spans,
    zero_filled,
)

_LEAST_ROWS, _STRETCH, _MARGIN = 400, 1 << 18, 1 << 13
_WORTH_A_CELL = 0.03
"""The log variance that a trial in a few bands must save, before all of them are paid for."""
_MOST_TAPS_IN_TIME = 48
_LEAST_BLOCKS = 16
_TRIAL_BANDS, _BANDS_AT_ONCE, _FRAMES_A_BLOCK, _MOST_FRAME_LAGS = 24, 128, 2, 6


def tracked(x: Array, d: Array, output: Array, response: Response) -> Array | None:
    """A better output than this static one, if the path moves. `x` is lined up as for `response`.

    Stretches are tried in order of suspicion until one gains nothing, so that a long recording of
    a steady path costs only one.
    """
    count = -(-len(d) // _STRETCH)
    stretches = spans(len(d), -(-len(d) // count))
    if count > 1:
        stretches.sort(key=lambda rows: -_suspicion(d[rows] - output[rows], output[rows]))
    better = None
    for rows in stretches:
        wide = slice(max(rows.start - _MARGIN, 0), min(rows.stop + _MARGIN, len(d)))
        if np.count_nonzero(~np.isnan(d[wide])) < _LEAST_ROWS:
            continue
        correction = _Stretch(x, wide.start, d[wide], output[wide], response).best_correction()
        if correction is None:
            break
        better = output.copy() if better is None else better
        better[rows] += correction[rows.start - wide.start : rows.stop - wide.start]
    return better


def _suspicion(residual: Array, output: Array) -> float:
    """How far the output shows in the residual, in the same way from one moment to the next."""
    size = 1024
    left, made = (
        zero_filled(np.diff(signal[: len(signal) // size * size].reshape(-1, size)))
        for signal in (residual, output)
    )
    norms = np.sqrt(power(left).sum(1) * power(made).sum(1))
    likeness = (left * made.conj()).sum(1) / np.where(norms, norms, 1)
    return float(np.vdot(likeness[:-1], likeness[1:]).real)


@dataclass
class _Stretch:
    """The rows of `d` and `output`, which begin at the row `start` of `x`."""

    x: Array
    start: int
    d: Array
    output: Array
    response: Response

    def best_correction(self) -> Array | None:
        found = self._judged(gain := self._gain_and_delay())
        if self.response.weights.size <= _MOST_TAPS_IN_TIME:
            found += self._judged(self._taps())
        else:
            found += self._judged(self._band_gains())
            if found:  # Whatever moves shows in the gains, and this costs ten times as much.
                found += self._judged(self._band_taps())
        if not found:
            return None
        best = max(found, key=lambda judged: judged[0])[1]
        if best is not gain and gain is not None:  # One gain can move faster than many can.
            rest = replace(self, output=self.output + best)
            best = best + sum(more for _, more in rest._judged(rest._gain_and_delay()))
        return best

    def _judged(self, correction: Array | None) -> list[tuple[float, Array]]:
        if correction is None:
            return []
        left = noise_in(self.d - self.output - correction, self.output)
        saved = self._noise.deviance - left.deviance
        if not is_gain(saved, left):
            return []
        x = padded_slice(self.x, self.start, self.start + len(self.d))
        return [] if is_leakage(x, self.output, correction) else [(saved, correction)]

    @cached_property
    def _noise(self) -> Noise:
        return noise_in(self.d - self.output, self.output)

    @cached_property
    def _parts(self) -> Array:
        """(rows, inputs): what the response makes of each input, less its mean."""
        weights, delay, taps = self.response.weights, self.response.delay, self.response.taps
        x = self._lagged(delay, taps - 1)
        parts = [Response(w).apply(column) for w, column in zip(weights, x.T, strict=True)]
        joined = np.column_stack(parts)[taps - 1 :]
        return np.asarray(joined - joined.mean(0))

    def _lagged(self, lag: int, history: int = 0) -> Array:
        first = self.start - lag
        return padded_slice(self.x, first - history, first + len(self.d))

    def _gain_and_delay(self) -> Array | None:
        block = int(np.clip(len(self.d) // 2048, 16, 64))
        return self._in_time(np.hstack([self._parts, np.gradient(self._parts, axis=0)]), block)

    def _taps(self) -> Array | None:
        """With a lag to spare at each end, since a static fit averages a moving edge away."""
        energies = np.pad(power(self.response.weights), ((0, 0), (1, 1)))
        taps = energies.shape[1]
        x = self._lagged(self.response.delay - 1, taps - 1)
        lagged = sliding_window_view(x - x.mean(0), taps, axis=0)[..., ::-1]
        sizes = np.sqrt(energies + energies.mean(1, keepdims=True))
        return self._in_time((lagged * sizes).reshape(len(self.d), -1), max(16, 2 * sizes.size))

    def _in_time(self, regressors: Array, block: int) -> Array | None:
        """Learned on whitened signals, so that a trend in the wanted one cannot steer it."""
        noise = self._noise
        if np.count_nonzero(noise.known) < _LEAST_BLOCKS * block:
            return None
        white, errors = noise.whiten(regressors)[:, None], noise.whiten(noise.smooth)[:, None]
        fit = LocalFit(white, errors, noise.known, block, reach=max(block // 2, 16))
        pace, saved = fit.best_pace()
        if saved < WORTH_A_ROW / 2:
            return None
        return fit.applied(fit.coefficients(pace), regressors[:, None])[:, 0]

    @cached_property
    def _frame(self) -> int:
        """Twice the lags that hold nearly all of the response's energy."""
        totals = np.cumsum(power(self.response.weights).sum(0))
        first, last = np.searchsorted(totals, totals[-1] * np.array([0.005, 0.995]))
        return int(np.clip(power_of_two(2 * (last - first)), 256, 4096))

    def _band_gains(self) -> Array | None:
        size = self._frame // 2
        return self._in_bands([analysed(part / self._unit, size) for part in self._parts.T], size)

    def _band_taps(self) -> Array | None:
        """The inputs at a few lags a hop apart, each as large as the response is there."""
        response, size, regressors = self.response, self._frame, []
        hop = size // OVERLAP
        lags = response.peak_lag + hop * np.arange(-_MOST_FRAME_LAGS, _MOST_FRAME_LAGS + 1)
        nearness = np.maximum(1 - np.abs(response.lags - lags[:, None]) / (1.5 * hop), 0)
        for k, (weights, part) in enumerate(zip(response.weights, self._parts.T, strict=True)):
            shares = nearness @ power(weights) / (power(weights).sum() or 1)
            strongest = np.argsort(-shares)[: max(_MOST_FRAME_LAGS // len(response.weights), 3)]
            unit = np.abs(self._lagged(response.peak_lag)[:, k]).max() or 1
            inputs = [analysed(self._lagged(lag)[:, k] / unit, size) for lag in lags[strongest]]
            made = analysed(part / self._unit, size)
            gains = np.sqrt(_band_power(made) / _band_power(inputs[0]))
            for bands, share in zip(inputs, shares[strongest] + 0.003, strict=True):
                regressors.append(bands * (gains * share**0.5).astype(np.float32))
            regressors.append(made)
        return self._in_bands(regressors, size)

    @cached_property
    def _unit(self) -> float:
        """Single precision has little range, so the bands are in this unit."""
        return float(np.abs(self._parts).max()) or 1.0

    def _in_bands(self, regressors: list[Array], size: int) -> Array | None:
        noise = self._noise
        known = framed(noise.known, size).mean(1) > 0.5
        if np.count_nonzero(known) < _LEAST_BLOCKS * _FRAMES_A_BLOCK:
            return None
        target = analysed(noise.smooth / self._unit, size)

        def fit_of(bands: slice) -> tuple[LocalFit, Array]:
            chosen = np.stack([regressor[:, bands] for regressor in regressors], 2)
            return LocalFit(chosen, target[:, bands], known, _FRAMES_A_BLOCK, reach=2), chosen

        step = target.shape[1] // _TRIAL_BANDS
        pace, saved = fit_of(slice(step // 2, None, step))[0].best_pace()
        if saved < _WORTH_A_CELL:
            return None
        correction = np.zeros_like(target)
        for bands in spans(target.shape[1], _BANDS_AT_ONCE):
            fit, chosen = fit_of(bands)
            correction[:, bands] = fit.applied(fit.coefficients(pace), chosen)
        # A trend in the wanted signal lies in these, and lasts from one frame to the next.
        correction[:, np.abs(frequencies(target.shape[1], size)) * size < 2] = 0
        return synthesised(correction, size, len(self.d)) * np.float64(self._unit)


def _band_power(bands: Array) -> Array:
    totals = power(bands).sum(0, dtype=float)
    return np.asarray(moving_sum(totals, 4, 4) + 1e-12 * totals.max() + 1e-300)
