"""Samples that are not measurements: missing ones, dropouts, held readings and spikes."""

import numpy as np

from gmcc_cli.signals.arrays import Array, padded_slice, power, spans
from gmcc_cli.signals.scale import centre, clipped, deviation, median, scattered
from gmcc_cli.signals.storage import by_spans

_FRAME = 64
_SPIKE_OVER_QUARTILE = 4.5
_FEW_EDGES = 32


def has_few_edges(x: Array) -> bool:
    """Whether some input does nearly all its changing at a few rows, as a step or an impulse does.

    Each tap then shows in too few rows for a majority of them to outvote an outlier.
    """
    for column in x.T:
        total = squares = 0.0
        unit = deviation(column) or 1
        for span in spans(len(column)):
            changes = power(np.diff(column[span.start : span.stop + 1]) / unit)
            total, squares = total + changes.sum(), squares + changes @ changes
        if total**2 < squares * min(_FEW_EDGES, len(column) / 16):
            return True
    return False


def find_dropouts(signal: Array) -> Array:
    """Marks long runs of exact zeros, as a muted or padded recording has."""
    return long_runs(signal == 0)


def held_readings(d: Array, x: Array) -> Array | None:
    """Marks the rows that repeat a reading because the logger is faster than the sensor, if any do.

    Such a signal seldom changes in two rows running. Unlike a rounded one it changes by many of its
    least steps, and unlike a noiseless step response it changes when the input does not.
    """
    if np.count_nonzero(d[1:] == d[:-1]) < 0.3 * len(d):
        return None
    is_repeat = np.append(False, d[1:] == d[:-1])
    renewed = np.flatnonzero(~is_repeat[:-1] & ~np.isnan(d[:-1]))
    if len(renewed) < _FEW_EDGES or np.mean(is_repeat[renewed + 1]) < 0.6:
        return None
    steps = np.abs(np.diff(d[renewed]))
    input_changes = np.count_nonzero((x[1:] != x[:-1]).any(1))
    if (
        median(steps) < 1.5 * steps[steps > 0].min(initial=np.inf)
        or abs(input_changes - len(steps)) < 3
    ):
        return None
    return is_repeat


def long_runs(marks: Array) -> Array:
    """Only the marks that lie in runs of a frame or more."""

    def kept(span: slice) -> Array:
        near = padded_slice(marks, span.start - _FRAME, span.stop + _FRAME)
        runs = np.flatnonzero(np.diff(near, prepend=False, append=False)).reshape(-1, 2)
        is_long = np.zeros(len(near), bool)
        for start, stop in runs[runs[:, 1] - runs[:, 0] >= _FRAME]:
            is_long[start:stop] = True
        return is_long[_FRAME:-_FRAME]

    return by_spans(marks, kept)


def find_spikes(signal: Array) -> Array:
    """Marks samples far larger than their surroundings, or that both neighbours contradict."""
    middle = centre(signal)
    pairs = scattered(max(len(signal) - 1, 0))
    now, then = signal[pairs + 1] - middle, signal[pairs] - middle
    limit = 3 * deviation(now)
    now, then = clipped(now, limit), clipped(then, limit)
    likeness = np.vdot(then, now) / (np.vdot(then, then).real or 1)
    share = likeness / (1 + abs(likeness) ** 2)

    def spikes(span: slice) -> Array:
        values = np.pad(signal[span] - middle, 1, mode="edge")
        surprise = values[1:-1] - share * values[:-2] - np.conj(share) * values[2:]
        surprise[[0, -1]] = 0
        jumps = np.abs(np.diff(values))
        is_edge = np.minimum(jumps[:-1], jumps[1:]) < np.maximum(jumps[:-1], jumps[1:]) / 4
        return np.asarray(_stands_out(values[1:-1]) | (_stands_out(surprise) & ~is_edge))

    return by_spans(signal, spikes) if len(signal) else np.zeros(0, bool)


def _stands_out(values: Array) -> Array:
    frames = -(-len(values) // _FRAME)
    sizes = np.abs(padded_slice(values, 0, frames * _FRAME)).reshape(frames, _FRAME)
    quartile = np.partition(sizes, 3 * _FRAME // 4, axis=1)[:, 3 * _FRAME // 4]
    edged = np.pad(quartile, 1, mode="edge")
    level = np.maximum(np.maximum(edged[:-2], edged[2:]), quartile)
    return np.asarray(sizes > _SPIKE_OVER_QUARTILE * level[:, None]).ravel()[: len(values)]


def bridge(x: Array, marks: Array) -> Array:
    """`x` with straight lines across its marked samples. Both are (rows,) or (rows, inputs)."""
    if x.ndim == 1:
        return bridge(x[:, None], marks[:, None])[:, 0]
    if not marks.any():
        return x
    bridged = x.copy()
    for column, bad in zip(bridged.T, marks.T, strict=True):
        gaps = np.flatnonzero(bad)
        edges = np.sort(np.clip(np.concatenate([gaps - 1, gaps + 1]), 0, len(bad) - 1))
        edges = edges[~bad[edges]]
        values = np.interp(gaps, edges, column[edges]) if len(edges) else np.zeros(len(gaps))
        for span in spans(len(column)):
            own = slice(*np.searchsorted(gaps, [span.start, span.stop]))
            column[span][gaps[own] - span.start] = values[own]
    return bridged


def shadow(rows: Array, delay: int, taps: int, length: int) -> Array:
    """Marks the desired samples whose regressors hold any of these input rows."""
    edges = np.zeros(length + 1, np.int32)
    np.add.at(edges, np.clip(rows + delay, 0, length), 1)
    np.add.at(edges, np.clip(rows + delay + taps, 0, length), -1)
    return np.cumsum(edges[:-1], out=edges[:-1]) > 0
