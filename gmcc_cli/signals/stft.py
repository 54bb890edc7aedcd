"""A short-time Fourier transform in single precision, and its inverse."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gmcc_cli.signals.arrays import Array, padded_slice, single, spectrum, waveform

OVERLAP = 4
"""The frames that hold each sample."""


def framed(signal: Array, size: int) -> Array:
    """(frames, size), from the first frame that holds a sample to the last."""
    hop = size // OVERLAP
    count = -(-len(signal) // hop) + OVERLAP - 1
    return sliding_window_view(padded_slice(signal, hop - size, count * hop), size)[::hop]


def stft(signal: Array, size: int) -> Array:
    """(frames, bands)."""
    return spectrum(framed(single(signal), size) * _hann(size), size, 1)


def inverse_stft(bands: Array, size: int, rows: int) -> Array:
    window, hop = _hann(size), size // OVERLAP
    parts = (waveform(bands, size, 1) * window).reshape(len(bands), OVERLAP, hop)
    hops = sum(parts[OVERLAP - 1 - k : len(parts) - k, k] for k in range(OVERLAP))
    return np.asarray(np.ravel(hops)[:rows] * (hop / (window @ window)))


def _hann(size: int) -> Array:
    return single(np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2)
