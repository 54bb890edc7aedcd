"""The denominator A of a response B / A, as the coefficients [1, a1, ...] of `lfilter`."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gmcc_cli.signals import Array

NO_POLES = np.ones(1)


def stabilised(denominator: Array) -> Array:
    """With each pole outside the unit circle moved onto it."""
    poles = roots(denominator)
    if np.abs(poles).max(initial=0) <= 1:
        return denominator
    mended = np.poly(poles / np.maximum(np.abs(poles), 1))
    return np.asarray(mended.real if np.isrealobj(denominator) else mended)


def shifted(signal: Array, first: int, count: int) -> Array:
    """Columns of the signal, delayed by `first` rows, then by one more each."""
    columns = np.zeros((len(signal), count), signal.dtype)
    for column, lag in zip(columns.T, range(first, len(signal)), strict=False):
        column[lag:] = signal[: len(signal) - lag]
    return columns


def modes_in(weights: Array, error: float) -> int:
    """How many poles show in taps (inputs, taps) that are known to within this norm.

    It is the rank of their Hankel matrix.
    """
    hankel = np.vstack([sliding_window_view(taps, (len(taps) + 1) // 2) for taps in weights])
    return int(np.count_nonzero(np.linalg.svd(hankel, compute_uv=False) > 2 * error))


def roots(denominator: Array) -> Array:
    """`np.roots`, without its overhead for the one or two poles of most fits."""
    if len(denominator) != 3:
        return -denominator[1:] if len(denominator) < 3 else np.roots(denominator)
    half = complex(-denominator[1] / 2)
    spread = (half * half - denominator[2]) ** 0.5
    return np.array([half + spread, half - spread])
