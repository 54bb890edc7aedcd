"""A noise, named or recorded, as a mixture of densities that the theory can integrate."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gmcc_cli.signals import Array, DataError, SettingError
from gmcc_cli.theory.densities import Density, Laplace, Peaks, Uniform
from gmcc_cli.theory.noise import Noise

FEWEST_SAMPLES = 100
_BINS = 48
_GAUSSIAN_MEDIAN_SIZE = 0.6745


@dataclass(frozen=True)
class Distribution:
    """Densities with their shares of the samples."""

    parts: tuple[tuple[float, Density], ...]
    scale: float
    """The standard deviation of the noise, without its outliers."""
    resolution: float = 0.0
    """The finest detail of the density that a recording's samples can resolve."""

    @classmethod
    def of(cls, noise: Noise | ArrayLike) -> "Distribution":
        """The distribution of a noise model, or of real samples in which NaN is missing."""
        return _of_model(noise) if isinstance(noise, Noise) else _of_samples(np.asarray(noise))

    def breakpoints(self, blur: float) -> Array:
        return np.concatenate([density.breakpoints(blur) for _, density in self.parts])

    def at(self, size: Array, blur: float) -> tuple[Array, Array]:
        """The density p and its descent -p' at ascending sizes, after a Gaussian blur."""
        total = sum(share * np.array(density.at(size, blur)) for share, density in self.parts)
        density, descent = np.asarray(total)
        return density, descent


def _of_model(noise: Noise) -> Distribution:
    if noise.kind == "alpha-stable":
        raise SettingError("The theory has no formula for alpha-stable noise. Give samples of it.")
    if noise.variance == 0:
        raise SettingError("The theory needs a noise variance above 0.")
    deviation = math.sqrt(noise.variance)
    shapes: dict[str, Density] = {
        "gaussian": Peaks.pair(0, deviation),
        "binary": Peaks.pair(deviation, 0),
        "uniform": Uniform(deviation * math.sqrt(3)),
        "laplace": Laplace(deviation / math.sqrt(2)),
    }
    parts = (
        (1 - noise.outlier_prob, shapes[noise.kind]),
        (noise.outlier_prob, Peaks.pair(0, math.sqrt(noise.outlier_var))),
    )
    return Distribution(tuple(part for part in parts if part[0]), deviation)


def _of_samples(samples: Array) -> Distribution:
    """A Gaussian mixture with the mean and variance of each bin of the magnitudes."""
    if samples.ndim != 1 or samples.dtype.kind not in "iuf":
        raise DataError("The theory needs a Noise, or the noise as one signal of real numbers.")
    sizes = np.abs(samples[~np.isnan(samples)].astype(float))
    if len(sizes) < FEWEST_SAMPLES:
        raise DataError(
            f"The noise has {len(sizes)} samples; at least {FEWEST_SAMPLES} are needed "
            "to tell its shape."
        )
    if not 1e-100 < sizes.max() < 1e100:
        raise DataError("The noise is all zeros, or beyond 1e-100 to 1e100. Check the column.")
    median = float(np.median(sizes[sizes > 0]))
    bulk = np.quantile(sizes, np.linspace(0, 1, _BINS))
    edges = np.union1d(bulk, np.geomspace(median, sizes.max(), _BINS))
    bins = np.searchsorted(edges, sizes)
    counts = np.bincount(bins)
    means = np.bincount(bins, sizes) / np.maximum(counts, 1)
    variances = np.bincount(bins, (sizes - means[bins]) ** 2) / np.maximum(counts, 1)
    used = counts > 0
    widths = np.maximum(np.sqrt(variances[used]), 1e-4 * median)
    scale = median / _GAUSSIAN_MEDIAN_SIZE
    peaks = Peaks(means[used], widths, counts[used] / len(sizes))
    return Distribution(((1.0, peaks),), scale, max(len(sizes) ** -0.25, 1 / _BINS) * scale)
