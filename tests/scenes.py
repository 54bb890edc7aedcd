"""Seeded test scenes with a known truth, shared by the tests and the benchmarks."""

from typing import NamedTuple

import numpy as np
import soundfile
import soxr
from scipy.signal import fftconvolve, lfilter, resample

RATE = 16000


class Scene(NamedTuple):
    x: np.ndarray
    d: np.ndarray
    coupled: np.ndarray  # the part of d that x explains
    taps: np.ndarray
    spoiled: np.ndarray  # the rows that an oracle would leave out


def db(numerator, denominator):
    return 10 * np.log10(np.sum(np.abs(numerator) ** 2) / np.sum(np.abs(denominator) ** 2))


def removed_db(scene, cleaned, rows=slice(None)):
    """How much of the coupled signal is gone."""
    left = cleaned - (scene.d - scene.coupled)
    return db(scene.coupled[rows], left[rows])


def misalignment_db(weights, truth, delay=0):
    first, stop = min(delay, 0), max(delay + len(weights), len(truth))
    error = np.zeros(stop - first, np.result_type(weights, truth))
    error[delay - first : delay - first + len(weights)] = weights
    error[-first : len(truth) - first] -= truth
    return db(error, truth)


def tap_matrix(x, taps):
    """The rows X(n), newest sample first, from a zero history."""
    padded = np.concatenate([np.zeros(taps - 1), x])
    return np.lib.stride_tricks.sliding_window_view(padded, taps)[:, ::-1]


def oracle(scene):
    """Least squares, told which rows are spoiled."""
    rows = ~scene.spoiled
    return np.linalg.lstsq(tap_matrix(scene.x, len(scene.taps))[rows], scene.d[rows])[0]


def short_system(seed, noise="gaussian", outliers=0.0, bursts=False, glitches=0.0, pole=0.0):
    """32 decaying taps, noise 20 dB down, and outliers 100 times the noise."""
    rng, n = np.random.default_rng(seed), 20_000
    x = lfilter([1], [1, -pole], rng.normal(size=n))
    taps = rng.normal(size=32) * np.exp(-np.arange(32) / 12)
    coupled = lfilter(taps, 1, x)
    level = coupled.std() / 10
    background = {
        "gaussian": lambda: rng.normal(size=n),
        "uniform": lambda: rng.uniform(-(3**0.5), 3**0.5, n),
        "binary": lambda: rng.choice([-1.0, 1.0], n),
        "laplace": lambda: rng.laplace(scale=0.5**0.5, size=n),
        "cauchy": lambda: rng.standard_cauchy(n),
    }[noise]()
    run = 200 if bursts else 1
    spoiled = np.repeat(rng.random(n // run) < outliers, run)
    d = coupled + level * np.where(spoiled, 100 * rng.normal(size=n), background)
    hit = rng.random(n) < glitches
    x = x + hit * 100 * level * rng.normal(size=n)
    return Scene(x, d, coupled, taps, spoiled | (np.convolve(hit, np.ones(32))[:n] > 0))


def changing_system(seed):
    """Coloured input, 16 taps redrawn half-way at the same gain, and 6% outliers."""
    rng, n = np.random.default_rng(seed), 40_000
    x = lfilter([1], [1, -0.9], rng.normal(size=n))
    systems = rng.normal(size=(2, 16)) * np.exp(-np.arange(16) / 6)
    first, second = (lfilter(taps, 1, x) for taps in systems)
    coupled = np.where(np.arange(n) < n // 2, first / first.std(), second / second.std())
    spoiled = rng.random(n) < 0.06
    d = coupled + 10**-1.5 * rng.normal(size=n) * np.where(spoiled, 100, 1)
    return Scene(x, d, coupled, systems[1] / second.std(), spoiled)


def room(data, seed, delay=0, drift_ppm=0.0, talker=False, swap=False):
    """19 s of speech through a measured room, with clicks on 1% of the samples."""
    rng = np.random.default_rng(seed)
    clips = [soundfile.read(path)[0] for path in sorted(data.glob("speech/cmu_arctic_*.wav"))]
    x = np.concatenate([clips[i] for i in rng.permutation(len(clips))])
    n = len(x)
    played = np.concatenate([np.zeros(delay), _drifted(x, drift_ppm)])[:n]

    def echo(name):
        response, rate = soundfile.read(data / "responses" / name)
        taps = soxr.resample(response, rate, RATE)
        heard = fftconvolve(played, taps)[:n]
        return heard * 0.03 / heard.std(), taps * 0.03 / heard.std()

    coupled, taps = echo("visio.wav")
    if swap:
        coupled[n // 2 :] = echo("meeting50.wav")[0][n // 2 :]
    spoiled = rng.random(n) < 0.01
    d = coupled + 0.0003 * rng.normal(size=n) + 0.2 * spoiled * rng.normal(size=n)
    if talker:
        start = rng.integers(n // 6, n // 2)
        speech = x[::-1][: n // 3]
        d[start : start + n // 3] += speech * 0.03 / speech.std()
    return Scene(x, d, coupled, taps, spoiled)


def _drifted(x, drift_ppm):
    """x read at the times n (1 - drift), by FFT oversampling and straight lines."""
    if not drift_ppm:
        return x
    factor, size = 32, 1 << len(x).bit_length()
    fine = resample(np.pad(x, (0, size - len(x))), factor * size)
    whole, fraction = np.divmod(np.arange(len(x)) * (1 - drift_ppm * 1e-6) * factor, 1)
    return fine[whole.astype(int)] * (1 - fraction) + fine[whole.astype(int) + 1] * fraction
