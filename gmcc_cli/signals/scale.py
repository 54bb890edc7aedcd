"""The centre and size of a signal, as they would be without its outliers."""

from functools import lru_cache

import numpy as np

from gmcc_cli.signals.arrays import Array, power

MEDIAN_TO_DEVIATION = 1.4826
"""A Gaussian's standard deviation over its median magnitude."""

SAMPLE_SIZE = 1 << 15


def scattered(length: int, most: int = SAMPLE_SIZE) -> Array:
    """At most `most` rising indices below `length`, jittered so as not to lock on to a tone."""
    return np.arange(length) if length <= most else _jittered(length, most)


@lru_cache(16)
def _jittered(length: int, count: int) -> Array:
    steps, stride = np.arange(count), length / count
    jitter = np.modf(steps**2 * (5**0.5 - 1) / 2)[0]
    indices = np.asarray(steps * stride + jitter * (stride - 1), np.intp)
    indices.flags.writeable = False
    return indices


def median(values: Array, weights: Array | None = None) -> float:
    """The (upper) median, or 0 of nothing. NumPy's own spends 10 ms importing masked arrays."""
    if len(values) == 0:
        return 0.0
    if weights is None:
        return float(np.partition(values, len(values) // 2)[len(values) // 2])
    order = np.argsort(values)
    running = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(running, running[-1] / 2)]])


def centre(values: Array) -> complex:
    """The median of the real part and of the imaginary part, ignoring missing samples."""
    sample = values[scattered(len(values))]
    sample = sample[np.isfinite(sample)]
    if np.iscomplexobj(sample):
        return complex(median(sample.real), median(sample.imag))
    return median(sample)


def deviation(values: Array) -> float:
    """A robust standard deviation about zero, ignoring missing samples and digital silence."""
    sizes = np.abs(values[scattered(len(values))])
    if not np.any(sizes > 0):
        sizes = np.abs(values)
    return MEDIAN_TO_DEVIATION * median(sizes[sizes > 0])


def centred_deviation(values: Array) -> float:
    """A robust standard deviation about the median: the scaled median absolute deviation."""
    return deviation(values - centre(values))


def quantum(values: Array) -> float:
    """The rounding step of a signal in which most values repeat; 0 for any other.

    A coarse step is the usual gap between the levels, and the signal often moves by just that. A
    fine one is the least gap, of which all others are multiples, as in a quiet sensor's step test.
    """
    sample = values[scattered(len(values), 4096)].real
    gaps = np.diff(np.sort(sample))
    gaps = gaps[gaps > 0]
    if not 0 < len(gaps) < len(sample) / 2:
        return 0.0
    step = median(gaps)

    def steps_among(sizes: Array) -> int:
        return int(np.count_nonzero(np.abs(sizes - step) < step / 10))

    if steps_among(gaps) > 0.6 * len(gaps) and steps_among(np.abs(np.diff(sample))) >= 8:
        return step
    multiples = gaps / gaps.min()
    is_fine = len(gaps) >= 8 and 50 < multiples.sum() < 1e7
    return (
        float(gaps.min()) if is_fine and np.abs(multiples - multiples.round()).max() < 0.1 else 0.0
    )


def clipped(values: Array, limit: float | Array) -> Array:
    """The values, with magnitudes above the limit brought down to it."""
    sizes = np.abs(values)
    return np.asarray(values * np.divide(limit, sizes, np.ones(sizes.shape), where=sizes > limit))


def cauchy_loss(errors: Array, scale: float | Array) -> Array:
    """A yardstick for comparing fits: outliers count for little, but unlike a kernel, for some."""
    return np.asarray(np.log1p(power(errors / scale)))
