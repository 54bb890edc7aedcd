"""Inverses of a response: the Wiener deconvolution of a recording, and an equaliser's taps."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gmcc_cli.lti.convolution import fast_size
from gmcc_cli.lti.response import Response
from gmcc_cli.signals import (
    Array,
    SettingError,
    decibels,
    frequencies,
    minimum_phase,
    moving_sum,
    padded_slice,
    power,
    power_of_two,
    spectrum,
    waveform,
)

MOST_BOOST_DB = 20.0
"""An equaliser's most gain, above the gain that undoes the response's RMS gain."""
_RIPPLE_MARGINS_DB = (0.1, 1, 3, 6)
"""Shortening the taps adds ripple. The first margin that keeps it within the bound is used."""
_LOST_ENERGY = 1e-6
"""The share of an equaliser's energy that is cut from each end of its taps."""
_LEAST_POWER_GAIN = 1e-6
"""The share of the mean power gain below which no measured response is accurate, or inverted."""
_LEAST_SIZE = 4096
_INTERPOLATION_STEPS = 8


class Equaliser(NamedTuple):
    """Taps that undo a response. In series, the two give an impulse at lag 0."""

    response: Response
    """The inverse's taps, whose lags start below 0 where it is not causal."""
    boost_db: float
    """Its highest gain, above the gain that undoes the response's RMS gain."""
    latency: int
    """The samples that a convolver adds to the system's own delay by playing these taps."""


def check_invertible(response: Response) -> None:
    """Raises SettingError unless the response is linear, of one input, and not zero."""
    if len(response.weights) > 1:
        raise SettingError(
            f"A model of {len(response.weights)} inputs has no inverse: one signal cannot tell "
            "them apart. Identify the response to one input, chosen with -x."
        )
    if response.powers:
        raise SettingError(
            "A model with powers of the input has no linear inverse. Identify it without --degree."
        )
    if not response.weights.any():
        raise SettingError("The model's taps are all zero, so it has no inverse.")


