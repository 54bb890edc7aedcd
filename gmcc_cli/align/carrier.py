"""Finds the offset between the carriers of two radios, before their lag is known."""

import numpy as np

from gmcc_cli.align.search import Search
from gmcc_cli.lti import rotation
from gmcc_cli.signals import (
    Array,
    clipped,
    deviation,
    power,
    power_of_two,
    single,
    spans,
    zero_filled,
)

_ROWS = 1 << 15
_LEAST_GAIN = 1.1
"""The factor by which an offset must beat none: to a chirp, a delay looks like an offset."""


def find_carrier(x: Array, d: Array, lag: int | None) -> tuple[float, int] | None:
    """The offset in cycles a sample and a lag at which it shows, given the lag found without it.

    A sample times its predecessor's conjugate does not turn with the carrier, so such products
    give the lag. At that lag, `d` times the input's conjugate is a tone at the offset.
    """
    search = Search(x[1:] * x[:-1].conj(), d[1:] * d[:-1].conj())
    peak, reach = search.best(), search.factor + 1
    middles = [middle for middle in (lag, peak.lag if peak else None) if middle is not None]
    best, at_zero, found = 0.0, 0.0, None
    for middle in middles:
        rows = _strongest_rows(x, d, middle, reach)
        if rows.stop - rows.start < 16:
            continue
        desired, size = _declicked(d[rows]), 4 * power_of_two(rows.stop - rows.start)
        for k, column in enumerate(x.T):
            inputs = _declicked(column[rows.start - middle - reach : rows.stop - middle + reach])
            for shift in range(2 * reach + 1):
                product = desired * inputs[shift : shift + len(desired)].conj()
                energies = power(np.fft.fft(product, size, norm="forward"))
                energies /= energies.mean() or 1
                at_zero = max(at_zero, energies[0])
                if energies.max() > best:
                    best = energies.max()
                    found = np.fft.fftfreq(size)[np.argmax(energies)], middle + reach - shift, k
    if found is None or best < max(_LEAST_GAIN * at_zero, 2 * np.log(_ROWS) + 10):
        return None
    carrier, lag, k = found
    return _refined(x[:, k], d, int(lag), float(carrier)), int(lag)


def _strongest_rows(x: Array, d: Array, lag: int, reach: int) -> slice:
    """The rows of `d` with the strongest input, which covers all lags within `reach` of `lag`."""
    first, stop = max(lag + reach, 0), min(len(d), len(x) + lag - reach)
    starts = range(first, max(stop - _ROWS, first) + 1, _ROWS)

    def activity(start: int) -> float:
        rows = np.arange(start, min(start + _ROWS, stop), 16)
        return float(np.nansum(np.abs(x[rows - lag]).T * (np.abs(d[rows]) > 0)))

    start = max(starts, key=activity)
    return slice(start, min(start + _ROWS, stop))


def _declicked(values: Array) -> Array:
    """The values clipped, and without the DC offset that a radio's local oscillator leaks in."""
    values = zero_filled(values)
    values = clipped(values, 3 * deviation(values))
    values = values - values.mean()
    return single(values / (np.abs(values).max() or 1))


def _refined(x: Array, d: Array, lag: int, carrier: float) -> float:
    """The carrier offset, refined on all the rows that the signals share."""
    first, stop = max(lag, 0), min(len(d), len(x) + lag)
    block = int(np.clip((stop - first) // 64, 1, _ROWS // 8))
    sums = []
    for span in spans((stop - first) // block * block, _ROWS // block * block):
        start, end = first + span.start, first + span.stop
        product = _declicked(d[start:end]) * _declicked(x[start - lag : end - lag]).conj()
        sums.append((product * rotation(-carrier, start, end)).reshape(-1, block).sum(1))
    tone = np.concatenate(sums)
    size = 64 * power_of_two(len(tone))
    return carrier + float(np.fft.fftfreq(size)[np.argmax(power(np.fft.fft(tone, size)))]) / block
