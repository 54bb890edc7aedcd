"""Measures how fast the input's clock runs against the desired signal's."""

import numpy as np

from gmcc_cli.align.correlation import Correlator, declicked
from gmcc_cli.signals.arrays import (
    Array,
    frequencies,
    padded_slice,
    power,
    spans,
    spectrum,
    waveform,
)
from gmcc_cli.signals.excerpts import liveliest
from gmcc_cli.signals.scale import median, scattered

SEARCHED_PPM = 500
LEAST_ROWS = 16384

_SEGMENT, _MOST_SEGMENTS, _LAGS = 2048, 192, 512
_PARTS = 3
"""Drift must show within each part of the record, or one jump in the system would pass for it."""


def scan_drift(x: Array, d: Array) -> float:
    """The drift in ppm, to a fraction of a sample over the record; 0 if none shows.

    It is the slope along which short correlations add up best. A long record is scanned over ever
    longer stretches, each around the last one's answer.
    """
    length = min(len(x), len(d))
    if length < LEAST_ROWS:
        return 0.0
    rows = liveliest(x, d)
    lag = Correlator(x[rows], len(d[rows])).strongest_lag(d[rows], smear=32) or 0
    pivot, span = (rows.start + rows.stop) // 2, rows.stop - rows.start
    drift, reach = 0.0, SEARCHED_PPM * 1e-6
    while True:
        first = max(min(pivot - span // 2, length - span), 0)
        stretch = _Stretch(x, d, slice(first, min(first + span, length)), pivot, lag, drift)
        step = _PARTS / (2 * span)
        trials = drift + step * np.arange(-np.ceil(reach / step), np.ceil(reach / step) + 1)
        scores = stretch.coherence(trials)
        if not scores.max() > 1.4 * stretch.chance:
            return 0.0
        drift, reach = trials[np.argmax(scores)], 8 * step
        for _ in range(3):
            step /= 4
            trials = drift + step * np.arange(-4, 5)
            drift = trials[np.argmax(stretch.coherence(trials))]
        if span >= length:
            best, undrifted = (stretch.coherence(np.array([trial]))[0] for trial in (drift, 0.0))
            return float(drift * 1e6) if best > 1.05 * undrifted else 0.0
        span = min(4 * span, length)
        reach /= 4


class _Stretch:
    """Whitened cross-spectra of segments, cut to the lags near lag + drift * (n - pivot)."""

    def __init__(self, x: Array, d: Array, rows: slice, pivot: int, lag: int, drift: float) -> None:
        count = (rows.stop - rows.start) // _SEGMENT
        picks = scattered(count, min(count, _MOST_SEGMENTS) // _PARTS * _PARTS)
        starts = rows.start + _SEGMENT * picks
        self._times = starts + _SEGMENT / 2 - pivot
        self._shifts = np.rint(drift * self._times).astype(int)
        d = declicked(np.concatenate([d[s : s + _SEGMENT] for s in starts]))
        x = np.array([padded_slice(x, s, s + _SEGMENT) for s in starts - lag - self._shifts])
        taper = np.hanning(_SEGMENT)[:, None] ** 0.5
        size = 2 * _SEGMENT
        cross = spectrum(d.reshape(-1, _SEGMENT, 1) * taper, size, 1)
        cross = cross * spectrum(x * taper, size, 1).conj()
        sizes = np.abs(cross)
        cross /= sizes + 0.3 * sizes.mean(0) + 1e-4 * sizes.mean((0, 1)) + 1e-300
        near = np.roll(waveform(cross, size, 1), _LAGS // 2, 1)[:, :_LAGS]
        self._cross = spectrum(near, _LAGS, 1)
        self.chance = power(self._cross).sum()  # the coherence of segments that share nothing

    def coherence(self, drifts: Array) -> Array:
        """The energy of the summed correlations, for each of some evenly spaced drifts."""
        turns = 2j * np.pi * frequencies(self._cross.shape[1], _LAGS)[:, None]
        times, shifts = self._times[:, None, None], self._shifts[:, None, None]
        aligned = self._cross * np.exp(turns * (drifts[0] * times - shifts))
        onward = np.exp(turns * (drifts[-1] - drifts[0]) / max(len(drifts) - 1, 1) * times)
        scores = np.empty(len(drifts))
        for i in range(len(drifts)):
            scores[i] = power(aligned.reshape(_PARTS, -1, *aligned.shape[1:]).sum(1)).sum()
            aligned *= onward
        return scores


def drift_left(output: Array, errors: Array, weights: Array) -> tuple[float, float]:
    """The drift in ppm that the residual still shows, and the share of it that this explains.

    `errors` is what is left beside the fitted `output`, and `weights` how far each row is believed.
    A small shift in time adds the output's derivative to the residual, so this regresses the
    residual on that derivative times the time. Both are 0 unless the parts agree on it.
    """
    length = len(errors)
    sums, noise = np.zeros((_PARTS, 5)), 0.0
    for span in spans(length, min(1 << 16, -(-length // (8 * _PARTS)))):
        error, weight, slope = errors[span], weights[span], _derivative(output, span)
        time = np.arange(span.start, span.stop) / length
        pull, firmness = -weight * (slope.conj() * error).real, weight * power(slope)
        sums[(span.start + span.stop) * _PARTS // (2 * length)] += (
            firmness.sum(), firmness @ time, firmness @ time**2, pull.sum(), pull @ time
        )  # fmt: skip
        noise += weight @ power(error)

    def line(total: float, t: float, tt: float, pull: float, t_pull: float) -> tuple[float, float]:
        spread = tt - t * t / total if total > 0 else 0
        shift = (t_pull - t * pull / total) / spread if spread > 0 else 0
        return shift, shift**2 * spread

    shift, gain = line(*sums.sum(0))
    typical = median(np.array([line(*part)[0] for part in sums]))
    if not noise > 0 or abs(typical - shift) > 0.7 * abs(shift):
        return 0.0, 0.0
    return shift / length * 1e6, gain / noise


def _derivative(output: Array, span: slice) -> Array:
    """The time derivative of the fitted output."""
    reach = 24
    lags = np.arange(-reach, reach + 1)
    taps = (-1.0) ** lags / np.where(lags, lags, np.inf) * np.hanning(2 * reach + 3)[1:-1]
    return np.convolve(padded_slice(output, span.start - reach, span.stop + reach), taps, "valid")
