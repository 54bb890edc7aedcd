"""The denominator A of a response B / A, as the coefficients [1, a1, ...] of `lfilter`."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gmcc_cli.signals import Array

NO_POLES = np.ones(1)


def stabilised(denominator: Array) -> Array:
    """The denominator with each pole outside the unit circle moved onto it."""
    poles = roots(denominator)
    if max(map(abs, poles.tolist()), default=0) <= 1:
        return denominator
    mended = np.poly(poles / np.maximum(np.abs(poles), 1))
    return np.asarray(mended.real if np.isrealobj(denominator) else mended)


def shifted(signal: Array, first: int, count: int) -> Array:
    """The convolution matrix of `count` lags from `first`, zero-padded, as a new array."""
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
    """`np.roots`, remembered, since a search asks for the same ones again and again."""
    return _roots(*denominator[1:].tolist())


@lru_cache(256)
def _roots(*coefficients: complex) -> Array:
    if len(coefficients) < 2:
        return -np.array(coefficients)
    if len(coefficients) == 2:
        half = complex(-coefficients[0] / 2)
        spread = (half * half - coefficients[1]) ** 0.5
        return np.array([half + spread, half - spread])
    row = np.array(coefficients)
    companion = np.eye(len(row), k=-1, dtype=row.dtype)
    companion[0] = -row
    return np.linalg.eigvals(companion)
