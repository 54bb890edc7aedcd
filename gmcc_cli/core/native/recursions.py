"""Recursions over the rows of a whole array: the C in `recursions.h`, and its NumPy twin."""

import numpy as np

from gmcc_cli.core.native.backend import IS_COMPILED
from gmcc_cli.signals import Array

if IS_COMPILED:
    from gmcc_cli.core.native import _loops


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