def equaliser(response: Response, is_excited: Callable[[Array], Array] | None = None) -> Equaliser:
    """The Tikhonov inverse conj(H) / (|H|^2 + b), whose gain never exceeds 1 / (2 sqrt(b)).

    `is_excited` marks the frequencies, in cycles a sample, at which the response was measured.
    At the others the equaliser only undoes the RMS gain and the delay. Offset, drift and carrier
    are left out.

    >>> inverse = equaliser(Response(np.array([0.5, 1.0]))).response
    >>> series = np.convolve([0.5, 1.0], inverse.weights[0])
    >>> int(series.argmax()) + inverse.delay, round(float(series.max()), 2)
    (0, 1.0)
    """
    check_invertible(response)
    size, peak = power_of_two(max(16 * response.taps, _LEAST_SIZE)), _peak(response)
    values = _centred_spectrum(response, size)
    places = frequencies(len(values), size)
    measured = is_excited(places) if is_excited else np.ones(len(places), bool)
    rms = np.sqrt(np.mean(power(values[measured] if measured.any() else values)))
    share = _faded(measured, 2 * size // max(response.taps, 256), np.iscomplexobj(peak))
    flat, reach = np.conj(peak) / abs(peak) / rms, max(response.taps, _LEAST_SIZE // 2 - 1)
    for margin_db in _RIPPLE_MARGINS_DB:
        floor = rms**2 / (4 * 10 ** ((MOST_BOOST_DB - margin_db) / 10))
        inverse = share * values.conj() / (power(values) + floor) + (1 - share) * flat
        taps, latency = _shortened(waveform(inverse, size), reach)
        boost_db = decibels(power(spectrum(taps, size)).max(), rms**-2)
        if boost_db <= MOST_BOOST_DB:
            break
    return Equaliser(Response(taps, -latency - response.peak_lag), boost_db, latency)


def deconvolved(
    d: Array, is_guess: Array, response: Response, spectra: Callable[[Array], tuple[Array, Array]]
) -> tuple[Array, Array]:
    """The Wiener estimate of the input behind `d`, and the response's output for that input.

    X = conj(H) Sx D / (|H|^2 Sx + Sn), where `spectra` gives Sx and Sn at frequencies in cycles a
    sample. `d` has zero mean, and its gaps hold a first guess, marked by `is_guess`.

    The factor on conj(H) D is at least 1 / max |H|^2, which amplifies no noise. Through a flat
    response noise cannot be told from input, and both should then pass.
    """
    margin = min(len(d), max(16 * response.taps, _LEAST_SIZE))
    size = fast_size(len(d) + 2 * margin)
    values, gain = _centred_spectrum(response, size), power_gain(response, size)
    inputs, noise = spectra(frequencies(len(values), size))
    total = gain * inputs + noise
    whole = _interpolated(_extrapolated(d, total, size), np.flatnonzero(is_guess), total)
    bins = spectrum(whole, size) * values.conj() * np.maximum(inputs / total, 1 / gain.max())
    # Input that shows only beyond the ends of `d` is predicted for a while, and then zero.
    kept = margin // 2
    x, first = np.roll(waveform(bins, size), kept)[: len(d) + 2 * kept], kept + response.peak_lag
    return padded_slice(x, first, first + len(d)), waveform(bins * values, size)[: len(d)]


def power_gain(response: Response, size: int) -> Array:
    """|H|^2 at the bins of an FFT of this size, with the floor that bounds a deconvolution."""
    floor = _LEAST_POWER_GAIN * power(response.weights).sum()
    return np.asarray(power(_centred_spectrum(response, size)) + floor)


def _peak(response: Response) -> complex:
    peak: complex = response.weights[0, response.peak_lag - response.delay]
    return peak


def _centred_spectrum(response: Response, size: int) -> Array:
    """H at the bins of an FFT, with the strongest tap at lag 0. Taps beyond `size` wrap round."""
    taps = padded_slice(response.weights[0], 0, -(-response.taps // size) * size)
    wrapped = taps.reshape(-1, size).sum(0)
    return spectrum(np.roll(wrapped, response.delay - response.peak_lag), size)


def _shortened(circular: Array, reach: int) -> tuple[Array, int]:
    """The taps that matter, faded out within `reach` of lag 0; and how many lie before that lag."""
    lags = np.arange(-reach, reach + 1)
    taps = circular[lags] * np.sin(np.pi * np.minimum(1 - abs(lags) / reach, 0.5)) ** 2
    energy = np.cumsum(power(taps))
    first, last = np.searchsorted(energy / energy[-1], [_LOST_ENERGY, 1 - _LOST_ENERGY])
    first = min(int(first), reach)
    return taps[first : last + 1], reach - first


def _faded(marks: Array, reach: int, is_circular: bool) -> Array:
    """0 at unmarked bins, rising smoothly to 1 within `reach`: a sharp edge would ring long."""
    padded = np.pad(1.0 * marks, reach, "wrap" if is_circular else "reflect")
    near = moving_sum(padded, reach, reach)[reach:-reach] / (2 * reach + 1)
    return np.asarray(np.sin(np.pi * np.maximum(near - 0.5, 0)) ** 2)


def _interpolated(d: Array, gaps: Array, spectral_power: Array) -> Array:
    """`d` with the values at `gaps` moved toward those that minimise sum |D|^2 / spectral_power.

    These are conjugate-gradient steps. They clear the guesses out of the bands where the signal is
    weak, which are the ones that the inverse amplifies.
    """

    def weighted(signal: Array) -> Array:
        return waveform(spectrum(signal, len(d)) / spectral_power, len(d))[gaps]

    residual = -weighted(d) if len(gaps) else np.zeros(0)
    direction, size = np.zeros_like(d), np.inf
    for _ in range(_INTERPOLATION_STEPS):
        last, size = size, power(residual).sum()
        if not size > 0:
            break
        direction[gaps] = residual + size / last * direction[gaps]
        change = weighted(direction)
        step = size / np.vdot(direction[gaps], change).real
        d[gaps] += step * direction[gaps]
        residual -= step * change
    return d


def _extrapolated(d: Array, spectral_power: Array, size: int) -> Array:
    """`d` continued to `size` rows: forward from its end, and backward round to its start.

    An inverse would magnify the jump at a cut end. Each continuation is the Wiener-Kolmogorov
    prediction, which sets the unknown innovations to zero.
    """
    factor = minimum_phase(spectral_power, size)
    signal, middle = padded_slice(d, 0, size), (len(d) + size) // 2
    for shape, rows in (factor, slice(len(d), middle)), (factor.conj(), slice(middle, size)):
        innovations = np.zeros_like(signal)
        innovations[rows] = waveform(spectrum(signal, size) / shape, size)[rows]
        signal[rows] -= waveform(spectrum(innovations, size) * shape, size)[rows]
    return signal
