"""Finds the lag at which the inputs and a signal line up."""

from functools import cached_property

import numpy as np

from gmcc_cli.signals.arrays import (
    Array,
    moving_sum,
    power,
    power_of_two,
    single,
    spectrum,
    waveform,
    zero_filled,
)
from gmcc_cli.signals.scale import centre, clipped, deviation


def _whitened(bins: Array) -> Array:
    """Every frequency at one level, but for those with next to nothing in them."""
    sizes = np.abs(bins)
    return np.asarray(bins / (sizes + 0.03 * np.sqrt(np.mean(sizes**2, axis=0)) + 1e-30))


def centred(signal: Array) -> Array:
    """About its median, with zeros for missing samples."""
    return zero_filled(signal - centre(signal))


def declicked(signal: Array) -> Array:
    values = centred(signal)
    return clipped(values, 3 * deviation(values))


class Correlator:
    """Correlates signals of `rows` samples with the inputs, up to half their length each way."""

    def __init__(self, x: Array, rows: int) -> None:
        self._reach = max(len(x), rows) // 2
        self._size = power_of_two(max(len(x), rows, 2) + self._reach)
        self._x = x

    def strongest_lag(self, d: Array, *, smear: int = 0) -> int | None:
        """The lag that stands out, if any. Drift calls for a `smear` over neighbouring lags.

        Whitening sharpens the peak, but buries a smooth system's; clipping tames clicks, but
        flattens an impulse's response. So each is tried in turn.
        """
        tame = declicked(d)
        for signal, whiten in ((tame, True), (tame, False), (centred(d), False)):
            lag = self._peak(self._energies(signal, whiten=whiten), smear)
            if lag is not None:
                return lag
        return None

    def missed_lag(self, residual: Array, delay: int, stop: int) -> int | None:
        """A lag outside `delay` to `stop` at which the input still shows in the residual."""
        energies = self._energies(declicked(residual), whiten=True)
        energies[max(delay + self._reach, 0) : max(stop + self._reach, 0)] = 0
        return self._peak(energies, 0, margin=3)

    @cached_property
    def _spectra(self) -> Array:
        x = self._x - self._x.mean(0)
        return spectrum(single(x / (np.abs(x).max(0) + 1e-300)), self._size).conj()

    @cached_property
    def _white_spectra(self) -> Array:
        return _whitened(self._spectra)

    def _energies(self, signal: Array, *, whiten: bool) -> Array:
        """The squared correlation at each lag over its mean, for the input that gives most."""
        bins = spectrum(single(signal / (np.abs(signal).max() or 1)), self._size)
        bins, inputs = (_whitened(bins), self._white_spectra) if whiten else (bins, self._spectra)
        best = np.zeros(2 * self._reach + 1)
        for column in inputs.T:
            lags = np.roll(waveform(column * bins, self._size), self._reach)[: len(best)]
            energies = power(lags)
            np.maximum(best, energies / (energies.mean() or 1), out=best)
        return best

    def _peak(self, energies: Array, smear: int, margin: float = 1.5) -> int | None:
        chance = np.sqrt(2 * np.log(len(energies) * self._x.shape[1]))
        if energies.max() < (chance + margin) ** 2:
            return None
        if smear:
            energies = moving_sum(energies, smear, smear)
        # A periodic input lines up once a period; the shortest delay is the likeliest.
        lags = np.flatnonzero(energies >= (1 if smear else 0.8) * energies.max()) - self._reach
        return int(lags[np.argmin(np.where(lags < 0, -4 * lags, lags))])
