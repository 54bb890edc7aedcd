"""What the weighted data say about a long filter's taps: X^H M X, exactly and bin by bin."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add
from typing import NamedTuple

import numpy as np

from gmcc_cli.fit.data import Record
from gmcc_cli.fit.weighting import Weighting
from gmcc_cli.lti import Convolution, Window, fast_size
from gmcc_cli.noise import BLOCK, FRAME, LEAST_ROWS, OVERCONFIDENCE, Cells, frame_spectra
from gmcc_cli.signals import (
    Array,
    padded_slice,
    power,
    power_of_two,
    single,
    spectrum,
    waveform,
)

_MOST_BINS = 8192
_FAINT_BAND = 1e-6
"""A band with less than this share of the input's mean power is solved for only slowly."""
_LEAST_SPARE = 0.1
"""However many taps there are, this share of the noise is taken to be left in the errors."""
_LEVEL_RATIO = 16.0
"""Between the prior variances for which the preconditioner is exact."""


@dataclass(frozen=True, eq=False)
class Information:
    """X holds the whitened inputs at these lags, and M is the inverse of the noise's covariance."""

    window: Window
    gradient: Array
    """X^H M e, of the weighting's errors."""
    cross_density: Array
    """(bins, inputs, inputs): X^H M X as each frequency sees it."""
    stretches: list["_Stretch"]
    by_lag: Array | float = 1.0
    """The diagonal of X^H M X, over what the density says: pauses in the noise favour some lags."""

    @classmethod
    def of(
        cls, record: Record, weighting: Weighting, window: Window, freedom: float
    ) -> "Information":
        """The errors lack the part of the noise that a fit with this `freedom` has taken up."""
        noise, errors, cells = weighting.noise, weighting.errors, weighting.noise.cells
        taken = freedom / max(weighting.count, 1)
        spare = max(1 - taken, _LEAST_SPARE)
        x = single(weighting.whiten(record.inputs(window)))
        weights, factor = weighting.weights, spare / weighting.variance
        if cells:  # which have no weight for a single sample, so the outliers are taken out
            weights, factor = noise.known, spare / OVERCONFIDENCE
            errors = errors - noise.errors + noise.innovations
            # The prior that the noise is small, or it would take a band that the taps fit badly.
            colour = power(spectrum(noise.whitener.astype(errors.dtype), FRAME)) + 1e-12
            least = (taken * OVERCONFIDENCE / noise.total_variance / colour).astype(np.float32)
            cells = replace(cells, precisions=cells.precisions + least)
        weights = single(weights * record.sound_rows(window))
        stretch = _Stretch(Convolution(x, window.taps), weights, cells, factor)
        # Each row of input is weighed by the noise at the time of its strongest echo.
        lag = np.clip(weighting.lag, window.delay, window.stop - 1)
        density = stretch.density(x[window.stop - 1 - lag :][: len(weights)], _size(window))
        by_lag = _by_lag(x, stretch.trust(), window, lag) if len(weights) >= LEAST_ROWS else 1.0
        return cls(window, stretch.correlated(single(errors)), density, [stretch], by_lag)

    def __add__(self, other: "Information") -> "Information":
        """That of both stretches of a record together."""
        gradient, density = self.gradient + other.gradient, self.cross_density + other.cross_density
        return Information(self.window, gradient, density, self.stretches + other.stretches)

    def summary(self) -> "Information":
        """Without the samples, and so without `times`."""
        return replace(self, stretches=[])

    def times(self, weights: Array) -> Array:
        """X^H M X w."""
        return np.asarray(sum(s.correlated(s.convolution.times(weights)) for s in self.stretches))

    @property
    def size(self) -> int:
        """Of the FFT whose bins the densities are at."""
        return _size(self.window)

    @cached_property
    def density(self) -> Array:
        """(inputs, bins): the diagonal of X^H M X as each frequency sees it."""
        return np.ascontiguousarray(np.einsum("fii->if", self.cross_density).real)

    def root(self, floor: float, size: int, exponent: int = 1) -> Array:
        """A causal root of the density, or its inverse, at the bins of a longer FFT.

        The density is first raised by this share of its mean.
        """
        floored = self.density + floor * self.density.mean(1, keepdims=True)
        return _interpolated(_causal_root(floored**exponent, self.size), self.size, size)

    def shares(self, variances: Array) -> tuple[Array, Array]:
        """For a tap with each prior: how far the data determine it, and its Occam factor."""
        ratios = variances[:, :, None] * self.density[:, None]
        return (ratios / (1 + ratios)).mean(2), np.log1p(ratios).mean(2)

    def preconditioner(self, prior: Array) -> Callable[[Array], Array]:
        """About the inverse of X^H M X + 1 / prior.

        Were the prior flat, that would be R R^H for a causal filter R, even at the first lags. So
        each lag takes the R that suits its own prior, out of a few.
        """
        inputs, taps = prior.shape
        size, tops = fast_size(taps + self.size), prior.max(1)
        ranks = np.rint(np.log(tops[:, None] / prior).min(0) / np.log(_LEVEL_RATIO))
        used = np.flatnonzero(np.bincount(ranks.astype(int)))
        masks = (ranks == used[:, None])[:, None]
        # A band that the input all but lacks is left near zero, rather than filled with rounding.
        precisions = _LEVEL_RATIO ** used[:, None] / tops + _FAINT_BAND * self.density.mean(1)
        matrices = self.cross_density + (np.eye(inputs) * precisions[:, None])[:, None]
        roots = matrices**-0.5 if inputs == 1 else np.linalg.cholesky(np.linalg.inv(matrices))
        roots = roots.transpose(0, 2, 3, 1)  # (levels, inputs, inputs, bins)
        diagonal = np.einsum("liif->lif", roots).real
        roots = roots * (_causal_root(diagonal**2, self.size) / diagonal)[:, None]
        roots = _interpolated(roots, self.size, size, self.size // 4)

        def inverse(vector: Array) -> Array:
            unit = np.abs(vector).max() or 1
            bins = spectrum(single(vector / unit), size, 1)
            white = waveform((roots.conj() * bins[:, None]).sum(1), size, 2)[..., :taps]
            bins = (roots * spectrum(white * masks, size, 2)[:, None]).sum((0, 2))
            return np.asarray(waveform(bins, size, 1)[:, :taps] * unit)

        return inverse


class _Stretch(NamedTuple):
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

    def trust(self) -> Array:
        """How much each frame counts, in any unit."""
        if not self.cells:
            return _by_frame(self.weights)
        return np.asarray((self.cells.precisions / self.cells.precisions.mean(0)).mean(1))

    def density(self, x: Array, size: int) -> Array:
        # Weights that jump from row to row would splash the input into bands that it lacks.
        levels = np.add.reduceat(self.weights, np.arange(0, len(x), BLOCK)) / BLOCK
        roots = np.sqrt(np.append(levels, levels[-1]))[:, None]
        ramps = roots[:-1] + np.diff(roots, axis=0) * np.arange(BLOCK, dtype=roots.dtype) / BLOCK
        rooted = x * np.pad(ramps.ravel(), (BLOCK // 2, 0), "edge")[: len(x), None]
        bins = np.stack([frame_spectra(column, size) for column in rooted.T], axis=1)
        matrix = np.einsum("tif,tjf->fij", bins.conj(), bins).astype(complex)
        if self.cells:
            powers = reduce(add, (power(frame_spectra(column, FRAME)) for column in rooted.T))
            ratio = (powers * self.cells.precisions).sum(0) / (powers.sum(0) + 1e-30)
            matrix *= _rebinned(ratio, FRAME, size)[:, None, None]
        return np.asarray(matrix * self.factor + 1e-30 * np.eye(x.shape[1]))


def _by_lag(x: Array, trust: Array, window: Window, lag: int) -> Array:
    """How much of the input each lag hears in the noise's quiet frames, over what this one does."""
    hop, levels = FRAME // 2, _by_frame(power(np.diff(x, axis=0, prepend=x[:1])).sum(1))
    heard = np.correlate(np.pad(levels, (0, 1)), trust, "valid") + 1e-30
    heard = np.interp(np.arange(window.taps)[::-1] / hop, np.arange(len(heard)), heard)
    return np.asarray(np.maximum(heard / heard[lag - window.delay], 1))


def _by_frame(values: Array) -> Array:
    """Sums over the middle half of each of `frame_spectra`'s frames."""
    hop = FRAME // 2
    padded = padded_slice(values, -hop // 2, -(-len(values) // hop) * hop + hop // 2)
    return np.asarray(padded.reshape(-1, hop).sum(1, dtype=float))


def _size(window: Window) -> int:
    return min(power_of_two(max(window.taps, 16)), _MOST_BINS)


def _rebinned(values: Array, size: int, new_size: int) -> Array:
    """Values at the bins of one FFT size, interpolated to those of another."""
    bins = new_size if len(values) == size else new_size // 2 + 1
    whole, fraction = np.divmod(np.arange(bins) * (size / new_size), 1)
    lower, fraction = whole.astype(np.intp), fraction.reshape(-1, *[1] * (values.ndim - 1))
    return np.asarray(values[lower] * (1 - fraction) + values[(lower + 1) % len(values)] * fraction)


def _causal_root(density: Array, size: int) -> Array:
    """The spectrum of the filter of minimum phase that has this power, along the last axis."""
    axis = density.ndim - 1
    cepstrum = waveform(np.log(density), size, axis)
    cepstrum[..., [0, size // 2]] /= 2
    cepstrum[..., size // 2 + 1 :] = 0
    return np.asarray(np.exp(spectrum(cepstrum, size, axis)))


def _interpolated(bins: Array, size: int, new_size: int, lead: int = 0) -> Array:
    """At the bins of a longer FFT, the spectrum of a filter that begins `lead` lags before 0."""
    axis, stop = bins.ndim - 1, size - lead
    own = waveform(bins, size, axis)
    taps = np.zeros((*bins.shape[:-1], new_size), own.dtype)
    taps[..., :stop], taps[..., new_size - lead :] = own[..., :stop], own[..., stop:]
    return spectrum(single(taps), new_size, axis)
