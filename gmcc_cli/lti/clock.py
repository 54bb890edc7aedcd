"""Reads a signal on a clock that runs slightly slow or fast.

Sample-rate converters give up the top tenth of the band to keep aliases out. Drift is too small to
alias, and whatever is cut from the input stays uncancelled, so this keeps nearly the whole band.
"""

from functools import cache

import numpy as np

from gmcc_cli.core import SPARE_HISTORY, loops
from gmcc_cli.signals import Array, padded_slice, spans

REACH = 64
"""Samples on either side that go into each new one."""

_DEGREE = 7


def source_time(row: int | Array, drift_ppm: float) -> Array:
    """Where in the input the resampled signal's row lies."""
    return np.asarray(row * (1 - drift_ppm * 1e-6))


def resample(x: Array, drift_ppm: float, start: int, stop: int, origin: int = 0) -> Array:
    """Rows `start` to `stop` of the resampled signal. `x` is (rows, inputs), from row `origin`."""
    if drift_ppm == 0:
        return padded_slice(x, start - origin, stop - origin)
    result = np.empty((stop - start, x.shape[1]), x.dtype)
    for span in spans(stop - start):
        rows = np.arange(start + span.start, start + span.stop)
        result[span] = interpolate(x, source_time(rows, drift_ppm), origin)
    result[: max(-start, 0)] = 0
    return result


def interpolate(x: Array, times: Array, origin: int = 0) -> Array:
    """`x`, which is (rows, inputs) from row `origin`, at these non-decreasing fractional rows."""
    result = np.zeros((len(times), x.shape[1]), x.dtype)
    for span in spans(len(times)):
        whole, fraction = np.divmod(times[span], 1)
        first, count = int(whole[0]) - origin, int(whole[-1] - whole[0]) + 1
        nearby = padded_slice(x, first - REACH - SPARE_HISTORY, first + count + REACH)
        picks, place = (whole - whole[0]).astype(np.intp), fraction - 0.5
        for column, values in zip(nearby.T, result[span].T, strict=True):
            signal = np.ascontiguousarray(column)[:, None]
            for taps in _polynomial_taps().astype(x.dtype, order="C"):
                values *= place
                values += loops.convolve(signal, taps, count)[picks]
    return result


@cache
def _polynomial_taps() -> Array:
    """A windowed sinc, each tap a polynomial in the fraction of a sample (Farrow's structure)."""
    fractions = np.cos(np.linspace(0, np.pi, 4 * _DEGREE)) / 2
    distance = np.arange(1 - REACH, REACH + 1) - 0.5 - fractions[:, None]
    taper = np.i0(9 * np.sqrt(np.maximum(1 - (distance / REACH) ** 2, 0))) / np.i0(9)
    return np.polyfit(fractions, np.sinc(distance) * taper, _DEGREE)


def rotation(carrier: float, start: int, stop: int) -> Array:
    """exp(2j pi carrier n) for rows `start` to `stop`, with `carrier` in cycles a sample."""
    return np.exp(2j * np.pi * (carrier * np.arange(start, stop) % 1))
