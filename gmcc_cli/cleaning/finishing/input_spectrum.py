"""Splits a recording's spectrum into the input's, seen through a known response, and white noise.

The model is Sd = |H|^2 Sx + noise, fitted in narrow bands by Whittle's likelihood. Any Sd could be
explained with no noise at all, but Sx would then have to rise wherever H falls. A penalty on the
total variation of log Sx, mostly on its rises, makes that the less likely explanation.
"""

from typing import NamedTuple

import numpy as np

from gmcc_cli.lti import Response, fast_size, power_gain
from gmcc_cli.noise import fit_whitener, whiten
from gmcc_cli.signals import Array, frequencies, power, spectrum

_BANDS_AN_OCTAVE = 6
_RISE_PENALTY, _FALL_PENALTY = 12.0, 1.0
"""The penalties on the change in log Sx from each band to the next higher one."""
_LEAST_CHANGE = 0.01
"""A change in log Sx below which that penalty is rounded off."""
_NOISE_PENALTY, _EVEN_DEPTH = 5.0, 1.5
"""The prior log odds against noise where the input would be white without it. They are even where
its floor would lie this far below its mean, in log power, and favour noise beyond."""
_STOP_BAND = 1e-3
"""The share of the mean |H|^2 at which the pass band starts. Below that frequency, Sx is taken
not to rise any further: what is recorded there is rumble and drift."""
_DEPTH = 1e-14
"""The share of the mean power below which no spectrum is resolved."""
_FIRST_STEPS = 8
"""The steps for which the noise is held fixed, or they would jump to the other minimum."""
_MOST_STEPS, _TOLERANCE, _DAMPING = 60, 0.01, 0.01


class InputSpectrum(NamedTuple):
    """The log power spectra of the input and the noise, in bands."""

    places: Array
    """The bands' frequencies, rising, in cycles a sample."""
    log_input: Array
    log_noise: Array
    recovered: Array
    """The Wiener gain |H|^2 Sx / Sd in each band, from 0 to 1."""

    def at(self, places: Array) -> tuple[Array, Array]:
        """The input's and the noise's power at these frequencies."""
        period = 1 if self.places[0] < 0 else None
        inputs, noise = (
            np.exp(np.interp(places, self.places, logs, period=period))
            for logs in (self.log_input, self.log_noise)
        )
        return inputs, noise

    @property
    def band(self) -> tuple[float, float] | None:
        """The lowest and highest frequency at which the signal exceeds the noise, if any."""
        lowest = -0.5 if self.places[0] < 0 else 0.0
        edges = np.concatenate([[lowest], (self.places[1:] + self.places[:-1]) / 2, [0.5]])
        bands = np.flatnonzero(self.recovered > 0.5)
        return (float(edges[bands[0]]), float(edges[bands[-1] + 1])) if len(bands) else None


class _Cells(NamedTuple):
    """Periodogram bins, pooled where they share a band and nearly share |H|^2."""

    band: Array
    bins: Array
    gain: Array
    observed: Array


def input_spectrum(d: Array, response: Response) -> InputSpectrum:
    """The spectra that explain `d`, which has zero mean, unit variance, and no gaps or outliers."""
    places, cells = _pooled_periodogram(d, response)
    bins = np.bincount(cells.band, cells.bins)

    def by_band(values: Array) -> Array:
        return np.bincount(cells.band, cells.bins * values) / bins

    levels, start = by_band(cells.observed), by_band(cells.observed / cells.gain)
    weakest = np.argmin(levels * np.exp(8 / bins**0.5))  # A band of few bins may be low by chance.
    floor = levels[weakest]
    # The cost has two minima: with the spectrum's floor as noise, and with it as input.
    above_floor = np.where(levels > 2 * floor, start, floor / cells.gain.max())
    noisy = _fit(cells, places, np.log(np.append(above_floor, floor)), is_noisy=True)
    exact = _fit(cells, places, np.log(np.append(start, _DEPTH)), is_noisy=False)
    depth = np.log(np.average(start, weights=bins) / start[weakest])
    penalty = _NOISE_PENALTY * np.clip(1 - depth / _EVEN_DEPTH, -1, 1)
    powers = np.exp(noisy[1] if noisy[0] + penalty < exact[0] else exact[1])

    gains, inputs = by_band(cells.gain), powers[:-1]
    passed = np.flatnonzero(gains >= _STOP_BAND * np.average(gains, weights=bins))
    edge = passed[np.argmin(abs(places[passed]))]
    is_stopped = abs(places) < abs(places[edge])
    capped = np.where(is_stopped, np.minimum(inputs, inputs[edge]), inputs)
    signal, noise = cells.gain * capped[cells.band], powers[-1] + gains * (inputs - capped)
    recovered = by_band(signal / (signal + noise[cells.band])) * ~is_stopped
    return InputSpectrum(places, np.log(capped), np.log(noise), recovered)


