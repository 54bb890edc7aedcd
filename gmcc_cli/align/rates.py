"""Measures the clock drift and the carrier offset: the rates at which delay and phase change."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gmcc_cli.align.frames import SIGNIFICANT, Frames, agreement, phasor
from gmcc_cli.signals import Array, median, power, power_of_two, spans, spectrum

SEARCHED_PPM = 2000
"""Drift up to this is found. The search runs further, so that it is never at the edge."""

_REACH = 2.5 * SEARCHED_PPM * 1e-6
_FIRST_GAPS = 16
_OVERSAMPLING = 4
_LEAST_GAIN = 1.05
"""A rate that raises the frames' agreement by a lower factor is left to `residual_rates`."""
_PARTS = 3
"""A rate must show within each part of the record, or one jump in the system would pass for it."""


class Rates(NamedTuple):
    drift: float
    """The clock drift, in samples a sample."""
    carrier: float
    """The carrier offset, in cycles a sample."""


def scan(
    frames: Frames, cross: Array, cuts: Sequence[int] = (), *, may_drift: bool, exact: bool = False
) -> Rates | None:
    """The rates at which the frames' responses move and turn, or None if they share nothing.

    Pairs of frames are compared, but none across the `cuts`. A pair a gap apart agrees at a shift
    of drift * gap, so the drift is the slope along which all gaps add up best: first the short
    ones over the whole range, then all of them near that answer. Unless `exact`, either rate is
    0 where it makes no clear difference.
    """
    pairs = _pairs(cross, cuts)
    if len(pairs) < 2:
        return None
    times = frames.hop * np.arange(1, len(pairs) + 1)
    rates, reach = Rates(0.0, 0.0), _REACH * may_drift
    for gaps in sorted({min(_FIRST_GAPS, len(pairs)), len(pairs)}):
        step = 1 / (_OVERSAMPLING * times[gaps - 1])
        trials = rates.drift + step * np.arange(-int(reach / step), int(reach / step) + 1)
        rates = _best(pairs[:gaps], times[:gaps], trials, frames.size)
        reach = 16 * step * may_drift
    if abs(rates.drift) > 0.95 * _REACH:
        return None

    def terms(rates: Rates) -> Array:
        cycles = times[:, None] * (rates.drift * frames.frequencies - rates.carrier)
        return np.asarray(pairs * phasor(cycles))

    is_complex = frames.frequencies.min() < 0
    slopes = np.array([frames.frequencies * may_drift, np.full(pairs.shape[1], -1.0 * is_complex)])
    rates = Rates(*np.add(rates, _newton_step(terms(rates), times, 2 * np.pi * slopes)).tolist())
    found = terms(rates)
    # Any two clicks agree in every bin at some shift, but only at one gap.
    if not (agreement(found.sum(0)) > SIGNIFICANT and agreement(found.sum(1)) > 2):
        return None
    for simpler in (Rates(0.0, 0.0), rates._replace(drift=0.0), rates._replace(carrier=0.0)):
        if not exact and _LEAST_GAIN * terms(simpler).real.sum() >= found.real.sum():
            return simpler
    return rates


