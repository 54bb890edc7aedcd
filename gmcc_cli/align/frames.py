"""Cross-spectra of short frames, through which the delay can be followed in time."""

import numpy as np

from gmcc_cli.align.search import differences
from gmcc_cli.lti import REACH, interpolate, source_time
from gmcc_cli.signals import (
    Array,
    frequencies,
    power,
    power_of_two,
    single,
    spectrum,
    taper,
    waveform,
)

LEAST_ROWS = 4096
"""Shorter records hold too few frames to show the delay moving."""
SIGNIFICANT = 5.0
"""The least significant `agreement`, in standard deviations."""

_SIZES = (256, 2048)
_FRAMES, _MOST_HOP = 256, 1 << 15
_MOST_FRAMES = 2048
"""The most frames that are taken. It overrides the longest hop, to bound the memory."""
_MOST_STRETCH = 0.5
"""A frame that drift stretches by fewer samples than this is only shifted, which is cheaper."""


class Frames:
    """Frames of `d` wherever the input, at about this lag, may reach it."""

    def __init__(self, x: Array, d: Array, lag: int, carrier: float = 0.0) -> None:
        shorter = min(len(x), len(d))
        self.size = int(np.clip(power_of_two(shorter / 48), *_SIZES))
        self.hop = max(min(shorter // _FRAMES, _MOST_HOP), self.size, shorter // _MOST_FRAMES)
        self._lag, self._x = lag, x
        self._tracks: dict[tuple[int, float], Array] = {}
        first, stop = np.clip([lag - len(x), lag + 2 * len(x)], 0, len(d) - self.size)
        self.starts = np.arange(first, stop + 1, self.hop)
        self.middles = self.starts + self.size // 2
        self._taper = taper(self.size, 2)
        self._d = self._spectra(d[:, None], self.starts, carrier=carrier)
        self.frequencies = frequencies(self._d.shape[2], self.size)

    def covers(self, lag: int) -> bool:
        return abs(lag - self._lag) < len(self._x)

    def along(self, lags: int | Array, drift: float) -> Array:
        """Whitened cross-spectra (frames, inputs, bins), with x read at (n - lags) * (1 - drift).

        Each is the spectrum of the response as one frame shows it, less the delay.
        """
        if isinstance(lags, int):
            if (lags, drift) not in self._tracks:
                self._tracks[lags, drift] = self.along(np.array([lags]), drift)
            return self._tracks[lags, drift]
        cross = self._d * self._spectra(self._x, self.starts - lags, drift=drift).conj()
        sizes = np.abs(cross)
        # The phase transform (PHAT), with a floor for cells that are weak in their bin or overall.
        floor = 0.2 * sizes.mean(0) + 1e-4 * sizes.mean((0, 2))[:, None] + np.float32(1e-20)
        cross /= sizes + floor
        return np.asarray(cross)

    def advanced(self, cross: Array, samples: Array) -> Array:
        """Each frame's response, moved earlier by its number of samples."""
        return np.asarray(cross * phasor(samples[:, None, None] * self.frequencies))

    def nearby(self, response: Array, reach: int) -> Array:
        """A response's spectra (inputs, bins), with only its lags within `reach` of zero."""
        taps = waveform(response, self.size, 1)
        taps[:, reach:-reach] = 0
        return spectrum(taps, self.size, 1)

    def spread(self, marks: Array, rows: Array) -> Array:
        """For each of these rows of `d`, the mark of the nearest frame."""
        nearest = (rows - self.middles[0] + self.hop // 2) // self.hop
        return np.asarray(marks[np.clip(nearest, 0, len(marks) - 1)])

    def peak(self, cross: Array) -> int:
        """How far the frames' strongest common lag is from where they were read; 0 if unclear."""
        energies = power(waveform(cross.sum(0), self.size, 1))
        if not energies.max() > (SIGNIFICANT + 1) ** 2 * energies.mean():
            return 0
        return (int(np.argmax(energies.max(0))) + self.size // 2) % self.size - self.size // 2

    def _spectra(
        self, signals: Array, starts: Array, *, drift: float = 0.0, carrier: float = 0.0
    ) -> Array:
        is_stretched = abs(drift) * self.size > _MOST_STRETCH
        edge = REACH + 2 + int(abs(drift) * self.size) if is_stretched else 0
        times = source_time(starts + self.size // 2, drift * 1e6) - self.size // 2
        origins = np.rint(times).astype(int) - edge
        frames = np.full(
            (len(starts), signals.shape[1], self.size + 2 * edge), np.nan, signals.dtype
        )
        for frame, origin in zip(frames, origins, strict=True):
            rows = signals[max(origin, 0) : max(origin + frame.shape[1], 0)]
            frame[:, max(-origin, 0) :][:, : len(rows)] = rows.T
        if carrier:
            frames *= phasor(-carrier * (origins[:, None, None] + np.arange(frames.shape[2])))
        frames = np.stack([differences(frames[:, k], 1) for k in range(frames.shape[1])], 1)
        for _ in range(2):  # A click raises the level by which it is judged.
            sizes = np.abs(frames)
            limit = 5 * sizes.mean(2, keepdims=True) + np.float32(1e-20)
            frames *= limit / np.maximum(sizes, limit)
        if is_stretched:
            joined = frames.transpose(0, 2, 1).reshape(-1, frames.shape[1]).astype(signals.dtype)
            rows = source_time(starts[:, None] + np.arange(self.size), drift * 1e6)
            rows += (frames.shape[2] * np.arange(len(starts)) - origins)[:, None]
            read = single(interpolate(joined, rows.ravel()))
            frames = read.reshape(len(starts), self.size, -1).transpose(0, 2, 1)
        bins = spectrum(frames * self._taper, self.size, 2)
        if drift and not is_stretched:
            bins *= phasor((times - origins)[:, None, None] * self.frequencies)
        return bins


def phasor(cycles: Array) -> Array:
    """exp(2j pi cycles), in single precision."""
    angles = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    result = np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


def agreement(terms: Array) -> float:
    """A z-score for these terms, one a bin, all having a phase of zero.

    It cannot exceed the root of their number, so a few tones are never significant.
    """
    return float(terms.real.sum() / (np.sqrt(power(terms).sum()) or 1))
