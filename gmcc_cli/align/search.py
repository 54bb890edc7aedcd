"""The coarse lag between two whole signals, by generalised cross-correlation."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from gmcc_cli.lti import fast_size
from gmcc_cli.signals import (
    Array,
    by_spans,
    moving_sum,
    padded_slice,
    pieces,
    power,
    power_of_two,
    single,
    spectrum,
    waveform,
)

_COARSE_ROWS, _MOST_FACTOR = 1 << 19, 16
"""Signals are decimated toward this many rows in all, but by no more than this factor."""
_WINDOW_ROWS = 5 << 17
"""Longer decimated signals are correlated a window at a time, which bounds the memory."""
_NARROWER, _LEAST_BAND_ROWS = 8, 64
"""The lowest eighth and 64th of the band are searched too: they suit slow systems and drift."""
_EQUAL = 0.97
"""Peaks within this share of the highest are tied."""
_REPEATED = 0.2
"""The autocorrelation that marks a repeat. Two takes give 0.5, less what decimation loses."""
_MARGIN = 2.0
"""A peak must pass the highest that chance gives by this many standard deviations."""
_PROBES, _PROBE_ROWS = 4, 4096
_PROBE_DRIFTS = 4e-4 * np.arange(-5, 6)
"""The drifts tried. The nearest is out by less than one row over a probe."""


class Peak(NamedTuple):
    lag: int
    height: float
    """The peak's height, in standard deviations of the correlation of unrelated signals."""


