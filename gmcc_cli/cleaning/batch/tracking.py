"""Follows a path that varies gradually, as a correction to a static filter.

Of the corrections in `trackers`, the one with the best cross-validated likelihood is kept.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gmcc_cli.cleaning.batch.leakage import is_leakage
from gmcc_cli.cleaning.batch.trackers import MOST_TAPS_IN_TIME, Trackers, TrackerTrial
from gmcc_cli.lti import Response
from gmcc_cli.noise import Noise, is_significant, noise_left
from gmcc_cli.signals import Array, in_parallel, power, spans, zero_filled

_LEAST_ROWS = 400
"""The fewest rows in which variation can be told from noise."""
_STRETCH, _MARGIN = 1 << 18, 1 << 13
"""The rows tracked at once, to bound the memory, and the overlap at each end."""
_VALUES = 3 << 20
"""The most rows times taps, where each tap is tracked."""
_CLEAR_SAVING = 0.2
"""A split that saves this much log variance is fitted however well the tracker does."""
_BLOCK = 1024
"""The rows over which `_variation` takes one correlation."""


class Output(NamedTuple):
    """A filter's output, and the noise that it leaves in the desired signal."""

    values: Array
    noise: Noise

    @classmethod
    def of(cls, d: Array, values: Array) -> "Output":
        return cls(values, noise_left(d, values))


def tracked(x: Array, d: Array, output: Array, response: Response, noise: Noise) -> Array | None:
    """A better output than the static one, which leaves `noise`, or None if the path is steady.

    `x` is aligned as for `response`. Stretches are tried in order of their variation until one
    gains nothing, so a long recording of a steady path costs only one.
    """
    size = response.weights.size
    count = -(-len(d) // (_STRETCH if size > MOST_TAPS_IN_TIME else min(_STRETCH, _VALUES // size)))
    stretches = spans(len(d), -(-len(d) // count))
    if count > 1:
        stretches.sort(key=lambda rows: -_variation(d[rows] - output[rows], output[rows]))
    better = None
    for rows in stretches:
        wide = slice(max(rows.start - _MARGIN, 0), min(rows.stop + _MARGIN, len(d)))
        if np.count_nonzero(~np.isnan(d[wide])) < _LEAST_ROWS:
            continue
        static = Output.of(d[wide], output[wide]) if count > 1 else Output(output, noise)
        best = _best_output(Trackers(x, wide.start, static.noise, response), d[wide], static)
        if best is static:
            break
        better = output.copy() if better is None else better
        better[rows] = best.values[rows.start - wide.start : rows.stop - wide.start]
    return better


def may_be_abrupt(x: Array, noise: Noise, response: Response, rows: slice) -> bool:
    """Whether taps that change only at the ends of `rows` save over half as much as a tracker.

    This trial costs a tenth of a fit. Half is enough, since either side may be split again.
    """
    length = len(noise.known)
    start = int(np.clip(rows.start - _STRETCH // 2, 0, max(length - _STRETCH, 0)))
    if length > _STRETCH:
        noise = Noise.of(
            np.where(noise.known, noise.without_outliers, np.nan)[start : start + _STRETCH]
        )
    if (taps := Trackers(x, start, noise, response).taps()) is None:
        return True
    breaks = (np.array([rows.start, rows.stop]) - start) / taps.hop
    return (
        taps.trial.piecewise_saving(breaks)
        > min(taps.saving / 2, _CLEAR_SAVING) + taps.least_saving
    )


def _variation(residual: Array, output: Array) -> float:
    """The residual's correlation with the output, times that in the next block, summed."""
    errors, outputs = (
        zero_filled(np.diff(signal[: len(signal) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)))
        for signal in (residual, output)
    )
    norms = np.sqrt(power(errors).sum(1) * power(outputs).sum(1))
    correlations = (errors * outputs.conj()).sum(1) / np.where(norms, norms, 1)
    return float(np.vdot(correlations[:-1], correlations[1:]).real)


def _best_output(trackers: Trackers, d: Array, static: Output) -> Output:
    def corrected(output: Output, tracker: TrackerTrial | None) -> Output:
        """`output` itself, unless the correction is significant."""
        if tracker is None or tracker.saving < tracker.least_saving:
            return output
        correction = tracker.correction()
        trial = Output.of(d, output.values + correction)
        is_better = is_significant(output.noise.deviance - trial.noise.deviance, trial.noise)
        if is_better and not is_leakage(trackers.inputs(lag=0), output.values, correction):
            return trial
        return output

    detailed, simple = in_parallel(
        lambda: corrected(static, trackers.in_bands() if trackers.is_long else trackers.taps()),
        lambda: (gain := trackers.gain_and_delay(), corrected(static, gain)),
        len(d),
    )
    gain, overall = simple
    if overall.noise.deviance <= detailed.noise.deviance:
        return overall
    if gain is None or gain.saving < gain.least_saving:
        return detailed
    # One gain can be followed faster than many can.
    return corrected(detailed, replace(trackers, noise=detailed.noise).gain_and_delay())
