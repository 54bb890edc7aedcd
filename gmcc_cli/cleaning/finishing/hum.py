"""Finds mains hum in a signal, with no recording of the mains.

Each harmonic is demodulated, and its amplitude smoothed over the moments when little else is at its
frequency. All share one wandering phase, so a faint harmonic is followed as well as the strongest.
"""

import numpy as np

from gmcc_cli.cleaning.finishing.smoothing import Smoothed, smoothed
from gmcc_cli.noise import Noise
from gmcc_cli.signals import (
    Array,
    bridge,
    centre,
    find_dropouts,
    moving_sum,
    padded_slice,
    power,
    power_of_two,
)

_CYCLES_A_FRAME = 2
"""Mains cycles in a frame: a whole number, so that no harmonic leaks into another."""
_LEAST_FRAMES = 8
"""The fewest frames that tell a steady tone from noise."""
_LEAST_CYCLES = _CYCLES_A_FRAME * (_LEAST_FRAMES + 1)
_MOST_HARMONICS, _SEARCHED_HARMONICS = 60, 7
"""The harmonics removed, which reach a few kHz, and those that are used to find the hum."""
SEARCHED_SHARE = 0.03
"""How far the hum may be from the frequency that was named."""
_CUTOFFS = 0.25 / 2.0 ** np.arange(8)
"""The smoother's cutoffs in radians per frame: 1 Hz and below at 50 Hz. The rest is signal."""
_OVERLAP = 1.5
"""Neighbouring frames share samples, so this many count as one."""
_SIGNIFICANT = 12.0
"""A gain in log likelihood that noise alone reaches once in about 100,000 tries."""
_SHARED_ORDER = 5
"""Hum only at multiples of this order means the wrong mains: 5 times 60 Hz is 6 times 50."""
_ROUNDS = 3
"""The rounds of weighting and fitting in turn."""


