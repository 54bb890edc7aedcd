"""Statistics of what a run removed, in constant memory."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gmcc_cli.signals import (
    LARGEST,
    OVERLAP,
    Array,
    bridge,
    centre,
    decibels,
    find_spikes,
    frequencies,
    power,
    power_of_two,
    spans,
    taper,
    welch,
)

_MOST_KEPT = 1 << 15
"""The most rows kept for the plot and the warnings. Up to four times as many are kept in runs."""
_LEAST_ROWS = 32
"""Fewer rows than this give no variance worth reporting."""
_RUN = 1 << 14
"""The rows in a run: enough to set mains hum apart from a voice at 48 kHz."""
_LEAST_SEGMENT, _SEGMENTS = 16, 8
"""A spectrum is the mean of at least so many segments, so that no bin falls by chance."""
_CHECKED_ROWS = 1 << 13
_FEW_SPIKES = 0.03
"""Where a quick search finds less of the variance in spikes, the slow one is not made."""
_LEAST_FALL = 2 / 3
"""The band named is the loudest whose fall in dB is at least this share of the largest."""


class Band(NamedTuple):
    frequency: float
    """The frequency, in cycles a sample."""
    removed_db: float


class Tally:
    """Sums over every row, and evenly spaced rows and runs of rows for spectra and plots."""

    def __init__(self) -> None:
        self.rows, self.stride = 0, 1
        self._kept: list[Array] = []
        self._runs: dict[int, list[Array]] = {}
        self._sums = np.zeros((2, 3), complex)
        self._levels: list[complex] = []

    def add(self, x: Array, d: Array, errors: Array) -> None:
        for span in spans(len(d)):
            self._add(x[span], d[span], errors[span])

    @property
    def sample(self) -> tuple[Array, Array, Array]:
        """Every `stride`th row of x, d and the errors."""
        kept = np.concatenate(self._kept) if self._kept else np.empty((0, 3))
        return kept[:, 2:], kept[:, 0], kept[:, 1]

    @property
    def removed_db(self) -> float:
        """The desired signal's variance over the errors'."""
        count, total, squares = self._sums.T
        before, after = np.maximum(squares.real - power(total) / np.maximum(count.real, 1), 0)
        return decibels(before, after)

    @property
    def removed_between_spikes_db(self) -> float:
        """`removed_db` without the outliers, which no filter of the input can remove."""
        _, d, errors = self.sample
        d, errors = d[~np.isnan(errors)], errors[~np.isnan(errors)]
        inliers = ~find_spikes(errors)
        if np.count_nonzero(inliers) < _LEAST_ROWS:
            return self.removed_db
        return decibels(d[inliers].var(), errors[inliers].var())

    @cached_property
    def spectra(self) -> tuple[Array, Array, Array] | None:
        """Frequencies, and Welch spectra of the first differences of d and of the errors."""
        runs = [np.diff(run + 0 * run[1]) for run in self._whole_runs()]
        size = min(power_of_two(sum(run.shape[1] for run in runs) / _SEGMENTS), _RUN // 2)
        runs = [run for run in runs if run.shape[1] >= size]
        if size < _LEAST_SEGMENT or not runs:
            return None
        frames = sum(run.shape[1] * OVERLAP // size - OVERLAP + 1 for run in runs)
        sums = [[welch(side, size, whole_frames=True) for side in run] for run in runs]
        before, after = np.sum(sums, 0) / (frames * power(taper(size)).sum())
        return frequencies(len(before), size), before, after

    @cached_property
    def best_band(self) -> Band | None:
        """The band in which the spectrum fell most. A faint hum hardly shows in the total."""
        if self.spectra is None or not self.spectra[1].any():
            return None
        bins, before, after = self.spectra
        faint = 1e-12 * before.max()
        falls = np.log((before + faint) / (after + faint))
        loudness = (before - after) / np.maximum(bins**2, bins[1] ** 2)  # undoes the differencing
        best = int(np.argmax(np.where(falls >= _LEAST_FALL * falls.max(), loudness, -np.inf)))
        near = slice(max(best - 2, 0), best + 3)
        shares = np.maximum(before - after, faint)[near]
        frequency = bins[near] @ shares / shares.sum()
        return Band(float(frequency), decibels(before[best] + faint, after[best] + faint))

    @property
    def spike_share(self) -> float:
        """An estimate of the share of the errors' variance that --despike would remove."""
        errors = np.concatenate([run[1] for run in self._whole_runs()] or [np.zeros(0)])
        errors = errors[~np.isnan(errors)][:_MOST_KEPT]
        if len(errors) < _LEAST_ROWS or not errors.var():
            return 0.0
        bridged = bridge(errors, find_spikes(errors))
        if (share := 1 - bridged.var() / errors.var()) < _FEW_SPIKES:
            return 0.0
        from gmcc_cli.cleaning.finishing.spikes import spikes_in

        # The slow search corrects that share, on the stretch that holds most of it.
        quick = errors - bridged
        stretches = np.array_split(np.arange(len(errors)), -(-len(errors) // _CHECKED_ROWS))
        rows = max(stretches, key=lambda each: power(quick[each]).sum())
        return float(share * power(spikes_in(errors[rows])).sum() / power(quick[rows]).sum())

    def _keeps_run(self, number: int) -> bool:
        return number % max(self.stride // 4, 1) == 0

    def _whole_runs(self) -> list[Array]:
        """The runs that were kept, each (2, rows): d and the errors."""
        return [np.hstack(pieces) for pieces in self._runs.values()]

    def _add(self, x: Array, d: Array, errors: Array) -> None:
        has_gaps = not np.vdot(errors, errors).real < LARGEST**2
        if has_gaps:
            errors = np.where(np.abs(errors) < LARGEST, errors, np.nan)
        while (self.rows + len(d)) // self.stride > _MOST_KEPT:
            self._kept = [np.concatenate(self._kept)[::2]] if self._kept else []
            self.stride *= 2
            self._runs = {k: run for k, run in self._runs.items() if self._keeps_run(k)}
        for k in range(self.rows // _RUN, -(-(self.rows + len(d)) // _RUN)):
            if self._keeps_run(k):
                rows = slice(max(k * _RUN - self.rows, 0), (k + 1) * _RUN - self.rows)
                self._runs.setdefault(k, []).append(np.array([d[rows], errors[rows]]))
        picks = slice(-self.rows % self.stride, None, self.stride)
        if len(d[picks]):
            self._kept.append(np.column_stack([d[picks], errors[picks], x[picks]]))
        self.rows += len(d)
        if has_gaps:
            d, errors = d[~np.isnan(errors)], errors[~np.isnan(errors)]
        if len(d) and not self._levels:
            # A large level would round the variance away.
            firsts = d[:64], errors[:64]
            self._levels = [centre(v) if abs(centre(v)) > 1e3 * v.std() else 0 for v in firsts]
        for sums, values, level in zip(self._sums, (d, errors), self._levels, strict=False):
            values = values - level if level else values
            sums += len(values), values.sum(), np.vdot(values, values)
