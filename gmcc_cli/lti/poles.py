"""The denominator A of a response B / A, as the coefficients [1, a1, ...] of `lfilter`."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gmcc_cli.core import divided
from gmcc_cli.signals import Array

NO_POLES = np.ones(1)


def stabilised(denominator: Array) -> Array:
    """With each pole outside the unit circle reflected into it."""
    poles = np.roots(denominator)
    if np.abs(poles).max(initial=0) <= 1:
        return denominator
    mended = np.poly(poles / np.maximum(np.abs(poles), 1) ** 2)
    return np.asarray(mended.real if np.isrealobj(denominator) else mended)


def shifted(signal: Array, first: int, count: int) -> Array:
    """Columns of the signal, delayed by `first` rows, then by one more each."""
    columns = np.zeros((len(signal), count), signal.dtype)
    for column, lag in zip(columns.T, range(first, len(signal)), strict=False):
        column[lag:] = signal[: len(signal) - lag]
    return columns


def free_responses(denominator: Array, rows: int) -> Array:
    """Columns that span all the ways in which the poles can ring down, each with a peak of 1."""
    if len(denominator) == 1:
        return np.zeros((rows, 0))
    impulse = np.eye(1, rows)[0]
    basis = np.linalg.qr(shifted(divided(impulse, denominator), 0, len(denominator) - 1))[0]
    return np.asarray(basis / np.abs(basis).max(0))


def modes_in(weights: Array, error: float) -> int:
    """How many poles show in taps (inputs, taps) that are known to within this norm.

    It is the rank of their Hankel matrix.
    """
    hankel = np.vstack([sliding_window_view(taps, (len(taps) + 1) // 2) for taps in weights])
    return int(np.count_nonzero(np.linalg.svd(hankel, compute_uv=False) > 2 * error))


def cycles(denominator: Array, most_rows: int) -> Array:
    """How many times each pole swings before it has fallen to 1/e, or within so many rows."""
    poles = np.roots(denominator)
    rows = 1 / np.maximum(1 - np.abs(poles), 1 / most_rows)
    return np.asarray(np.abs(np.angle(poles) * poles) * rows / (2 * np.pi))