class _Comb:
    """Harmonics whose amplitudes are interpolated linearly from frame to frame."""

    def __init__(self, frequency: float, rows: int, most: int) -> None:
        self._rows, self.hop = rows, round(_CYCLES_A_FRAME / frequency)
        self.frames = -(-rows // self.hop) + 1
        below_nyquist = max(int(0.5 / frequency - SEARCHED_SHARE), 1)
        self.orders = np.arange(1, min(below_nyquist, most) + 1)[:, None]
        self._angles = 2 * np.pi * frequency * self.orders
        places = np.arange(-self.hop, self.hop)
        self._shapes = (1 - np.abs(places) / self.hop) * np.exp(1j * self._angles * places)
        self._turns = np.exp(1j * self._angles * self.hop * np.arange(self.frames))

    def framed(self, signal: Array) -> Array:
        """The signal as (frames, 2 * hop), with each frame centred on its row."""
        halves = padded_slice(signal, -self.hop, self.frames * self.hop).reshape(-1, self.hop)
        return np.hstack([halves[:-1], halves[1:]])

    def amplitudes(self, signal: Array) -> Array:
        """The amplitudes (harmonics, frames), from differences so that no baseline leaks in."""
        frames = self.framed(np.diff(signal, prepend=signal[0])).T
        sums = self._shapes.real @ frames - 1j * (self._shapes.imag @ frames)
        return np.asarray(2 * sums / (self.hop * self._turns * (1 - np.exp(-1j * self._angles))))

    def signal(self, amplitudes: Array) -> Array:
        turned = (amplitudes * self._turns).T
        frames = turned.real @ self._shapes.real - turned.imag @ self._shapes.imag
        return np.asarray(frames[:-1, self.hop :] + frames[1:, : self.hop]).ravel()[: self._rows]


def hum_in(signal: Array, frequency: float) -> Array:
    """The hum near this frequency, in cycles a sample. Zeros if there is none."""
    if np.iscomplexobj(signal):
        return hum_in(signal.real, frequency) + 1j * hum_in(signal.imag, frequency)
    missing = np.isnan(signal) | find_dropouts(signal)
    hum, unit = np.zeros(len(signal)), np.ptp(signal[~missing]) if not missing.all() else 0
    if not unit or np.count_nonzero(~missing) * frequency < _LEAST_CYCLES:
        return hum

    level = centre(signal[~missing])

    def left() -> Array:
        return bridge((signal - level) / unit - hum, missing)

    comb = _Comb(_nearest_line(left(), frequency), len(signal), _MOST_HARMONICS)
    is_known = comb.framed(~missing).mean(1) > 0.6
    is_known[[0, -2, -1]] = False
    if np.count_nonzero(is_known) < _LEAST_FRAMES // 2:
        return hum
    amplitudes = np.zeros((len(comb.orders), comb.frames), complex)
    for done in range(_ROUNDS):
        rest = left()
        if done:
            rest = Noise.of(rest).repaired(rest)
        amplitudes = _hum_amplitudes(amplitudes + comb.amplitudes(rest), is_known, comb.orders)
        hum = comb.signal(amplitudes)
    if np.gcd.reduce(comb.orders[amplitudes.any(1), 0]) >= _SHARED_ORDER:
        return np.zeros(len(signal))
    return np.where(missing, 0, hum * unit)


def _nearest_line(signal: Array, frequency: float) -> float:
    """The frequency nearby whose first harmonics rise most above the local noise floor."""
    comb = _Comb(frequency, len(signal), _SEARCHED_HARMONICS)
    amplitudes = comb.amplitudes(signal)
    size = power_of_two(8 * comb.frames)
    spectra = power(np.fft.fft(amplitudes * _weights(amplitudes) ** 0.5, size))
    heights = np.log1p(spectra / (_SIGNIFICANT * np.median(spectra, 1, keepdims=True) + 1e-300))
    reach = round(SEARCHED_SHARE * frequency * comb.hop * size)
    shifts = np.arange(-reach, reach + 1)
    scores = np.take_along_axis(heights, comb.orders * shifts % size, 1).sum(0)
    return float(frequency + shifts[np.argmax(scores)] / (size * comb.hop))


def _hum_amplitudes(seen: Array, is_known: Array, orders: Array) -> Array:
    """The amplitudes of the hum alone, given those `seen`, which include the wanted signal."""
    weights = _weights(np.gradient(seen, axis=1) * 2**0.5) * is_known
    turns = np.exp(1j * orders * _phase(seen, weights, orders))
    seen = seen / turns

    # Start with the smoothest fit, so that a held note gets a low weight and is not taken for hum.
    fit = smoothed(seen, weights, _CUTOFFS[-1:])
    for _ in range(_ROUNDS):
        weights = _weights(seen - fit.values) * is_known
        fit = smoothed(seen, weights, _CUTOFFS)
    return np.asarray(fit.values * turns * _is_significant(seen, weights, fit)[:, None])


def _phase(seen: Array, weights: Array, orders: Array) -> Array:
    """The fundamental's phase drift, measured on the harmonic with the best SNR."""
    rough = smoothed(seen, weights, _CUTOFFS[:1])
    clearest = np.argmax(np.median(weights * power(rough.values), 1))
    if not _is_significant(seen, weights, rough)[clearest]:
        return np.zeros(seen.shape[1])  # Noise demodulated by its own phase looks like a tone.
    amplitudes = rough.values[clearest, None]
    certainty = 2 * weights[clearest, None] * power(amplitudes).mean()
    angles = smoothed(np.unwrap(np.angle(amplitudes)), certainty, _CUTOFFS).values
    return np.asarray(angles / orders[clearest])


def _is_significant(seen: Array, weights: Array, fit: Smoothed) -> Array:
    """Whether each harmonic beats no hum at all by Akaike's criterion, with a margin."""
    gain = (weights * (power(seen) - power(seen - fit.values))).sum(1)
    return np.asarray(gain > 2 * fit.degrees_of_freedom + _SIGNIFICANT)


def _weights(noise: Array) -> Array:
    """The inverse of each frame's local power, floored so that no frame dominates by chance."""
    local = moving_sum(power(noise).T, 1, 1).T / 3
    floor = np.quantile(local, 0.5, axis=1, keepdims=True) + 1e-24
    return np.asarray(1 / (_OVERLAP * np.maximum(local, floor)))
