"""The C loops behind the interface of `twin`, which documents it."""

import numpy as np

from gmcc_cli.core.arrays import Array
from gmcc_cli.core.native import _loops
from gmcc_cli.core.native.records import LoopSettings

PATHS = _loops.paths()
path = len(PATHS) - 1
"""The vector path in use: the widest that this processor has."""

_CONVOLVE, _GRADIENT, _RECURSIVE = range(3)
_NOTHING: Array = np.empty(0)
_BUFFERS = ("d", "truth", "settings", "w", "y", "deviation", "covariance", "input_power", "state")


def convolve(x: Array, w: Array, samples: int) -> Array:
    return _run(_CONVOLVE, x, samples, w=w)


def gradient(
    x: Array,
    d: Array,
    w: Array,
    settings: LoopSettings,
    state: Array,
    truth: Array = _NOTHING,
    deviation: Array = _NOTHING,
) -> Array:
    known = {"truth": truth, "deviation": deviation}
    return _run(_GRADIENT, x, len(d), d=d, w=w, settings=np.array(settings), state=state, **known)


def recursive(
    x: Array,
    d: Array,
    w: Array,
    settings: LoopSettings,
    state: Array,
    covariance: Array,
    input_power: Array,
) -> Array:
    memory = {"state": state, "covariance": covariance, "input_power": input_power}
    return _run(_RECURSIVE, x, len(d), d=d, w=w, settings=np.array(settings), **memory)


def _run(loop: int, x: Array, samples: int, **buffers: Array) -> Array:
    y = buffers["y"] = np.empty(samples, x.dtype)
    x_imag = _NOTHING
    if np.iscomplexobj(x):
        x = x.conj()
        x_imag = 1j * x
    if samples:
        stride = x.shape[1] * x.itemsize // 8
        _loops.run(path, loop, stride, x, x_imag, *(buffers.get(b, _NOTHING) for b in _BUFFERS))
    return y
