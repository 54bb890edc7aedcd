"""Follows a path that moves gradually, as a correction to a static filter.

Of the corrections in `trackers`, the one that best predicts what it has not seen is kept.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gmcc_cli.cleaning.batch.leakage import is_leakage
from gmcc_cli.cleaning.batch.trackers import Trackers
from gmcc_cli.lti import Response
from gmcc_cli.noise import is_significant, noise_left
from gmcc_cli.signals import Array, power, spans, zero_filled

_LEAST_ROWS = 400
"""Fewer cannot show a movement apart from the noise."""
_STRETCH, _MARGIN = 1 << 18, 1 << 13
"""The rows tracked at once, to bound the memory, and those seen beyond each end."""
_MOST_TAPS_IN_TIME = 48
"""Tracking each tap costs their number squared a row. Longer filters are tracked in bands."""
_BLOCK = 1024
"""The rows over which `_movement` takes one correlation."""


class _Candidate(NamedTuple):
    saved_deviance: float
    correction: Array


def tracked(x: Array, d: Array, output: Array, response: Response) -> Array | None:
    """A better output than this static one, if the path moves. `x` is lined up as for `response`.

    The stretches that show most movement are tried first, until one gains nothing, so that a long
    recording of a steady path costs only one.
    """
    count = -(-len(d) // _STRETCH)
    stretches = spans(len(d), -(-len(d) // count))
    if count > 1:
        stretches.sort(key=lambda rows: -_movement(d[rows] - output[rows], output[rows]))
    better = None
    for rows in stretches:
        wide = slice(max(rows.start - _MARGIN, 0), min(rows.stop + _MARGIN, len(d)))
        if np.count_nonzero(~np.isnan(d[wide])) < _LEAST_ROWS:
            continue
        correction = _best_correction(Trackers(x, wide.start, d[wide], output[wide], response))
        if correction is None:
            break
        better = output.copy() if better is None else better
        better[rows] += correction[rows.start - wide.start : rows.stop - wide.start]
    return better


def _movement(residual: Array, output: Array) -> float:
    """How far the output shows in the residual, in the same way from one block to the next."""
    left, made = (
        zero_filled(np.diff(signal[: len(signal) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)))
        for signal in (residual, output)
    )
    norms = np.sqrt(power(left).sum(1) * power(made).sum(1))
    correlations = (left * made.conj()).sum(1) / np.where(norms, norms, 1)
    return float(np.vdot(correlations[:-1], correlations[1:]).real)


def _best_correction(trackers: Trackers) -> Array | None:
    gain = trackers.gain_and_delay()
    candidates = _if_better(trackers, gain)
    if trackers.response.weights.size <= _MOST_TAPS_IN_TIME:
        candidates += _if_better(trackers, trackers.taps())
    else:
        candidates += _if_better(trackers, trackers.band_gains())
        if candidates:  # Whatever moves shows in the gains, and this costs ten times as much.
            candidates += _if_better(trackers, trackers.band_taps())
    if not candidates:
        return None
    best = max(candidates, key=lambda candidate: candidate.saved_deviance).correction
    if best is not gain and gain is not None:  # One gain can move faster than many can.
        rest = replace(trackers, output=trackers.output + best)
        best = best + sum(more.correction for more in _if_better(rest, rest.gain_and_delay()))
    return best


def _if_better(trackers: Trackers, correction: Array | None) -> list[_Candidate]:
    """The correction with what it saves, or nothing if the static output is as good."""
    if correction is None:
        return []
    left = noise_left(trackers.d, trackers.output + correction)
    saved = trackers.noise.deviance - left.deviance
    if is_significant(saved, left) and not is_leakage(
        trackers.inputs(lag=0), trackers.output, correction
    ):
        return [_Candidate(saved, correction)]
    return []
