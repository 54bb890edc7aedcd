"""Tells a change of path from crosstalk of the wanted signal into the input.

While only the wanted signal is present, its weak copy in the input predicts it perfectly, through
a filter of far higher gain than the true path.
"""

import numpy as np

from gmcc_cli.signals import Array, power, power_of_two, stft, waveform

_FAINT = 0.25
"""A block of input is faint below this share of its mean power."""
_FAR_STRONGER = 4.0
"""Crosstalk has at least this many times the true path's power gain."""
_BLOCK = 256
"""The rows of a block, which are few enough to fall between syllables."""
_LONGEST_LAG = 1 << 13
"""Sound crosses a large room in fewer samples."""


def is_leakage(x: Array, output: Array, correction: Array) -> bool:
    """Whether the correction has a high gain on a weak input, and no delay: that is crosstalk."""
    inputs = sum(_block_powers(column / (np.abs(column).max() or 1)) for column in x.T)
    is_faint = inputs < _FAINT * np.mean(inputs)
    added, made = _block_powers(correction), _block_powers(output + correction)
    loud_gain = (made @ ~is_faint) / (inputs @ ~is_faint or 1)
    if added @ is_faint <= _FAR_STRONGER * loud_gain * (inputs @ is_faint):
        return False
    return _lag(x, correction * np.repeat(is_faint, _BLOCK)[: len(correction)]) <= 0


def _block_powers(signal: Array) -> Array:
    """Each block's energy in the first differences, so that an offset does not count."""
    changes = np.diff(signal, prepend=signal[0])
    return np.add.reduceat(power(changes), np.arange(0, len(signal), _BLOCK))


def _lag(x: Array, signal: Array) -> int:
    """The strongest lag behind any input, by cross-correlation with a phase transform."""
    size = min(power_of_two(len(signal) / 8), 2 * _LONGEST_LAG)
    bands = stft(signal / np.abs(signal).max(), size)
    peaks = np.zeros(size)
    for column in x.T:
        cross = (bands * stft(column / (np.abs(column).max() or 1), size).conj()).sum(0)
        peaks = np.maximum(peaks, np.abs(waveform(cross / (np.abs(cross) + 1e-30), size)))
    return (int(np.argmax(peaks)) + size // 2) % size - size // 2
