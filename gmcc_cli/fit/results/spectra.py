"""A response in frequency, and how much of the desired signal it accounts for at each."""

from typing import NamedTuple

import numpy as np

from gmcc_cli.lti import Response
from gmcc_cli.noise import Noise
from gmcc_cli.signals import (
    Array,
    centre,
    frequencies,
    pieces,
    power,
    power_of_two,
    spectrum,
    welch,
)

_FEWEST_BINS = 1024
_MOST_BINS_FOR_DELAY = 1 << 18
"""Up to here the grid is fine enough for the phase to be unwrapped, delay and all."""
_FRAMES = 32
"""The averages that measure a noise spectrum to about 0.6 dB, with their overlap."""
_SHORTEST_FRAME = 64
_LEAST_POWER = 1e-4
"""A band 40 dB below the input's strongest counts as not excited."""


class Transfer(NamedTuple):
    """A frequency response: rising frequencies in cycles a sample, and complex values by input."""

    frequencies: Array
    values: Array

    @property
    def gain_db(self) -> Array:
        return np.asarray(20 * np.log10(np.maximum(np.abs(self.values), 1e-16)))


def transfer(response: Response) -> Transfer:
    """The frequency response, delay included; for complex taps, at negative frequencies too."""
    reach = min(2 * (abs(response.delay) + response.taps), _MOST_BINS_FOR_DELAY)
    size = power_of_two(max(4 * response.taps, reach, _FEWEST_BINS))
    values = spectrum(response.weights, size, 1)
    places = frequencies(values.shape[1], size)
    order = np.argsort(places)
    return Transfer(
        places[order], (values * np.exp(-2j * np.pi * places * response.delay))[:, order]
    )


def coherence(response: Response, x: Array, residual: Array) -> Array:
    """At each of `transfer`'s frequencies, each input's share of the desired signal's power.

    That is |H|^2 Sxx / (|H|^2 Sxx + See), with the outliers taken out of the residual e. Unlike an
    estimate from cross-spectra, it does not fall where the delay or the ringing outlasts a frame.
    It is 0 where the input is not `excited`, since only spectral leakage would be measured there.
    """
    places, values = transfer(response)
    reaching, parts = x[_reaching(response, x, len(residual))], pieces(len(residual))
    size = _frame(parts[0].stop, len(places))
    errors, signal = np.zeros(len(places)), np.zeros(values.shape)
    for part in parts:
        noise = Noise.of(residual[part])
        is_inlier = noise.inliers()
        # Both spectra are measured through the noise's whitener, which cancels in their ratio.
        errors += _welch(noise.errors * is_inlier, size, places) / (is_inlier.mean() or 1)
        own = reaching[part.start : None if part is parts[-1] else part.stop]
        if (order := min(len(noise.whitener) - 1, len(own) - 2)) >= 0:
            inputs = [_energies(noise.whiten(column)[order:], size, places) for column in own.T]
            signal += power(values) * inputs
    is_measured = (signal > 0) & excited(response, x, len(residual), places)
    return np.asarray(np.divide(signal, signal + errors, np.zeros(signal.shape), where=is_measured))


def excited(response: Response, x: Array, desired_rows: int, places: Array) -> Array:
    """Marks, as (inputs, places), the frequencies that an input excites.

    A step is strong only in its changes, and a sweep's bass only in its values, so either will do.
    """
    x = x[_reaching(response, x, desired_rows)]
    parts = pieces(len(x))
    size = _frame(parts[0].stop, len(x))
    values = np.array([sum(_energies(each[p], size, places) for p in parts) for each in x.T])
    changes = values * _difference_gain(places)
    is_strong = [each > _LEAST_POWER * each.max(1, keepdims=True) for each in (values, changes)]
    return np.asarray(is_strong[0] | is_strong[1])


def _reaching(response: Response, x: Array, desired_rows: int) -> slice:
    """The input's rows that show in the desired signal."""
    stop = max(desired_rows - response.delay, 2)
    return slice(max(min(-response.delay - response.taps, len(x) - 2), 0), stop)


def _frame(rows: int, most: int) -> int:
    return power_of_two(max(min(rows / _FRAMES, most), _SHORTEST_FRAME))


def _difference_gain(places: Array) -> Array:
    return np.asarray(4 * np.sin(np.pi * places) ** 2 + 1e-30)


def _energies(signal: Array, size: int, places: Array) -> Array:
    """An input's spectrum. Leakage only adds, so it is the lesser of two ways to measure it.

    The values' ends and trend leak upward, and their changes leak down to the lowest bins.
    """
    by_values = _welch(signal - centre(signal), size, places)
    by_changes = _welch(np.diff(signal), size, places) / _difference_gain(places)
    return np.asarray(np.minimum(by_values, by_changes))


def _welch(signal: Array, size: int, places: Array) -> Array:
    """Welch's spectrum, summed over frames that run off both ends so that all rows count alike.

    A sweep or an impulse would otherwise lose what it does at the start.
    """
    total = welch(signal, size)
    own = frequencies(len(total), size)
    return np.asarray(
        np.interp(places if np.iscomplexobj(signal) else abs(places), own, total, period=1)
    )
