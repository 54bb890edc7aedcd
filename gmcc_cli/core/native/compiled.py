"""The C loops behind the interface of `twin`, which documents it."""

import struct

import numpy as np

from gmcc_cli.core.kernel import Kernel
from gmcc_cli.core.native import _loops
from gmcc_cli.core.native.records import LoopSettings
from gmcc_cli.signals import Array, spans

PATH = _loops.paths()[-1]
"""The vector path in use: the widest that this processor has."""

_CONVOLVE, _GRADIENT, _RECURSIVE = range(3)
_NOTHING: Array = np.empty(0)
_PRODUCTS_A_CALL = 1 << 26
"""About a tenth of a second at most. Python sees Ctrl-C only between calls."""
_pack = struct.Struct(f"{len(LoopSettings._fields)}d").pack


def convolve(x: Array, w: Array, samples: int) -> Array:
    return _run(_CONVOLVE, x, samples, w, _NOTHING, (b"", _NOTHING, _NOTHING, _NOTHING), w.size)


def gradient(
    x: Array,
    d: Array,
    w: Array,
    settings: LoopSettings,
    state: Array,
    truth: Array = _NOTHING,
    deviation: Array = _NOTHING,
) -> Array:
    memory = _pack(*settings), state, truth, deviation
    cost = 1 if len(truth) else w.size  # A learning curve must be made in one call.
    return _run(_GRADIENT, x, len(d), w, d, memory, cost)


def recursive(
    x: Array,
    d: Array,
    w: Array,
    settings: LoopSettings,
    state: Array,
    covariance: Array,
    input_power: Array,
) -> Array:
    memory = _pack(*settings), state, covariance, input_power
    return _run(_RECURSIVE, x, len(d), w, d, memory, covariance.size)


def trace(
    x: Array, d: Array, w: Array, settings: LoopSettings, state: Array, truth: Array, *rls: Array
) -> tuple[Array, Array]:
    y, deviation, stride = np.empty_like(d), np.empty(len(d)), x.shape[1] * x.itemsize // 8
    loop, inputs = _RECURSIVE if rls else _GRADIENT, _parts(x)
    memory: tuple[Array | bytes, ...] = _pack(*settings), state, *(*rls, _NOTHING, _NOTHING)[:2]
    for rows in spans(len(d), _PRODUCTS_A_CALL // (rls[0].size if rls else w.size) + 1):
        real, imaginary = (part[: len(x) - len(d) + rows.stop] for part in inputs)
        traced = truth[rows] if len(truth) > 1 else truth, deviation[rows]
        _loops.run(loop, stride, real, imaginary, y[rows], w, d[rows], *memory, *traced)
    return y, deviation


def subband(
    x: Array, d: Array, taps: int, kernel: Kernel, follows: bool, state: tuple[Array, ...]
) -> Array:
    """`SubbandFilter` on real signals. That class is its twin, and `state` holds its arrays."""
    y = np.empty(len(d))
    signals = np.ascontiguousarray(x, float), np.ascontiguousarray(d, float), y
    _loops.track(taps, kernel.alpha, kernel.lam, follows, signals + state)
    return y


def _run(
    loop: int,
    x: Array,
    samples: int,
    w: Array,
    d: Array,
    memory: tuple[Array | bytes, ...],
    cost: int,
) -> Array:
    """`cost` is the products that one sample takes."""
    y, stride = np.empty(samples, x.dtype), x.shape[1] * x.itemsize // 8
    inputs = _parts(x)
    for rows in spans(samples, _PRODUCTS_A_CALL // cost + 1):
        known = slice(len(x) - samples + rows.stop)
        real, imaginary = inputs[0][known], inputs[1][known]
        _loops.run(loop, stride, real, imaginary, y[rows], w, d[rows], *memory)
    return y


def _parts(x: Array) -> tuple[Array, Array]:
    """What the weights multiply for the output's real part, and for its imaginary part."""
    if x.dtype.kind != "c":
        return x, _NOTHING
    x = x.conj()
    return x, 1j * x
