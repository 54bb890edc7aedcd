"""Measurements of known systems as people make them, shared by the tests and the benchmarks."""

from typing import NamedTuple

import numpy as np
from scipy import signal


class Plant(NamedTuple):
    """It is judged on the taps from lag 0, on their running sum, or within a band of frequency."""

    x: np.ndarray
    d: np.ndarray
    taps: np.ndarray
    by_step: bool = False
    band: tuple[float, float] = (0, 0.5)

    def fit(self, weights, delay=0):
        """100 (1 - |error| / |truth|)."""
        lags = np.maximum(delay + np.arange(len(weights)), 0)
        found = np.bincount(lags, weights, len(self.taps))[: len(self.taps)]
        truth, error = self.taps, found - self.taps
        if self.by_step:
            truth, error = np.cumsum([truth, error], 1)
        else:
            cycles = np.fft.rfftfreq(4 * len(truth))
            inside = (self.band[0] <= cycles) & (cycles <= self.band[1])
            truth, error = np.fft.rfft([truth, error], 4 * len(truth))[:, inside]
        return 100 * (1 - np.linalg.norm(error) / np.linalg.norm(truth))

    def spoiled(self, rng, share=0.01):
        """With outliers of three times the desired signal's spread."""
        hit = rng.random(len(self.d)) < share
        return self._replace(d=self.d + hit * 3 * self.d.std() * rng.normal(size=len(hit)))


def _impulse(numerator, denominator, taps):
    return signal.lfilter(numerator, denominator, signal.unit_impulse(taps))


def _lags(gain, dead_time, *time_constants, taps):
    denominator = np.poly(np.exp(-1 / np.array(time_constants)))
    return _impulse(np.pad([gain * denominator.sum()], (dead_time, 0)), denominator, taps)


def _answer(taps, x):
    return signal.fftconvolve(x, taps)[: len(x)]


def _switching(rng, rows, hold):
    return np.repeat(rng.integers(0, 2, rows // hold), hold) * 2.0 - 1


def _wander(rng, rows, pole=1.0):
    return signal.lfilter([1], [1, -pole], rng.normal(size=rows))


def short_record(rng):
    """300 rows through three damped modes, with noise 6 dB down."""
    poles = rng.uniform(0.6, 0.92, 3) * np.exp(1j * rng.uniform(0, 1.5, 3))
    taps = (rng.normal(size=3) @ poles[:, None] ** np.arange(80)).real
    x = rng.normal(size=300)
    y = _answer(taps, x)
    return Plant(x, y + y.std() / 2 * rng.normal(size=300), taps)


def oven(rng):
    """One step that has not settled after 500 rows, read by a sensor in quarters of a degree."""
    taps = _lags(rng.uniform(0.5, 1.5), 6, rng.uniform(120, 220), rng.uniform(8, 20), taps=500)
    x = 40.0 * (np.arange(500) >= 12)
    d = np.round(4 * (19 + _answer(taps, x) + 0.08 * rng.normal(size=500))) / 4
    return Plant(x, d, taps[:400], by_step=True)


def tank(rng):
    """A level, which integrates the flow through a slow valve."""
    taps = 0.02 * np.cumsum(_lags(1, 1, rng.uniform(2, 6), taps=400))
    x = np.pad(_switching(rng, 384, 12), (16, 0))
    return Plant(x, _answer(taps, x) + 0.01 * rng.normal(size=400), taps[:100], by_step=True)


def drifting(rng):
    """A lag, under a random walk that goes further than its answer."""
    taps, x = _lags(1, 3, rng.uniform(6, 14), taps=100), _switching(rng, 2000, 8)
    noise = 0.04 * _wander(rng, 2000) + 0.02 * rng.normal(size=2000)
    return Plant(x, _answer(taps, x) + noise, taps, by_step=True)


def humming(rng):
    """A resonance, under a tone that is 20 dB above its answer."""
    taps, x = (
        _impulse([0, 1], [1, -1.7 * np.cos(rng.uniform(0.5, 0.9)), 0.72], 60),
        rng.normal(size=2000),
    )
    y, tone = _answer(taps, x), np.cos(rng.uniform(0.2, 0.4) * np.arange(2000))
    return Plant(x, y + 14 * y.std() * tone + 0.1 * rng.normal(size=2000), taps)


def trending(rng):
    """A plain gain from a slow input, beside a wanted signal that moves far."""
    x, taps = 1000 + 0.3 * _wander(rng, 4000, 0.98), np.pad([rng.uniform(-0.8, -0.3)], (0, 19))
    wanted = np.cumsum(0.002 * _wander(rng, 4000, 0.99)) + 0.03 * rng.normal(size=4000)
    return Plant(x, wanted + taps[0] * x, taps, by_step=True)


def servo(rng):
    """A smooth command and the position that follows it, both in whole counts."""
    x = signal.sosfilt(signal.butter(3, 0.01, output="sos"), rng.normal(size=8000))
    x, turn = np.round(200 * x / x.std()), rng.uniform(0.1, 0.2)
    denominator = np.array([1, -1.8 * np.cos(turn), 0.81])
    taps = _impulse([0, 0, denominator.sum()], denominator, 120)
    return Plant(x, np.round(_answer(taps, x) + _wander(rng, 8000, 0.95)), taps, by_step=True)


def hammer(rng):
    """One blow on a structure whose two modes ring for most of the record."""
    poles = np.exp(rng.uniform(0.9, 1.1, 2) * [0.15, 0.7] * (1j - np.array([0.015, 0.008])))
    taps, x = 0.03 * (poles[:, None] ** np.arange(2000)).imag.sum(0), np.zeros(2048)
    x[30:35] = np.hanning(7)[1:-1]
    d = _answer(taps, x) + 1e-4 * rng.normal(size=2048)
    return Plant(x + 1e-4 * rng.normal(size=2048), d, taps, band=(0.005, 0.15))


def sweep(rng, rows=40_000, reverberation=3000, lead=700, distortion=0.0):
    """An exponential sweep in a room with one loud band. The recorder starts first and runs on."""
    rise = rows / np.log(0.45 / 0.001)
    phase = 2 * np.pi * 0.001 * rise * np.expm1(np.arange(rows) / rise)
    x = 0.5 * np.sin(phase) * np.minimum(np.arange(rows)[::-1] / 100, 1)
    # Harmonics above half the rate would not reach the recording.
    harmonic = distortion * np.cos(2 * phase) * (np.gradient(phase) < 0.45 * np.pi)
    taps = rng.normal(size=reverberation) * np.logspace(0, -3, reverberation)
    taps = 0.05 * (signal.unit_impulse(reverberation) + taps / np.linalg.norm(taps))
    taps = np.pad(taps + 4 * signal.lfilter(*signal.iirpeak(0.2, 3), taps), (lead, 0))
    y = np.pad(signal.fftconvolve(x + 0.5 * harmonic, taps), (0, 2000))
    return Plant(x, y + 1e-4 * rng.normal(size=len(y)), taps, band=(0.003, 0.38))


PLANTS = [short_record, oven, tank, drifting, humming, trending, servo, hammer, sweep]