def _pooled_periodogram(d: Array, response: Response) -> tuple[Array, _Cells]:
    """The bands' frequencies, and the cells. Prewhitening and a short taper stop leakage."""
    whitener = fit_whitener(d, np.ones(len(d)), _DEPTH)
    white = whiten(d, whitener)[len(whitener) - 1 :]
    rows, size = len(white), fast_size(len(white))
    taper = np.sin(np.pi * np.minimum(5 - 10 * abs((np.arange(rows) + 0.5) / rows - 0.5), 0.5)) ** 2
    observed = power(spectrum(white * taper, size) / spectrum(whitener.astype(d.dtype), size))
    places = frequencies(len(observed), size)[1:]
    observed, gain = observed[1:] / (taper @ taper) + _DEPTH, power_gain(response, size)[1:]

    octaves = np.sign(places) * (1 + np.floor(_BANDS_AN_OCTAVE * np.log2(abs(places) * size + 0.1)))
    band = _ranks(octaves)
    cell = _ranks(band + (band.max() + 1) * np.floor(4 * np.log(gain / gain.min())))
    count = np.bincount(cell)
    means = (np.bincount(cell, values) / count for values in (band, gain, observed))
    cells = _Cells(np.rint(next(means)).astype(int), count, *means)
    return np.bincount(band, places) / np.bincount(band), cells


def _ranks(labels: Array) -> Array:
    """Whole numbers renumbered from 0 without gaps, in the same order."""
    labels = (labels - labels.min()).astype(int)
    return np.asarray(np.cumsum(np.bincount(labels) > 0)[labels] - 1)


def _fit(cells: _Cells, places: Array, logs: Array, *, is_noisy: bool) -> tuple[float, Array]:
    """The least penalised negative log likelihood, by Fisher scoring with step halving.

    `logs` is the start: log Sx in each band, then the log of the noise power. So is the result.
    """
    band, bins, gain, observed = cells
    changes = np.diff(np.eye(len(places), len(logs)), axis=0) * np.sign(places[1:, None])
    size_cost, slope_cost = (_RISE_PENALTY + _FALL_PENALTY) / 2, (_RISE_PENALTY - _FALL_PENALTY) / 2
    best, step = (np.inf, logs), np.zeros(len(logs))
    for done in range(_MOST_STEPS):
        logs = best[1] + step
        signal, noise = gain * np.exp(logs[band]), np.exp(logs[-1])
        ratios, shares = observed / (signal + noise), signal / (signal + noise)
        sizes = np.hypot(changes @ logs, _LEAST_CHANGE)
        cost = bins @ (ratios - np.log(ratios))
        cost += np.sum(size_cost * sizes + slope_cost * changes @ logs)
        if abs(cost - best[0]) < _TOLERANCE and done > _FIRST_STEPS + 1:
            break
        if not cost <= best[0] + _TOLERANCE:
            step /= 2
            continue
        best = cost, logs
        fits_noise = is_noisy and done >= _FIRST_STEPS
        jacobian = np.zeros((len(band), len(logs)))
        jacobian[np.arange(len(band)), band], jacobian[:, -1] = shares, (1 - shares) * fits_noise
        penalty = size_cost * (changes.T / sizes) @ changes
        information = (jacobian.T * bins) @ jacobian + penalty + _DAMPING * np.eye(len(logs))
        descent = (bins * (ratios - 1)) @ jacobian - penalty @ logs - slope_cost * changes.sum(0)
        step = np.linalg.solve(information, descent)
    return best