def _pairs(cross: Array, cuts: Sequence[int]) -> Array:
    """The cross-spectra of frames 1, 2, ... hops apart, summed over time, as (gaps, bins)."""
    pairs = np.zeros((len(cross) // 2, cross.shape[2]), cross.dtype)
    for start, stop in pairwise([0, *cuts, len(cross)]):
        gaps = min(len(pairs), stop - start - 1)
        size = power_of_two(stop - start + gaps)
        for bins in spans(cross.shape[2], 256):
            energies = power(spectrum(cross[start:stop, :, bins], size)).sum(1)
            pairs[:gaps, bins] += np.fft.ifft(energies, axis=0)[1 : gaps + 1]
    return pairs


def _best(pairs: Array, times: Array, drifts: Array, size: int) -> Rates:
    fine = _OVERSAMPLING * size
    if pairs.shape[1] == size:
        spread = np.zeros((len(pairs), fine), pairs.dtype)
        spread[:, : size // 2], spread[:, -size // 2 :] = np.hsplit(pairs, 2)
        correlations: Array = np.fft.ifft(spread)
    else:
        correlations = np.fft.irfft(pairs, fine)
    shifts = np.rint(_OVERSAMPLING * drifts[:, None] * times).astype(int)
    table = correlations[np.arange(len(times)), shifts % fine] * (np.abs(shifts) < fine // 2)
    if not np.iscomplexobj(table):
        return Rates(drifts[np.argmax(table.sum(1))], 0.0)
    turns = 8 * power_of_two(len(times))
    scores = np.fft.fft(np.pad(table, ((0, 0), (1, 0))), turns).real
    drift, turn = np.unravel_index(np.argmax(scores), scores.shape)
    return Rates(drifts[drift], np.fft.fftfreq(turns)[turn] / times[0])


def _newton_step(terms: Array, times: Array, slopes: Array) -> Array:
    """The step to the peak's maximum. `slopes` is how fast each rate turns each bin's phase."""
    curvature = slopes * np.maximum(times.astype(float) ** 2 @ terms.real, 0) @ slopes.T
    return np.asarray(np.linalg.lstsq(curvature, -slopes @ (times @ terms.imag))[0])


def residual_rates(
    output: Array, errors: Array, weights: Array, cuts: Sequence[int], *, may_drift: bool
) -> tuple[Rates, float]:
    """The rates that a fit's residual still shows, and the share of it that they explain.

    A small shift in time adds the output's derivative to the residual, and a small turn adds j
    times the output. So this regresses the residual on each of those times the time, with a
    constant of their own between `cuts`. `weights` are the rows' robust weights.
    """
    length, noise = len(errors), 0.0
    # By piece and part: the normal equations of shift, turn, and each times the time.
    sums = np.zeros((len(cuts) + 1, _PARTS, 4, 5))
    for piece, (start, stop) in zip(sums, pairwise([0, *cuts, length]), strict=True):
        for span in spans(stop - start, min(1 << 16, -(-length // (8 * _PARTS)))):
            rows = slice(start + span.start, start + span.stop)
            root, time = np.sqrt(weights[rows]), np.arange(rows.start, rows.stop) / length
            error = root * errors[rows]
            shift = -root * derivative(output, rows) if may_drift else 0 * root
            turn = 2j * np.pi * root * output[rows] if np.iscomplexobj(output) else 0 * root
            columns = np.array([shift, turn, shift * time, turn * time, error])
            piece[(rows.start + rows.stop) * _PARTS // (2 * length)] += (
                columns[:4].conj() @ columns.T
            ).real
            noise += power(error).sum()

    slopes, gain, curvature = _slopes(sums.sum(1))
    if not noise > 0 or not gain > 0:
        return Rates(0.0, 0.0), 0.0
    agreed = [slopes @ curvature @ _slopes(sums[:, part])[0] / gain for part in range(_PARTS)]
    if abs(median(np.array(agreed)) - 1) > 0.7:
        return Rates(0.0, 0.0), 0.0
    return Rates(*(slopes / length).tolist()), gain / noise


def _slopes(pieces: Array) -> tuple[Array, float, Array]:
    """The two slopes that the pieces share, the energy that they explain, and their curvature."""
    total = np.zeros((2, 3))
    for sums in pieces:
        total += sums[2:, 2:] - sums[2:, :2] @ np.linalg.lstsq(sums[:2, :2], sums[:2, 2:])[0]
    slopes = np.linalg.lstsq(total[:, :2], total[:, 2])[0]
    return slopes, float(slopes @ total[:, 2]), total[:, :2]


def derivative(output: Array, span: slice) -> Array:
    """The time derivative of the fitted output."""
    reach = 24
    lags = np.arange(-reach, reach + 1)
    taps = (-1.0) ** lags / np.where(lags, lags, np.inf) * np.hanning(2 * reach + 3)[1:-1]
    rows = np.clip(np.arange(span.start - reach, span.stop + reach), 0, len(output) - 1)
    return np.convolve(output[rows], taps, "valid")
