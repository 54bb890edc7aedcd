"""The loops in NumPy: the readable reference for the C, and what runs without a compiler.

`x` is (history + samples, inputs), with at least taps + SPARE_HISTORY rows of history. `w` is
(taps, inputs), oldest first, so that it lines up with a slice of `x`. A NaN in `d` is skipped.
Each loop returns the filter's output and updates its other arrays in place.
"""

from itertools import pairwise
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gmcc_cli.core.kernel import Kernel
from gmcc_cli.core.native.records import PLAIN, VARIABLE_STEP, LoopSettings, LoopState
from gmcc_cli.signals import Array

SCALE_RATE, SCALE_FLOOR, REGULARISATION = 1 / 128, 1e-8, 1e-2
STEP_SHARE_RATE, LEAST_STEP_SHARE, MOST_VARIANCE = 0.05, 0.05, 1e3
FIRST_ERRORS, MOST_RISE = 4, 100


def convolve(x: Array, w: Array, samples: int) -> Array:
    """y(n) = W . X(n)"""
    return np.array([row @ w.ravel() for row in _regressors(x, w, samples)], x.dtype)


@np.errstate(all="ignore")
def gradient(
    x: Array,
    d: Array,
    w: Array,
    settings: LoopSettings,
    state: Array,
    truth: Array | None = None,
    deviation: Array | None = None,
) -> Array:
    """W += g(n) e(n) conj(X(n)): equation 31 and its step rules.

    With `truth`, `deviation` receives |truth - W|^2 after each update but the last two. The C
    does that only for equation 31 as it stands.
    """
    now = _unpack(state)
    weights, y = w.reshape(-1), np.empty_like(d)
    rows = _regressors(x, w, len(d) + 2)
    weights += now.overdue * rows[0] + now.pending * rows[1]  # which only the C leaves behind
    now.overdue = now.pending = now.turn = 0.0
    for n, (before, row) in enumerate(pairwise(rows[1:])):
        y[n] = weights @ row
        e, energy = d[n] - y[n], np.vdot(row, row).real
        gain = _step(settings, now, e, y[n], energy)
        if gain > 0:
            weights += gain * e * row.conj()
            if settings.rule == VARIABLE_STEP:
                _vary_step(now, e, np.vdot(before, row) / energy)
        if truth is not None and deviation is not None and n < len(d) - 2:
            deviation[n] = np.sum((truth - w) ** 2)
    state[:] = list(vars(now).values())
    return y


@np.errstate(all="ignore")
def recursive(
    x: Array,
    d: Array,
    w: Array,
    settings: LoopSettings,
    state: Array,
    covariance: Array,
    input_power: Array,
) -> Array:
    """Recursive least squares in which each sample counts h(e).

    A complex sample is two real measurements of the weights' real and imaginary parts.
    A kernel of fixed width starts from P = I / the input's power. With more, the first rows are
    overfitted, later errors all fall outside the kernel, and the weights never recover.
    """
    now = _unpack(state)
    weights, y = w.reshape(-1).view(float), np.empty_like(d)
    for n, row in enumerate(_regressors(x, w, len(d))):
        y[n] = w.ravel() @ row
        weight = settings.eta * _weigh(settings, now, d[n] - y[n], y[n])
        if not weight > 1e-12:
            continue
        parts = [(row.conj().view(float), d[n].real)]
        if np.iscomplexobj(x):
            parts.append(((1j * row.conj()).view(float), d[n].imag))

        now.inputs_seen += 1
        input_power += (np.mean([r**2 for r, _ in parts], axis=0) - input_power) / now.inputs_seen
        fresh = np.flatnonzero((covariance.diagonal() == 0) & (input_power > 0))
        if settings.lam > 0 and not settings.lam_is_relative:
            by_lag = input_power.reshape(len(w), -1)
            covariance[fresh, fresh] = 1 / np.maximum(by_lag, by_lag[-1]).ravel()[fresh]
        else:
            covariance[fresh, fresh] = MOST_VARIANCE / input_power[fresh]

        for (regressor, wanted), kept in zip(parts, (settings.forgetting, 1), strict=False):
            k = covariance @ regressor
            divisor = 1 / min(weight, MOST_RISE) + max(k @ regressor, 0)
            weights += k * (wanted - weights @ regressor) / divisor
            covariance[:] = (covariance - np.outer(k, k) / divisor) / kept

        i = int(now.turn)
        now.turn = (i + 1) % len(weights)
        if covariance[i, i] * input_power[i] > MOST_VARIANCE:
            k = covariance[i]
            noise = max(MOST_VARIANCE / input_power[i] / 2, 1e-8 * k[i])
            covariance -= np.outer(k, k) / (k[i] + noise)
    state[:] = list(vars(now).values())
    return y


