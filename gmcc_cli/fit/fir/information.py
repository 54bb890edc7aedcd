"""The information matrix X^H M X of a long filter: exact products, and a spectral approximation.

X holds the whitened inputs at the filter's lags, and M is the inverse of the noise's covariance.
For lag k and frequency f, X^H M X is about S(f) r(k, f). S is the input's spectrum, and r is the
noise's precision k samples after each moment, averaged with the input's power at f as weights.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gmcc_cli.fit.data import Record
from gmcc_cli.fit.weighting import Weighting
from gmcc_cli.lti import Convolution, Window, fast_size
from gmcc_cli.noise import FRAME, OVERCONFIDENCE, Cells, frame_spectra
from gmcc_cli.signals import (
    Array,
    framed,
    in_parallel,
    inverse_stft,
    minimum_phase,
    padded_slice,
    power,
    power_of_two,
    single,
    spectrum,
    taper,
    waveform,
)

_MOST_BINS = 8192
_FAINT_BAND = 1e-6
"""The preconditioner's floor, as a share of the input's mean power."""
_LEAST_SPARE = 0.1
"""However many taps there are, this share of the noise is taken to be left in the residual."""
_LEVEL_RATIO = 16.0
"""The ratio between the prior variances for which the preconditioner is exact."""


@dataclass(frozen=True, eq=False)
class Information:
    """The information matrix X^H M X and the gradient, for one window of lags."""

    window: Window
    gradient: Array
    """X^H M e, of the weighting's errors."""
    cross_spectrum: Array
    """(bins, inputs, inputs): S."""
    powers: Array
    """(inputs, bands): S again, at the resolution of the noise's frames."""
    weighted_powers: Array
    """(inputs, frames of lags, bands): S r at that resolution, from the last lag to the first."""
    stretches: list["_Stretch"]
    kept_powers: Array
    """The part of `weighted_powers` that is due to the `stretches`."""
    frame: int
    centre: Window
    """The lags over which `density` is averaged."""

    @classmethod
    def of(
        cls, record: Record, weighting: Weighting, window: Window, degrees_of_freedom: float
    ) -> "Information":
        """The information under a weighting, whose fit had these `degrees_of_freedom`."""
        noise, errors, cells = weighting.noise, weighting.errors, weighting.noise.cells
        taken = degrees_of_freedom / max(weighting.count, 1)
        spare = max(1 - taken, _LEAST_SPARE)
        x = single(weighting.whiten(record.inputs(window)))
        weights, factor = weighting.weights, spare / weighting.variance
        if cells:  # Time-frequency weights cannot reject one sample, so it is interpolated.
            weights, factor = noise.known, spare / OVERCONFIDENCE
            errors = errors - noise.errors + noise.innovations
            # Floor the precision, or a badly fitted band would be modelled as noise.
            colour = power(spectrum(noise.whitener.astype(errors.dtype), FRAME)) + 1e-12
            least = (taken * OVERCONFIDENCE / noise.total_variance / colour).astype(np.float32)
            cells = replace(cells, precisions=cells.precisions + least)
        weights = single(weights * record.usable_rows(window))
        frame = FRAME if cells else int(np.clip(power_of_two(len(record.d) / 32), 16, FRAME))

        def products() -> tuple[_Stretch, Array]:
            stretch = _Stretch(Convolution(x, window.taps), weights, cells, factor)
            return stretch, stretch.correlated(single(errors))

        def spectra() -> tuple[Array, Array, Array]:
            bins = np.stack([frame_spectra(column, frame) for column in x.T])
            powers, size = power(bins), _size(window)
            if size != frame:
                bins = np.stack([frame_spectra(column, size) for column in x.T])
            cross = np.einsum("itf,jtf->fij", bins.conj(), bins).astype(complex)
            weighted = _weighted_powers(powers, weights, cells, frame, window.taps) * factor
            return cross, powers.sum(1, dtype=float), weighted

        (stretch, gradient), (cross, totals, weighted) = in_parallel(products, spectra, x.size)
        return cls(window, gradient, cross, totals, weighted, [stretch], weighted, frame, window)

    def joined(self, other: "Information", *, may_drop: bool) -> "Information":
        """The information in both stretches of a record.

        To save memory it `may_drop` the other's samples, unless they hold a band that these lack.
        The products are then those of the samples kept, scaled up by lag and frequency.
        """
        sums = "gradient", "cross_spectrum", "powers", "weighted_powers"
        both = replace(self, **{name: getattr(self, name) + getattr(other, name) for name in sums})
        if may_drop and np.all(other.kept_powers.sum(1) < 4 * self.kept_powers.sum(1)):
            return both
        kept = self.kept_powers + other.kept_powers
        return replace(both, stretches=self.stretches + other.stretches, kept_powers=kept)

    def summary(self) -> "Information":
        """A copy without the samples, and so without exact products."""
        return replace(self, stretches=[])

    def times(self, weights: Array) -> Array:
        """X^H M X w."""
        if np.array_equal(self.kept_powers, self.weighted_powers):
            return self._kept_times(weights)
        gains = single(np.sqrt((self.weighted_powers + 1e-30) / (self.kept_powers + 1e-30)))
        return self.scaled(self._kept_times(self.scaled(weights, gains)), gains).astype(
            weights.dtype
        )

    def _kept_times(self, weights: Array) -> Array:
        return np.asarray(sum(s.correlated(s.convolution.times(weights)) for s in self.stretches))

    @property
    def size(self) -> int:
        """The FFT size of the densities."""
        return _size(self.window)

    @cached_property
    def cross_density(self) -> Array:
        """(bins, inputs, inputs): S r, averaged over the lags."""
        roots = np.sqrt(_rebinned(self._mean_precision.T, self.frame, self.size))
        matrices = self.cross_spectrum * roots[:, None] * roots[:, :, None]
        return np.asarray(matrices + 1e-30 * np.eye(len(self.powers)))

    @cached_property
    def density(self) -> Array:
        """(inputs, bins): the diagonal of `cross_density`."""
        return np.ascontiguousarray(np.einsum("fii->if", self.cross_density).real)

    def density_at(self, taps: Array) -> Array:
        """(inputs, taps, bins): S r at these indices into the window."""
        ratios = self._precision[:, self.frame_of(taps)] / self._mean_precision[:, None]
        return np.asarray(_rebinned(ratios.T, self.frame, self.size).T * self.density[:, None])

    def ratios(self, floor: Array | float) -> Array:
        """(inputs, frames of lags, bands): (S r + floor) / (`density` + floor)."""
        powers = self.powers[:, None]
        return np.asarray(
            (powers * self._precision + floor) / (powers * self._mean_precision[:, None] + floor)
        )

    def scaled(self, taps: Array, gains: Array) -> Array:
        """The taps with each cell of their spectrogram multiplied by a gain, shaped as `ratios`."""
        cells = (
            frame_spectra(row[::-1], self.frame) * gain
            for row, gain in zip(taps, gains, strict=True)
        )
        return np.array([inverse_stft(c, self.frame, taps.shape[1], 2)[::-1] for c in cells])

    def root(self, floor: float, size: int, exponent: int = 1) -> Array:
        """A causal root of the density, or of its inverse, at the bins of a longer FFT.

        The density is first raised by this share of its mean.
        """
        floored = self.density + floor * self.density.mean(1, keepdims=True)
        return _interpolated(minimum_phase(floored**exponent, self.size), self.size, size)

    def preconditioner(self, prior: Array) -> Callable[[Array], Array]:
        """An approximate inverse of X^H M X + 1 / prior.

        With a flat prior and steady noise it is R R^H for a causal filter R, even at the first
        lags. Each lag takes the R that suits its prior, out of a few, and gains by lag and
        frequency between R^H and R allow for noise that varies.
        """
        inputs, taps = prior.shape
        size, tops = fast_size(taps + self.size), prior.max(1)
        ranks = np.rint(np.log(tops[:, None] / prior).min(0) / np.log(_LEVEL_RATIO))
        used = np.flatnonzero(np.bincount(ranks.astype(int)))
        masks = (ranks == used[:, None])[:, None]
        # A band that the input all but lacks is left near zero, rather than filled with rounding.
        precisions = _LEVEL_RATIO ** used[:, None] / tops + _FAINT_BAND * self.density.mean(1)
        matrices = self.cross_density + (np.eye(inputs) * precisions[:, None])[:, None]
        roots = matrices**-0.5 if inputs == 1 else _inverse_roots(matrices)
        roots = roots.transpose(0, 2, 3, 1)  # (levels, inputs, inputs, bins)
        diagonal = np.einsum("liif->lif", roots).real
        roots = roots * (minimum_phase(diagonal**2, self.size) / diagonal)[:, None]
        roots = _interpolated(roots, self.size, size, self.size // 4)

        by_frame = np.stack([framed(row[::-1], self.frame, 2).mean(1) for row in 1 / prior])
        faint = _FAINT_BAND * self.density.mean(1)[:, None]
        gains = single(1 / self.ratios((by_frame + faint)[..., None]))

        def inverse(vector: Array) -> Array:
            unit = np.abs(vector).max() or 1
            bins = spectrum(single(vector / unit), size, 1)
            white = waveform((roots.conj() * bins[:, None]).sum(1), size, 2)[..., :taps]
            white = self.scaled((white * masks).sum(0), gains)
            bins = (roots * spectrum(white * masks, size, 2)[:, None]).sum((0, 2))
            return np.asarray(waveform(bins, size, 1)[:, :taps] * unit)

        return inverse

    @cached_property
    def _precision(self) -> Array:
        """(inputs, frames of lags, bands): r."""
        return np.asarray(self.weighted_powers / (self.powers[:, None] + 1e-30) + 1e-30)

    @cached_property
    def _mean_precision(self) -> Array:
        first = self.centre.delay - self.window.delay
        last, first = self.frame_of(np.array([first + self.centre.taps - 1, first]))
        return np.asarray(self._precision[:, last : first + 1].mean(1))

    def frame_of(self, taps: Array) -> Array:
        hop = self.frame // 2
        return np.asarray((self.window.taps - 1 - taps + hop // 2) // hop)


class _Stretch(NamedTuple):
    """Consecutive rows of X, with their part of M."""

    convolution: Convolution
    weights: Array
    cells: Cells | None
    factor: float

    def correlated(self, values: Array) -> Array:
        """X^H M v."""
        values = values * self.weights
        if self.cells:
            values = self.cells.weigh(values) * self.weights
        return np.asarray(self.convolution.correlate(values) * self.factor)


def _weighted_powers(
    powers: Array, weights: Array, cells: Cells | None, frame: int, taps: int
) -> Array:
    """The inputs' spectrograms correlated along time with the noise's precision."""
    shares = taper(frame, 2) ** 2 * (2 / frame)
    precisions = (framed(weights, frame, 2) @ shares)[:, None]
    if cells:
        precisions = precisions * cells.precisions
    count, frames = -(-taps // (frame // 2)) + 1, len(precisions)
    padded = padded_slice(powers.transpose(1, 0, 2), 0, count + frames - 1)
    sums = np.einsum("kift,tf->ikf", sliding_window_view(padded, frames, 0), precisions)
    return np.asarray(sums, float)


def _size(window: Window) -> int:
    return min(power_of_two(max(window.taps, 16)), _MOST_BINS)


def _rebinned(values: Array, size: int, new_size: int) -> Array:
    """Values at the bins of one FFT size, interpolated to those of another."""
    bins = new_size if len(values) == size else new_size // 2 + 1
    whole, fraction = np.divmod(np.arange(bins) * (size / new_size), 1)
    lower, fraction = whole.astype(np.intp), fraction.reshape(-1, *[1] * (values.ndim - 1))
    return np.asarray(values[lower] * (1 - fraction) + values[(lower + 1) % len(values)] * fraction)


def _interpolated(bins: Array, size: int, new_size: int, lead: int = 0) -> Array:
    """The spectrum, at the bins of a longer FFT, of a filter that begins `lead` lags before 0."""
    axis, stop = bins.ndim - 1, size - lead
    own = waveform(bins, size, axis)
    taps = np.zeros((*bins.shape[:-1], new_size), own.dtype)
    taps[..., :stop], taps[..., new_size - lead :] = own[..., :stop], own[..., stop:]
    return spectrum(single(taps), new_size, axis)


def _inverse_roots(matrices: Array) -> Array:
    """R with R R^H the inverse of each Hermitian matrix, even one that rounding made singular."""
    with suppress(np.linalg.LinAlgError):
        return np.linalg.cholesky(np.linalg.inv(matrices))
    sizes = np.sqrt(np.abs(matrices.diagonal(axis1=-2, axis2=-1)))[..., None]
    values, vectors = np.linalg.eigh(matrices / (sizes * sizes.swapaxes(-1, -2)))
    scaled = vectors / np.sqrt(np.maximum(values, 1e-12))[..., None, :]
    return np.asarray(scaled @ vectors.conj().swapaxes(-1, -2) / sizes)
