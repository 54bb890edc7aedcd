"""Global searches, by FFT, for the one delay or the one mode that best matches the errors."""

from typing import NamedTuple

import numpy as np

from gmcc_cli.core import divided
from gmcc_cli.fit.data import Record
from gmcc_cli.fit.structure import delay_penalties
from gmcc_cli.fit.weighting import Weighting
from gmcc_cli.lti import Window, fast_size
from gmcc_cli.signals import Array, padded_slice, power, spectrum, waveform

PLAIN_TAP = np.zeros(1)
"""The `poles` to scan for a tap alone: one pole at the origin, which filters nothing."""


class Tap(NamedTuple):
    """One input at one lag, through one real pole, and the fall in deviance that it brings."""

    deviance_drop: float
    lag: int
    pole: float

    @property
    def is_significant(self) -> bool:
        """Whether it gains more than the best of many lags does by chance."""
        return self.deviance_drop > 20


def strongest_tap(
    record: Record,
    weighting: Weighting,
    input: int,
    poles: Array = PLAIN_TAP,
    first: int | None = None,
    level: Array | None = None,
) -> Tap:
    """The tap that explains most of the errors beside an offset, among all lags from `first` on.

    The input stood at `level` before its first row. The weighting must be time-invariant.
    """
    rows, weights, dtype = record.length, weighting.weights, record.x.dtype
    window = Window(record.lag - rows // 2 if first is None else first, rows)
    size, total = fast_size(2 * rows + 2), weights.sum() or 1
    errors = weighting.errors - weights @ weighting.errors / total
    weighted, flat = (spectrum(v.astype(dtype), size).conj() for v in (weights * errors, weights))
    penalties = delay_penalties(np.arange(window.delay, window.stop), rows)
    squares, least = weights @ power(errors), weighting.count * weighting.least_variance + 1e-300
    level = record.initial_inputs[0] if level is None else level
    x, best = weighting.whiten(record.inputs(window, level, input)), Tap(-np.inf, window.delay, 0.0)
    for pole in poles:
        column = divided(x, np.array([1, -pole]))
        bins, powers = (spectrum(v.astype(dtype), size) for v in (column, power(column)))
        cross, sums, energy = (
            waveform(product, size)[rows - 1 :: -1]
            for product in (bins * weighted, bins * flat, powers * flat)
        )
        energy = energy.real + 1e-9 * energy.real.max() + 1e-300 - power(sums) / total
        left = np.maximum(squares - power(cross) / energy, least)
        gains = weighting.count * np.log(max(squares, least) / left) - penalties
        best = max(best, Tap(gains.max(), window.delay + int(gains.argmax()), pole))
    return best


def strongest_mode(x: Array, weighting: Weighting) -> complex:
    """The pole p for which x / (1 - p z^-1) best matches the errors: a matched filter.

    For each radius, exponentially windowed correlations give the match and the energy at every
    frequency.
    """
    rows, size = len(x), fast_size(2 * len(x))
    bins = spectrum(weighting.whiten(x) * weighting.noise.known, size)
    errors = spectrum(weighting.errors * weighting.weights, size)
    cross, own = (waveform(product, size)[:rows] for product in (errors * bins.conj(), power(bins)))
    gains, poles = [-1.0], [0.5j]
    for time in time_constants(rows, 3)[1:]:
        length = fast_size(max(min(8 * time, 2 * rows), 32))
        decay = np.exp(-np.arange(length) / time)
        match, energy = (spectrum(padded_slice(v, 0, length) * decay, length) for v in (cross, own))
        energy = np.maximum(2 * energy.real - own[0].real, 1e-6 * own[0].real + 1e-300)
        by_bin = (power(match) / energy * -np.expm1(-2 / time))[1:-1]
        gains.append(by_bin.max())
        poles.append(np.exp(-1 / time + 2j * np.pi * (1 + by_bin.argmax()) / length))
    return complex(poles[np.argmax(gains)])


def time_constants(longest: float, ratio: float) -> Array:
    """A geometric grid, in rows, from under one to about the longest."""
    return np.asarray(0.8 * ratio ** np.arange(np.log(longest + 4) / np.log(ratio)))
