"""Products with the matrix X of delayed inputs, which is never built whole.

`x` is always (rows + taps - 1, inputs): all the samples that the rows of X draw on.
"""

import numpy as np

from gmcc_cli.core import filtered
from gmcc_cli.signals import Array, padded_slice, power_of_two, sliding, spans, spectrum, waveform

_MOST_DIRECT_TAPS = 64


class Convolution:
    """Convolution with `x` by overlap-save, in its precision. Weights are (inputs, taps)."""

    def __init__(self, x: Array, taps: int) -> None:
        self._taps, self._rows = taps, len(x) - taps + 1
        self._size = fast_size(min(max(4 * taps, 1024), len(x) + 3))
        self._hop = self._size - taps + 1
        length = -(-self._rows // self._hop) * self._hop + taps - 1
        frames = sliding(padded_slice(x, 0, length).T, self._size, self._hop)
        self._spectra = spectrum(frames, self._size, 2)

    def times(self, weights: Array) -> Array:
        """X w. The taps' own FFT is in double, so that a weak frequency keeps its digits."""
        response = spectrum(weights, self._size, 1).astype(self._spectra.dtype, copy=False)
        bins = self._spectra[0] * response[0]
        for spectra, own in zip(self._spectra[1:], response[1:], strict=True):
            bins += spectra * own
        return waveform(bins, self._size, 1)[:, self._taps - 1 :].ravel()[: self._rows]

    def correlate(self, values: Array) -> Array:
        """X^H v."""
        frames = padded_slice(values, 0, self._spectra.shape[1] * self._hop).reshape(-1, self._hop)
        bins = spectrum(frames, self._size, 1)
        cross = (self._spectra * np.conjugate(bins, out=bins)).sum(1).astype(complex)
        return waveform(cross, self._size, 1)[:, self._taps - 1 :: -1].conj()


def fast_size(least: float) -> int:
    """An even FFT size with small factors only."""
    return min(factor * power_of_two(max(least / factor, 2)) for factor in (2, 3, 5))


def convolved(x: Array, weights: Array) -> Array:
    """X w, a stretch at a time."""
    taps = weights.shape[1]
    weights = weights.astype(np.result_type(x, weights), copy=False)
    x = x.astype(weights.dtype, copy=False)
    if taps <= _MOST_DIRECT_TAPS:
        return np.asarray(sum(map(filtered, x.T, weights)))[taps - 1 :]
    output = np.empty(len(x) - taps + 1, x.dtype)
    for span in spans(len(output), max(1 << 19, 12 * taps)):
        output[span] = Convolution(x[span.start : span.stop + taps - 1], taps).times(weights)
    return output


def gram_matrix(before: Array, x: Array, after: Array, weights: Array) -> Array:
    """M^H diag(weights) M, where M is the columns `before`, then X lag by lag, then one `after`."""
    inputs, taps = x.shape[1], len(x) - len(weights) + 1
    size = before.shape[1] + taps * inputs + 1
    gram = np.zeros((size, size), np.result_type(before, x, after))
    for span in spans(len(weights), max((1 << 17) // size, 256)):
        block = np.empty((size, span.stop - span.start), gram.dtype)
        block[: before.shape[1]], block[-1] = before[span].T, after[span]
        for k, column in enumerate(x[span.start : span.stop + taps - 1].T):
            block[before.shape[1] + k : -1 : inputs] = sliding(column, block.shape[1])[::-1]
        block *= np.sqrt(weights[span])
        gram += block.conj() @ block.T
    return gram