@np.errstate(all="ignore")
def trace(
    x: Array, d: Array, w: Array, settings: LoopSettings, state: Array, truth: Array, *rls: Array
) -> tuple[Array, Array]:
    """The output of `gradient`, and |truth - W|^2 after each update.

    `truth` is (1 or samples, taps, inputs). With `rls`, which is the covariance and the input
    power, the loop is `recursive`.
    """
    y, deviation = np.empty_like(d), np.empty(len(d))
    loop: Any = recursive if rls else gradient
    for n, system in enumerate(np.broadcast_to(truth, (len(d), *w.shape))):
        (y[n],) = loop(x[: len(x) - len(d) + n + 1], d[n : n + 1], w, settings, state, *rls)
        deviation[n] = np.sum(np.abs(system - w) ** 2)
    return y, deviation


def _regressors(x: Array, w: Array, samples: int) -> Array:
    """A view whose rows are the last `samples` regressors."""
    rows: Array = sliding_window_view(x.ravel(), w.size)[:: x.shape[1]]
    return rows[len(rows) - samples :]


def _unpack(state: Array) -> SimpleNamespace:
    return SimpleNamespace(**LoopState(*state)._asdict())


def _weigh(settings: LoopSettings, now: SimpleNamespace, e: Any, y: Any) -> float:
    """h(e) under the settings, moving the running median of |e|^2 on by one sample."""
    if not abs(e) ** 2 > 0:
        return 0.0
    alpha, lam, unit = settings.alpha, settings.lam, 1.0
    if settings.lam_is_relative or settings.eta_is_relative:
        size = abs(e) ** 2 + SCALE_FLOOR * abs(y) ** 2
        is_first = now.errors_seen < FIRST_ERRORS
        if is_first:
            now.precision = max(now.precision, 0.5 / size)
        if settings.lam_is_relative:
            lam *= now.precision ** (alpha / 2)
        if settings.eta_is_relative:
            unit = now.precision ** (alpha / 2 - 1)
        now.errors_seen += 1
        rate = 1 + max(SCALE_RATE, 8 / now.errors_seen)
        now.precision *= 1 / rate if size * now.precision > 1 else rate
        if is_first and settings.lam_is_relative:
            return 0.0
    is_within_reach = lam == 0 or lam * abs(e) ** alpha < 700
    return unit * float(Kernel(alpha, lam).weight(e)) if is_within_reach else 0.0


def _step(settings: LoopSettings, now: SimpleNamespace, e: Any, y: Any, energy: float) -> float:
    """The g of W += g e X, for a regressor of this energy."""
    if settings.rule == PLAIN and not settings.eta_is_relative:
        return settings.eta * _weigh(settings, now, e, y)
    if not energy > 0:
        return 0.0
    now.inputs_seen += 1
    now.level += (min(energy, MOST_RISE * now.level or energy) - now.level) / now.inputs_seen
    divisor = now.level if settings.rule == PLAIN else energy + REGULARISATION * now.level
    gain: float = settings.eta * now.step_share / divisor * _weigh(settings, now, e, y)
    return min(gain, 1 / energy) if settings.eta_is_relative else gain


def _vary_step(now: SimpleNamespace, e: complex, overlap: complex) -> None:
    """Raise the step while successive updates point the same way, and lower it when they oppose."""
    direction = e / abs(e)
    agreement = (direction * np.conj(complex(now.last_re, now.last_im) * overlap)).real
    share = now.step_share * (1 + STEP_SHARE_RATE * np.clip(agreement, -1, 1))
    now.step_share = np.clip(share, LEAST_STEP_SHARE, 1)
    now.last_re, now.last_im = direction.real, direction.imag