class Search:
    """Correlates `d` with the inputs at every lag at which they overlap."""

    def __init__(self, x: Array, d: Array) -> None:
        shorter = min(len(x), len(d))
        wanted = min(-(-(len(x) + len(d)) // _COARSE_ROWS), _MOST_FACTOR)
        self.factor = max(min(wanted, shorter // _PROBE_ROWS), 1)
        signals = [_decimated(signal, self.factor) for signal in (d, *x.T)]
        self._decimated = {self.factor: signals}
        for factor in (self.factor * _NARROWER, self.factor * _NARROWER**2):
            if shorter // factor >= _LEAST_BAND_ROWS:
                signals = [_decimated(signal, _NARROWER) for signal in signals]
                self._decimated[factor] = signals
        self._bands = [next(_windows(each, factor)) for factor, each in self._decimated.items()]

    def best(
        self,
        drift: float = 0.0,
        *,
        counted: Callable[[Array], Array] | None = None,
        within: range | None = None,
        avoid: Sequence[range] = (),
    ) -> Peak | None:
        """The lag that explains most, if any stands out; of equals, the nearest non-negative one.

        `counted` marks which of some rows of `d` count, and `within` and `avoid` bound the lags.
        """
        best = None
        later = (_windows(each, factor, 1) for factor, each in self._decimated.items())
        for band in chain(self._bands, *later):
            for lags, explained, heights in band.correlations(drift, counted):
                if within is not None:
                    heights *= (lags > within.start - band.factor) & (lags < within.stop)
                for span in avoid:
                    heights[slice(*np.searchsorted(lags, [span.start, span.stop]))] = 0
                chance = np.sqrt(2 * np.log(len(lags) * len(band.x)))
                standing = np.flatnonzero(heights > (chance + _MARGIN) ** 2)
                height = float(np.sqrt(heights.max()))
                if len(standing) and (best is None or height > best.height):
                    lag = _nearest_of_best(lags[standing], explained[standing], band.factor)
                    best = Peak(lag, height)
        return best

    def period(self) -> int | None:
        """A lag at which much of the first input occurs again, if there is one."""
        x = self._bands[0].x[0]
        size, least = fast_size(2 * len(x)), _PROBE_ROWS // self.factor
        matches = waveform(power(spectrum(x, size)).astype(np.complex64), size).real[: len(x)]
        if len(x) <= least or not matches[least:].max() > _REPEATED * matches[0]:
            return None
        return self.factor * (least + int(np.argmax(matches[least:])))

    def probe(self) -> list[tuple[int, float]]:
        """Lags and drifts at which short stretches line up, the likeliest first.

        Fast drift smears the correlation of whole signals away. Any of these may be chance.
        """
        band = self._bands[min(self.factor < 4, len(self._bands) - 1)]
        peaks = []
        for x in band.x:
            short, long = sorted([x, band.d], key=len)
            size = fast_size(len(long) + _PROBE_ROWS + 16)
            target = spectrum(long, size)
            for start in _probe_starts(short):
                trials = []
                for drift in _PROBE_DRIFTS:
                    probe = _stretched(short[start : start + _PROBE_ROWS], drift)
                    energies = power(waveform(target * spectrum(probe, size).conj(), size))
                    at = int(np.argmax(energies))
                    trials.append((energies[at] / (energies.mean() or 1), at, float(drift)))
                energy, at, drift = max(trials)
                at -= size * (at >= len(long))
                x_row, d_row, drift = (start, at, drift) if short is x else (at, start, -drift)
                if energy > (np.sqrt(2 * np.log(size * len(trials))) + _MARGIN / 2) ** 2:
                    peaks.append(
                        (energy, round(band.factor * (d_row - x_row / (1 - drift))), drift)
                    )
        return [(lag, drift) for _, lag, drift in sorted(peaks, reverse=True)[:_PROBES]]


class _Transformed:
    """A signal's spectrum, and that of its energy in blocks."""

    def __init__(self, values: Array, size: int) -> None:
        self.rows, self.block = len(values), min(power_of_two(size / (1 << 14)), 32)
        self.bins = spectrum(values, size)
        self.energies = spectrum(_sums(power(values), self.block), size // self.block)


class _Band:
    """The desired signal and then each input, decimated by `factor`, from row `start` of each."""

    def __init__(self, signals: list[Array], factor: int, start: int) -> None:
        self.factor, self._start = factor, start
        self.d, *self.x = map(conditioned, signals)
        self._inputs: dict[float, list[_Transformed]] = {}

    def correlations(
        self, drift: float, counted: Callable[[Array], Array] | None
    ) -> Iterator[tuple[Array, Array, Array]]:
        """For each input: the lags, the energy of `d` explained at each, and that over chance.

        The variance under chance is computed from where each signal has its energy, so that one
        click or edge that meets another is not significant.
        """
        size = fast_size(int(len(self.x[0]) / (1 - drift)) + len(self.d) + 64)
        if drift not in self._inputs:
            self._inputs = {drift: [_Transformed(_stretched(x, drift), size) for x in self.x]}
        rows = self._start + self.factor * np.arange(len(self.d))
        marks = True if counted is None else counted(rows)
        d = _Transformed(self.d * marks, size)
        block, blocks = d.block, size // d.block
        present = spectrum(_sums(np.ones(len(self.d), np.float32) * marks, block), blocks)
        for x in self._inputs[drift]:
            early = -(-x.rows // block)
            together, overlap = (
                np.roll(np.maximum(waveform(x.energies.conj() * other, blocks), 0), early)
                for other in (d.energies, present)
            )
            together += 0.03 * together.max() + np.float32(1e-20)
            overlap += 0.01 * overlap.max() + np.float32(1e-20)
            first = early * block + block // 2
            energies = power(np.roll(waveform(d.bins * x.bins.conj(), size), first))
            energies = energies.reshape(blocks, block)
            heights = (energies / together[:, None]).ravel()
            lags = self.factor * np.arange(-first, size - first)
            lags -= round(self._start * drift / (1 - drift))
            yield (
                lags,
                (energies / overlap[:, None]).ravel(),
                heights / max(heights.mean(), 1 / block),
            )


def _windows(signals: list[Array], factor: int, first: int = 0) -> Iterator[_Band]:
    """Equal parts of the rows that all the signals have. The last also takes any that remain."""
    parts = pieces(min(map(len, signals)), _WINDOW_ROWS)
    parts[-1] = slice(parts[-1].start, None)
    for rows in parts[first:]:
        yield _Band([np.asarray(each[rows]) for each in signals], factor, rows.start * factor)


def _nearest_of_best(lags: Array, explained: Array, step: int) -> int:
    """The shortest of the tied lags, since a periodic input lines up once a period."""
    is_peak, beside = explained >= _EQUAL * explained.max(), np.diff(lags) == step
    is_peak[1:] &= ~beside | (explained[1:] >= explained[:-1])
    is_peak[:-1] &= ~beside | (explained[:-1] >= explained[1:])
    equals = lags[is_peak]
    return int(equals[np.argmin(np.where(equals < 0, -4 * equals, equals))])


def _decimated(signal: Array, factor: int) -> Array:
    """Sums of `factor` rows, which keep something of every band."""

    def sums(span: slice) -> Array:
        return _sums(signal[span.start * factor : span.stop * factor], factor)

    return by_spans(signal, sums, len(signal) // factor)


def conditioned(signal: Array) -> Array:
    """The signal whitened, declicked and normalised in level, in single precision."""
    values = differences(signal)
    size = fast_size(len(values) + 64)
    bins = spectrum(values, size)
    sizes = np.abs(bins)
    # Differencing tilted the spectrum, so the floor that keeps empty bands empty tilts too.
    turns = np.arange(len(bins), dtype=np.float32) / size
    tilt = np.abs(np.sin(np.float32(np.pi) * turns)) + np.float32(1 / 512)
    floor = 0.01 * tilt * np.sqrt(np.mean((sizes / tilt) ** 2))
    bins /= _smoothed(sizes, max(len(bins) >> 10, 8)) + 0.3 * sizes + floor + np.float32(1e-20)
    values = waveform(bins, size)[: len(values)]
    for _ in range(2):  # A click raises the level by which it is judged.
        sizes = np.abs(values)
        level = _smoothed(sizes, 64) + 0.1 * sizes.mean() + np.float32(1e-20)
        values = values * (3 * level / np.maximum(sizes, 3 * level))
    return np.asarray(values / (level + 0.5 * level.mean()))


def differences(signal: Array, axis: int = 0) -> Array:
    """First differences of about unit size, in single precision: no level, trend or gap is left."""
    steps = np.diff(signal, axis=axis, prepend=signal.take([0], axis))
    steps[~np.isfinite(steps)] = 0
    return single(steps / (np.abs(steps).mean() or 1))


def _smoothed(values: Array, block: int) -> Array:
    """The mean over each block and its two neighbours."""
    sums = _sums(values, block).astype(float)
    counts = np.minimum(len(values) - block * np.arange(len(sums)), block)
    return np.repeat(single(moving_sum(sums, 1, 1) / moving_sum(counts, 1, 1)), block)[
        : len(values)
    ]


def _sums(values: Array, block: int) -> Array:
    if block == 1:
        return values
    whole = padded_slice(values, 0, -(-len(values) // block) * block)
    return np.asarray(whole.reshape(-1, block) @ np.ones(block, values.dtype))


def _stretched(values: Array, drift: float) -> Array:
    """The values at the times n * (1 - drift), by linear interpolation."""
    if drift == 0:
        return values
    times = np.arange(int(len(values) / (1 - drift))) * (1 - drift)
    return single(np.interp(times, np.arange(len(values)), values))


def _probe_starts(values: Array) -> list[int]:
    """Where the stretch with the most energy starts, in each part of the signal."""
    block = _PROBE_ROWS // 8
    activity = moving_sum(_sums(power(values), block), 0, 7)
    parts = np.array_split(np.arange(len(activity)), min(_PROBES, len(activity)))
    return [block * int(part[np.argmax(activity[part])]) for part in parts]
