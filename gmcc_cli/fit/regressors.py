"""The matrix X of delayed inputs, as an operator: it is never built whole."""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gmcc_cli.fit.response import Window
from gmcc_cli.signals.arrays import (
    Array,
    moving_sum,
    padded_slice,
    power,
    power_of_two,
    single,
    spans,
    spectrum,
    waveform,
)
from gmcc_cli.signals.scale import scattered

_SPAN_ROWS = 1 << 16
_FFTS_AT_ONCE = 4
"""NumPy transforms this many frames side by side, and any left over one by one."""
_CACHED_SAMPLES = 1 << 21


class Regressors:
    """Row n of X holds 1 for the offset, then x[n - delay - k] for each tap k and each input.

    Each input is divided by its own RMS, so that units do not matter. A vector of coefficients is
    laid out like a row. Products are FFT convolutions, taken one of `spans` at a time.
    """

    def __init__(self, x: Array, rows: int, window: Window) -> None:
        self.x, self.rows, self.window = x, rows, window
        self.inputs: int = x.shape[1]
        self.size: int = 1 + window.taps * self.inputs
        squares = sum(power(x[span]).sum(0) for span in spans(len(x)))
        self.gains = np.where(squares, squares / max(len(x), 1), np.ones(self.inputs)) ** -0.5
        self._frame = power_of_two(min(max(4 * window.taps, 1024), rows + window.taps + 2))
        self._hop = self._frame - window.taps + 1
        frames = max(_SPAN_ROWS // (self._hop * self.inputs), 1)
        self.spans = spans(rows, self._hop * (frames - frames % _FFTS_AT_ONCE or frames))
        self._cache: dict[int, tuple[Array, Array]] = {}

    def is_for(self, x: Array, rows: int, window: Window) -> bool:
        return (rows, window) == (self.rows, self.window) and np.array_equal(x, self.x)

    def weights(self, coefficients: Array) -> Array:
        """The taps in the signals' own units, as (inputs, taps)."""
        return np.ascontiguousarray((self.taps_of(coefficients) * self.gains).T)

    def taps_of(self, coefficients: Array) -> Array:
        """A view of all but the offset, as (taps, inputs)."""
        return coefficients[1:].reshape(-1, self.inputs)

    def times(self, coefficients: Array, span: slice) -> Array:
        """X c, over the span."""
        return self._convolved(self._response(coefficients), coefficients[0], span)

    def output(self, coefficients: Array) -> Array:
        """X c, whole."""
        output = np.empty(self.rows, self.x.dtype)
        for span in self.spans:
            output[span] = self.times(coefficients, span)
        return output

    def correlate(self, values: Array, span: slice) -> Array:
        """X^H v, over the span."""
        return self._as_coefficients(values.sum(), self._cross_spectrum(values, span))

    def gram_times(self, weights: Array, coefficients: Array) -> Array:
        """X^H diag(weights) X c. Weights in single precision make the frames' FFTs so too.

        The taps' own FFTs stay in double, so a weak frequency keeps its digits beside a strong one.
        """
        narrow = single if weights.dtype == np.float32 else np.asarray
        size = np.abs(coefficients).max() or 1.0
        response, offset = narrow(self._response(coefficients / size)), coefficients[0] / size
        total, bins = np.zeros((), coefficients.dtype), np.zeros(response.shape, complex)
        for span in self.spans:
            values = weights[span] * self._convolved(response, offset.item(), span)
            total += values.sum()
            bins += self._cross_spectrum(values, span)
        return np.asarray(size * self._as_coefficients(total, bins))

    def gram(self, weights: Array) -> Array:
        """X^H diag(weights) X, gathered from a few rows at a time."""
        gram = np.zeros((self.size, self.size), self.x.dtype)
        for span in spans(self.rows, max((1 << 17) // self.size, 256)):
            root = np.sqrt(weights[span], dtype=float)[:, None]
            newest_first = self._inputs(span.start, span.stop)[::-1].ravel()
            rows = sliding_window_view(newest_first, self.size - 1)[:: self.inputs][::-1]
            block = np.empty((len(root), self.size), self.x.dtype)
            block[:, :1] = root
            np.multiply(rows, root, out=block[:, 1:])
            gram += block.conj().T @ block
        return gram

    def energies(self, rows: Array) -> Array:
        """|X(n)|^2, without the offset's 1, for some rows in rising order."""
        energies = np.empty(len(rows))
        for span in self.spans:
            inside = slice(*np.searchsorted(rows, [span.start, span.stop]))
            squares = power(self._inputs(span.start, span.stop)).sum(1)
            energies[inside] = moving_sum(squares, 0, self.window.taps - 1)[
                rows[inside] - span.start
            ]
        return np.maximum(energies, 0)

    @cached_property
    def density(self) -> tuple[int, Array, Array]:
        """The inputs' cross-spectral matrix: an FFT size, then its eigenvalues and vectors by bin.

        It is X^H X / rows seen in frequency, where the taps are nearly independent.
        """
        size = power_of_two(max(2 * self.window.taps, 4))
        length = size // 2
        taper = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 0.5
        hop = max(length // 2, 1)
        starts = hop * scattered(max(len(self.x) // hop, 1), max((1 << 18) // hop, 32)) - hop // 2
        frames = np.array([padded_slice(self.x, s, s + length) for s in starts])
        frames *= self.gains * taper[:, None]
        bins = spectrum(frames, size, 1).transpose(1, 0, 2)
        matrix = bins.conj().mT @ bins / (len(starts) * np.sum(taper**2))
        values, vectors = np.linalg.eigh(matrix)
        return size, np.maximum(values, 0), vectors

    def shape(self, taps: Array, factors: Array) -> Array:
        """Scales (taps, inputs) along each eigenvector of `density` by its factor."""
        size, _, vectors = self.density
        along = np.einsum("fij,fi->fj", vectors.conj(), spectrum(taps, size))
        return waveform(np.einsum("fij,fj->fi", vectors, along * factors), size)[: len(taps)]

    def _response(self, coefficients: Array) -> Array:
        return spectrum(self.taps_of(coefficients).T, self._frame, 1)

    def _convolved(self, response: Array, offset: complex, span: slice) -> Array:
        bins = self._spectra(span, response) * response[:, None]
        frames = waveform(bins[0] if self.inputs == 1 else bins.sum(0), self._frame, 1)
        values = frames[:, self.window.taps - 1 :] + offset
        return np.asarray(values).ravel()[: span.stop - span.start]

    def _cross_spectrum(self, values: Array, span: slice) -> Array:
        spectra = self._spectra(span, values)
        frames = padded_slice(values, 0, spectra.shape[1] * self._hop).reshape(-1, self._hop)
        return np.asarray((spectra * spectrum(frames, self._frame, 1).conj()).sum(1))

    def _as_coefficients(self, offset: Array, cross_spectrum: Array) -> Array:
        lags = waveform(cross_spectrum, self._frame, 1)[:, self.window.taps - 1 :: -1].conj()
        return np.concatenate([[offset], lags.T.ravel()])

    def _inputs(self, start: int, stop: int) -> Array:
        """The scaled input samples that rows `start` to `stop` hold."""
        delay, stop_lag = self.window.delay, self.window.stop
        return np.asarray(padded_slice(self.x, start - stop_lag + 1, stop - delay) * self.gains)

    def _spectra(self, span: slice, like: Array) -> Array:
        """(inputs, frames, bins) for overlap-save, as precise as `like`.

        A long record keeps only the latest span's.
        """
        if span.start not in self._cache:
            if self.rows * self.inputs > _CACHED_SAMPLES:
                self._cache.clear()
            count = -(-(span.stop - span.start) // self._hop)
            samples = self._inputs(span.start, span.start + count * self._hop).T
            frames = sliding_window_view(samples, self._frame, axis=1)[:, :: self._hop]
            spectra = spectrum(frames, self._frame, 2)
            self._cache[span.start] = spectra, single(spectra)
        return self._cache[span.start][like.real.dtype == np.float32]
