"""Signals whose lag, drift, slips and carrier are known."""

import numpy as np
from scipy.signal import fftconvolve, lfilter, resample

LAG = 300


def sound(rng, rows):
    """Coloured noise that swells and pauses, with nothing in the top of the band."""
    swell = np.repeat(np.maximum(rng.normal(0.6, 0.6, rows // 1500 + 1), 0.02), 1500)[:rows]
    noise = lfilter([1], [1, -0.8], rng.normal(size=rows)) * swell
    return resample(resample(noise, rows * 5 // 6), rows)


def path(rng, lag=LAG, taps=400):
    """A direct sound at this lag, and a tail with a third of its energy."""
    tail = rng.normal(size=taps) * np.exp(-6 * np.arange(taps) / taps)
    return np.concatenate([np.zeros(lag), [1], 0.55 * tail / np.linalg.norm(tail)])


def heard(x, taps):
    return fftconvolve(x, taps)[: len(x)]


def noisy(rng, signal, share=0.01):
    return signal + share * signal.std() * rng.normal(size=len(signal))


def stretched(signal, more_rows):
    """Played over more rows, by the FFT; and the drift in ppm that this amounts to."""
    rows = len(signal) + more_rows
    return resample(signal, rows), 1e6 * more_rows / rows


def slipped(signal, row, size):
    """From this row on, late by `size` rows."""
    return np.concatenate([signal[:row], signal[row - size :]])


def radio(rng, rows):
    """Symbols at half the sample rate, and the same through a channel strongest at lag 5."""
    x = resample(np.exp(0.5j * np.pi * rng.integers(4, size=rows // 2)), rows)
    return x, heard(x, [0, 0, 0, 0, 0.1j, 0.8 - 0.3j, 0.2, -0.1j])


def turning(signal, carrier):
    return signal * np.exp(2j * np.pi * carrier * np.arange(len(signal)))
