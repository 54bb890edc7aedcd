"""Filters and factorises the columns of a tall matrix: the C in `columns.h`, and its NumPy twin.

The C is fastest where each column is contiguous, which is Fortran's order.
"""

import numpy as np

from gmcc_cli.core.native.backend import IS_COMPILED
from gmcc_cli.signals import Array

if IS_COMPILED:
    from gmcc_cli.core.native import _loops

_RIDGE = 1e-11
"""The diagonal loading, over each column's norm, that keeps R invertible for equal columns."""


def filtered(signal: Array, numerator: Array) -> Array:
    """The signal, or each of its columns, through an FIR filter from rest."""
    if signal.size == 0:
        return signal
    if not IS_COMPILED:
        result = signal * numerator[0]
        for lag, factor in enumerate(numerator[1:], 1):
            result[lag:] += factor * signal[:-lag]
        return np.asarray(result)
    if signal.dtype.kind == "c":
        return filtered(signal.real, numerator) + 1j * filtered(signal.imag, numerator)
    if numerator.dtype.kind == "c":
        return filtered(signal, numerator.real) + 1j * filtered(signal, numerator.imag)
    columns, taps = np.ascontiguousarray(signal.T, float), np.ascontiguousarray(numerator, float)
    _loops.fir(result := np.empty(columns.shape), columns, taps, len(signal))
    return result.T


def divided(signal: Array, denominator: Array) -> Array:
    """The signal, or each of its columns, filtered by 1 / A from rest. `denominator[0]` is 1.

    It equals `scipy.signal.lfilter([1], denominator, signal, axis=0)`, whose import takes a second.
    """
    if len(denominator) == 1 or signal.size == 0:
        return signal
    dtype = np.result_type(signal, denominator, float)
    result, denominator = np.array(signal, dtype, order="C"), np.array(denominator, dtype)
    if IS_COMPILED:
        _loops.divide(result, denominator, result[0].size, dtype.kind == "c")
        return result
    return divided_twin(result, denominator)


def divided_twin(signal: Array, denominator: Array) -> Array:
    """1 / (1 - pz) = (1 + pz)(1 + p^2 z^2)(1 + p^4 z^4)..., so a pole takes log(rows) sweeps."""
    poles = np.roots(denominator)
    result = signal.astype(np.result_type(signal, poles))
    for pole in poles:
        reach = 1
        while reach < len(result) and abs(pole) > 1e-17:
            result[reach:] += pole * result[:-reach]
            pole, reach = pole * pole, 2 * reach
    return result if np.iscomplexobj(signal) else result.real


def triangular_factor(*blocks: Array) -> Array:
    """R of the QR factorisation of these blocks of columns, side by side, over a tiny ridge."""
    rows, size = len(blocks[0]), sum([block.shape[1] for block in blocks])
    if IS_COMPILED and rows and np.result_type(*blocks) == np.float64:
        columns = [np.ascontiguousarray(block.T, float) for block in blocks]
        triangle = np.zeros((size, size))
        _loops.triangularise(triangle, columns, rows, size, _RIDGE)
        return triangle
    matrix = np.zeros((size, rows + size), np.result_type(*blocks))
    np.concatenate(blocks, axis=1, out=matrix.T[:rows])
    np.fill_diagonal(matrix[:, rows:], _RIDGE * np.sqrt(np.vecdot(matrix, matrix)) + 1e-100)
    return np.asarray(np.linalg.qr(matrix.T, "r"))


def ridge_solutions(systems: Array, ridge: float) -> Array:
    """Solves many small normal equations, shaped (..., size, size + 1) with the right side last.

    The ridge is raised so that rounding cannot outweigh it in a direction that the data lack.
    """
    size, rounding = systems.shape[-2], 8 * float(np.finfo(systems.dtype).eps)
    if not IS_COMPILED:
        grams = systems[..., :-1]
        ridges = ridge + rounding * np.einsum("...ii", grams).real
        loaded = grams + ridges[..., None, None] * np.eye(size)
        return np.asarray(np.linalg.solve(loaded, systems[..., -1:]))[..., 0]
    doubles = np.ascontiguousarray(systems, np.result_type(systems, float))
    result, is_complex = np.empty(systems.shape[:-1], doubles.dtype), systems.dtype.kind == "c"
    _loops.solve_each(result, doubles, size, ridge, rounding, is_complex)
    return result.astype(systems.dtype, copy=False)
