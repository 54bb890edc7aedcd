"""Splits a recording's spectrum into the input's, seen through a known response, and white noise.

The model is Sd = |H|^2 Sx + noise. It is fitted by Whittle's likelihood, with log Sx a smoothing
spline in log frequency. Any Sd could be explained with no noise at all. But Sx would then have
to bend upward where H falls, which the smoothness penalty makes the less likely reading.
"""

from typing import NamedTuple

import numpy as np

from gmcc_cli.lti import Response, power_gain
from gmcc_cli.noise import fit_whitener, whiten
from gmcc_cli.signals import Array, frequencies, power, spectrum

_BANDS_AN_OCTAVE = 8
_CURVATURE_PENALTY = 0.1
"""On the squared change in the slope of log Sx, integrated over log frequency."""
_RISE_PENALTY = 0.5
"""Likewise on its slope where that is positive, as it is for noise taken to be input."""
_NOISE_PENALTY = 2.0
"""Where the data cannot tell, as for white input and a flat response, there is no noise."""
_DEPTH = 1e-14
"""Of the mean power: no spectrum is resolved below this."""
_MOST_STEPS, _TOLERANCE = 60, 0.01


class InputSpectrum(NamedTuple):
    places: Array
    """The bands' frequencies, rising, in cycles a sample."""
    log_power: Array
    noise_power: float
    recovered: Array
    """The Wiener gain |H|^2 Sx / Sd in each band, from 0 to 1."""

    def at(self, places: Array) -> Array:
        """Sx at these frequencies."""
        period = 1 if self.places[0] < 0 else None
        return np.exp(np.interp(places, self.places, self.log_power, period=period))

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
    """`d` has zero mean, unit variance, and no gaps or outliers."""
    places, cells = _pooled_periodogram(d, response)

    def by_band(values: Array) -> Array:
        return np.bincount(cells.band, cells.bins * values) / np.bincount(cells.band, cells.bins)

    slopes, curvatures = _derivatives(places)
    levels, start = by_band(cells.observed), by_band(cells.observed / cells.gain)
    floor = np.min(levels * np.exp(3 / np.bincount(cells.band, cells.bins) ** 0.5))
    fits = [
        _fit(cells, slopes, curvatures, np.log(np.append(start, noise)), is_noisy)
        for noise, is_noisy in ((floor, True), (_DEPTH, False))
    ]
    powers = np.exp(min(fits, key=lambda fit: fit[0])[1])
    signal, noise = cells.gain * powers[cells.band], float(powers[-1])
    return InputSpectrum(places, np.log(powers[:-1]), noise, by_band(signal / (signal + noise)))


def _pooled_periodogram(d: Array, response: Response) -> tuple[Array, _Cells]:
    """The bands' frequencies, and the cells. Prewhitening and a short taper stop leakage."""
    whitener = fit_whitener(d, np.ones(len(d)), _DEPTH)
    white = whiten(d, whitener)[len(whitener) - 1 :]
    size = len(white)
    taper = np.sin(np.pi * np.minimum(5 - 10 * abs((np.arange(size) + 0.5) / size - 0.5), 0.5)) ** 2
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


def _derivatives(places: Array) -> tuple[Array, Array]:
    """Matrices for the slope and the curvature in log |frequency|, scaled for integration.

    They act on log Sx in each band, followed by the log of the noise power.
    """
    steps = np.diff(np.log(abs(places)))
    is_one_side = places[1:] * places[:-1] > 0
    steps = np.where(is_one_side, steps, 1)[:, None]
    slopes = np.diff(np.eye(len(places), len(places) + 1), axis=0) / steps
    bends = np.diff(slopes, axis=0) / np.sqrt(abs(steps[1:]))
    is_inside = is_one_side[1:] & is_one_side[:-1]
    return (slopes * np.sqrt(abs(steps)))[is_one_side], bends[is_inside]


def _fit(
    cells: _Cells, slopes: Array, curvatures: Array, logs: Array, is_noisy: bool
) -> tuple[float, Array]:
    """The least penalised negative log likelihood by Fisher scoring, and its log powers."""
    band, count, gain, observed = cells
    smoothness, best = _CURVATURE_PENALTY * curvatures.T @ curvatures, (np.inf, logs)
    step = np.zeros(len(logs))
    for _ in range(_MOST_STEPS):
        logs = best[1] + step
        signal, noise = gain * np.exp(logs[band]), np.exp(logs[-1])
        ratios, shares = observed / (signal + noise), signal / (signal + noise)
        rising = slopes[slopes @ logs > 0]
        penalty = smoothness + _RISE_PENALTY * rising.T @ rising
        cost = count @ (ratios - np.log(ratios)) + logs @ penalty @ logs + _NOISE_PENALTY * is_noisy
        if abs(cost - best[0]) < _TOLERANCE:
            break
        if not cost < best[0]:
            step /= 2
            continue
        best = cost, logs
        jacobian = np.zeros((len(band), len(logs)))
        jacobian[np.arange(len(band)), band], jacobian[:, -1] = shares, (1 - shares) * is_noisy
        information = (jacobian.T * count) @ jacobian + 2 * penalty + 0.01 * np.eye(len(logs))
        gradient = (count * (ratios - 1)) @ jacobian - 2 * penalty @ logs
        step = np.linalg.solve(information, gradient)
    return best
