"""The C loops behind the interface of `twin`, which documents it."""

import struct

import numpy as np

from gmcc_cli.core.native import _loops
from gmcc_cli.core.native.records import LoopSettings
from gmcc_cli.signals.arrays import Array

PATHS = _loops.paths()
path = len(PATHS) - 1
"""The vector path in use: the widest that this processor has."""

_CONVOLVE, _GRADIENT, _RECURSIVE = range(3)
_NOTHING: Array = np.empty(0)
_pack = struct.Struct(f"{len(LoopSettings._fields)}d").pack


def convolve(x: Array, w: Array, samples: int) -> Array:
    return _run(_CONVOLVE, x, samples, w, _NOTHING, b"", _NOTHING, _NOTHING, _NOTHING)


def gradient(
    x: Array,
    d: Array,
    w: Array,
    settings: LoopSettings,
    state: Array,
    truth: Array = _NOTHING,
    deviation: Array = _NOTHING,
) -> Array:
    return _run(_GRADIENT, x, len(d), w, d, _pack(*settings), state, truth, deviation)


def recursive(
    x: Array,
    d: Array,
    w: Array,
    settings: LoopSettings,
    state: Array,
    covariance: Array,
    input_power: Array,
) -> Array:
    return _run(_RECURSIVE, x, len(d), w, d, _pack(*settings), state, covariance, input_power)


def _run(loop: int, x: Array, samples: int, *buffers: Array | bytes) -> Array:
    y, x_imag = np.empty(samples, x.dtype), _NOTHING
    if x.dtype.kind == "c":
        x = x.conj()
        x_imag = 1j * x
    if samples:
        _loops.run(path, loop, x.shape[1] * x.itemsize // 8, x, x_imag, y, *buffers)
    return y
