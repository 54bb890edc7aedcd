"""Repeated takes of one input, and the clock drift that their spacing shows.

A sweep holds each frequency once, so one take cannot tell drift from the response. Two takes can:
they are the same waveform, whatever the response, and are compared with each other directly.
"""

from typing import NamedTuple

import numpy as np

from gmcc_cli.align.frames import phasor
from gmcc_cli.align.rates import SEARCHED_PPM
from gmcc_cli.align.search import Peak, Search, conditioned, differences
from gmcc_cli.lti import fast_size
from gmcc_cli.signals import (
    Array,
    frequencies,
    most_active,
    padded_slice,
    power,
    spectrum,
    stft,
    waveform,
)

_FRAME, _MOST_ROWS, _MOST_TAKES = 1024, 1 << 18, 32
_SAME_CELL, _SAME_TAKE = 0.1, 0.6
"""Two takes differ by less than the first share of the power, in the second share of the cells."""
_LEAST_BINS = 25
"""The fewest bins that must match, since a few tones repeat at many spacings."""
_LOOPED_PPM = 300
"""Takes whose spacing is this near the input's length were played with no gap between them."""


class _Repeat(NamedTuple):
    spacing: float
    """The samples from one take to the next."""
    is_shifted: bool
    """Whether it at least halves the takes' difference, against the spacing that was expected."""


def drift_between_takes(x: Array, d: Array, search: Search) -> float:
    """The drift in samples a sample, if the input repeats itself; otherwise 0."""
    period = search.period()
    played = _repeat(x[:, 0], slice(0, len(x)), period, 2 * search.factor) if period else None
    if played is None:
        return 0.0
    heard = _repeat(d, slice(0, len(d)), played.spacing, int(played.spacing * SEARCHED_PPM * 1e-6))
    return 1 - played.spacing / heard.spacing if heard and heard.is_shifted else 0.0


def take_starts(d: Array, rows: int, search: Search, first: Peak, drift: float) -> list[float]:
    """The lag of each take of an input `rows` long, in order. `first` is any one of them."""
    lags, take = [float(first.lag)], slice(max(first.lag, 0), first.lag + rows)
    tried, reach = [first.lag], int(0.99 * rows)
    while len(d) > (len(lags) + 0.5) * rows and len(tried) < _MOST_TAKES:
        peak = search.best(drift, avoid=[range(lag - reach, lag + reach) for lag in tried])
        if peak is None or peak.height < first.height / 2:
            break
        tried.append(peak.lag)
        if repeat := _repeat(d, take, peak.lag - first.lag, _FRAME):
            lags.append(first.lag + repeat.spacing)
    return sorted(lags)


def drift_of_loop(lags: list[float], rows: int) -> float:
    """The drift shown by takes of an input that was looped with no gap; otherwise 0."""
    drifts = 1 - rows / np.diff(lags)
    is_looped = np.abs(drifts).max() < _LOOPED_PPM * 1e-6 and np.ptp(drifts) * rows < 0.1
    return float(drifts.mean()) if is_looped else 0.0


def _repeat(signal: Array, rows: slice, expected: float, reach: int) -> _Repeat | None:
    """Where these rows occur again, within `reach` of `expected` rows later; None if nowhere."""
    shift = round(expected)
    start, stop = max(rows.start, -shift), min(rows.stop, len(signal), len(signal) - shift)
    if stop - start < 4 * _FRAME:
        return None
    active = most_active(signal[start:stop, None], signal[start + shift : stop + shift], _MOST_ROWS)
    start, stop = start + active.start, start + active.stop
    one, size = signal[start:stop], fast_size(stop - start + 2 * reach)
    around = conditioned(padded_slice(signal, start + shift - reach, stop + shift + reach))
    matches = waveform(spectrum(around, size) * spectrum(conditioned(one), size).conj(), size)
    shift += int(np.argmax(matches.real[: 2 * reach + 1])) - reach
    both = differences(np.array([one, padded_slice(signal, start + shift, stop + shift)]), 1)
    a, b = (stft(take, _FRAME, 2) for take in both)
    cycles = frequencies(a.shape[1], _FRAME)

    # Weighted least squares for the slope of the phase. A cell with a transient gets little weight.
    fraction, shared = 0.0, np.minimum(power(a), power(b))
    floor = np.float32(1e-8 * shared.mean() + 1e-30)
    for _ in range(6):
        moved = b * phasor(fraction * cycles)
        misfit = power(a - moved) + floor
        terms = (a.conj() * moved / (misfit + misfit.mean(1, keepdims=True))).sum(0)
        curvature = 2 * np.pi * cycles**2 @ np.abs(terms)
        fraction -= float(cycles @ terms.imag / (curvature or 1))
    is_same = misfit < _SAME_CELL * shared
    bins = (shared * is_same).sum(0) > _SAME_TAKE * shared.sum(0)
    if shared[is_same].sum() < _SAME_TAKE * shared.sum() or bins.sum() < _LEAST_BINS:
        return None
    unshifted = power(a - b * phasor((expected - shift) * cycles)) + floor
    gain = np.sum(shared * np.log(unshifted / misfit)) / shared.sum()
    is_shifted = bool(gain > np.log(2))
    return _Repeat(shift + fraction if is_shifted else expected, is_shifted)
