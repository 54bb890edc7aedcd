"""The short-time Fourier transform, its inverse, and Welch's spectrum.

Frames run off both ends of the signal, so that every sample lies in `overlap` of them.
"""

from functools import cache

import numpy as np

from gmcc_cli.signals.arrays import (
    Array,
    padded_slice,
    power,
    single,
    sliding,
    spans,
    spectrum,
    waveform,
    zero_filled,
)

OVERLAP = 4


def framed(signal: Array, size: int, overlap: int = OVERLAP) -> Array:
    """(frames, size), from the first frame that holds a sample to the last."""
    hop = size // overlap
    count = -(-len(signal) // hop) + overlap - 1
    return sliding(padded_slice(signal, hop - size, count * hop), size, hop)


@cache
def taper(size: int, overlap: int = OVERLAP) -> Array:
    """A window whose overlapped squares sum to a constant: sine for 2 frames, Hann for 4."""
    return single(np.sin(np.pi * (np.arange(size) + 0.5) / size) ** (overlap // 2))


def stft(signal: Array, size: int, overlap: int = OVERLAP) -> Array:
    """(frames, bins), in single precision."""
    return spectrum(framed(single(signal), size, overlap) * taper(size, overlap), size, 1)


def inverse_stft(bins: Array, size: int, rows: int, overlap: int = OVERLAP) -> Array:
    """The first `rows` samples of the signal, by weighted overlap-add."""
    window, hop = taper(size, overlap), size // overlap
    frames = waveform(bins, size, 1)
    frames *= window * (hop / (window @ window))
    parts = frames.reshape(len(bins), overlap, hop)
    hops = parts[overlap - 1 :, 0].copy()
    for k in range(1, overlap):
        hops += parts[overlap - 1 - k : -k, k]
    return hops.ravel()[:rows]


def welch(signal: Array, size: int, *, whole_frames: bool = False) -> Array:
    """The power in each bin, summed over Hann frames, with missing samples taken as zero.

    `whole_frames` omits the frames that run off the ends, which leak a tone into every bin.
    """
    hop = size // OVERLAP
    frames = framed(signal, size)
    if whole_frames:
        frames = frames[OVERLAP - 1 : len(signal) // hop]
    batches = (zero_filled(frames[span]) for span in spans(len(frames), max((1 << 18) // size, 1)))
    return np.asarray(sum(power(spectrum(rows * taper(size), size, 1)).sum(0) for rows in batches))
