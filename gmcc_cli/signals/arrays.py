"""Array types and the small operations that every module needs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
"""float64 or complex128 samples, or a mask over them."""


def power(values: Array) -> Array:
    """The squared magnitude of each value."""
    squared: Array = values.real**2 + values.imag**2 if np.iscomplexobj(values) else values * values
    return squared


def zero_filled(values: Array) -> Array:
    """Zeros for missing samples. `nan_to_num` would keep the other part of a complex one."""
    return np.where(np.isnan(values), 0, values)


def padded_slice(values: Array, start: int, stop: int) -> Array:
    """Rows `start` to `stop`, with zeros wherever they lie outside the array."""
    if 0 <= start <= stop <= len(values):
        return values[start:stop]
    rows = np.zeros((stop - start, *values.shape[1:]), values.dtype)
    first, last = max(start, 0), min(stop, len(values))
    if first < last:
        rows[first - start : last - start] = values[first:last]
    return rows


def sliding(values: Array, size: int, hop: int = 1) -> Array:
    """A view of windows along the last axis. `sliding_window_view` takes ten times as long."""
    values = np.ascontiguousarray(values)
    shape = *values.shape[:-1], (values.shape[-1] - size) // hop + 1, size
    strides = *values.strides[:-1], hop * values.itemsize, values.itemsize
    return np.ndarray(shape, values.dtype, values, 0, strides)


def spans(length: int, step: int = 1 << 16) -> list[slice]:
    """Slices that cover `length` rows, for work whose temporaries should stay small."""
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def moving_sum(values: Array, before: int, after: int) -> Array:
    """Each row plus the `before` rows before it and the `after` rows after it."""
    totals = np.cumsum(padded_slice(values, -before - 1, len(values) + after), axis=0)
    return np.asarray(totals[before + after + 1 :] - totals[: len(values)])


def power_of_two(least: float) -> int:
    """The smallest power of two that is at least `least`."""
    return 1 << max(int(np.ceil(least)) - 1, 0).bit_length()


def single(values: Array) -> Array:
    """The values in single precision, in which an FFT takes about half the time."""
    return values.astype(np.complex64 if np.iscomplexobj(values) else np.float32)


def spectrum(values: Array, size: int, axis: int = 0) -> Array:
    """The FFT; of a real signal, only its non-negative frequencies."""
    transform = np.fft.fft if np.iscomplexobj(values) else np.fft.rfft
    if values.shape[axis] < min(size, values.size):  # NumPy vectorises only what it need not pad
        padded = np.zeros((*values.shape[:axis], size, *values.shape[axis + 1 :]), values.dtype)
        padded[tuple(map(slice, values.shape))] = values
        values = padded
    if values.real.dtype == np.float32:  # which NumPy would widen, unless it is asked to scale
        bins = transform(values, size, axis, "forward")
        parts = bins.ravel("K").view(np.float32)
        parts *= size
        return bins
    return transform(values, size, axis)


def waveform(bins: Array, size: int, axis: int = 0) -> Array:
    """The inverse of `spectrum`, for a size above 2."""
    return (np.fft.ifft if bins.shape[axis] == size else np.fft.irfft)(bins, size, axis)


def frequencies(bins: int, size: int) -> Array:
    """The frequency of each of `spectrum`'s bins, in cycles a sample."""
    return np.fft.fftfreq(size) if bins == size else np.fft.rfftfreq(size)


def decibels(numerator: float, denominator: float) -> float:
    """A ratio of powers in dB: 0 when both are zero, and never beyond what a float resolves."""
    if numerator == denominator:
        return 0.0
    with np.errstate(divide="ignore", over="ignore"):
        return float(np.clip(10 * np.log10(np.float64(numerator) / denominator), -320, 320))


def columns(values: Array, picks: Sequence[int]) -> Array:
    """Some columns, without a copy if that is all of them."""
    return values if list(picks) == list(range(values.shape[1])) else values[:, list(picks)]


def minimum_phase(density: Array, size: int) -> Array:
    """The spectrum of the minimum-phase filter with this power gain, along the last axis.

    It is the exponential of the causal half of the cepstrum.
    """
    axis = density.ndim - 1
    cepstrum = waveform(np.log(density), size, axis)
    cepstrum[..., [0, size // 2]] /= 2
    cepstrum[..., size // 2 + 1 :] = 0
    return np.asarray(np.exp(spectrum(cepstrum, size, axis)))
