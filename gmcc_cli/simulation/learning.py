"""Runs one algorithm from zero weights on the signals of several runs."""

from collections.abc import Iterable, Sequence
from itertools import zip_longest

import numpy as np

from gmcc_cli.core import LoopedFilter, adaptive_filter, learning_curve, update_runs
from gmcc_cli.signals import Array
from gmcc_cli.simulation.experiment import Case, Nonlinearity
from gmcc_cli.simulation.scene import Signals

Curves = tuple[Array, Array]
"""A run's error at each iteration, and |W0 - W|^2 after that iteration's update."""


def learn(case: Case, runs: Sequence[Signals]) -> Iterable[Curves]:
    if case.nonlinearity and case.settings.eta:
        return _with_nonlinearity(case.nonlinearity, case.settings.eta, runs)
    return (_with_built_in(case, signals) for signals in runs)


def _with_built_in(case: Case, signals: Signals) -> Curves:
    """Through the loops of `gmcc filter`."""
    scene, x, d, history = case.scene, signals.x, signals.d, signals.history
    kernel, eta = case.equation_31 or (None, 0)
    if kernel and scene.system.is_constant and not scene.is_complex:
        # In this case the loop measures the weight error as it updates, which is much faster.
        return learning_curve(x, d, signals.truth[0][1][0], kernel=kernel, eta=eta, history=history)
    adaptive = adaptive_filter(case.settings, scene.system.taps, 1, x.dtype)
    assert isinstance(adaptive, LoopedFilter)
    adaptive.history[len(adaptive.history) - len(history) :, 0] = history
    y, deviation = np.empty_like(d), np.empty(len(d))
    for rows, weights in signals.truth:
        oldest_first = np.ascontiguousarray(weights[:, ::-1, None])
        y[rows], deviation[rows] = adaptive.trace(x[rows, None], d[rows], oldest_first)
    return d - y, deviation


def _with_nonlinearity(f: Nonlinearity, eta: float, runs: Sequence[Signals]) -> Iterable[Curves]:
    """W += eta f(e) conj(X) in all the runs at once, so that Python calls f once an iteration.

    Runs lie along the last axis, and taps oldest first. `gap` is W0 - W. The last update reads
    one sample ahead, so `x` and `errors` end with a spare row.
    """
    x = np.array([np.r_[run.history, run.x, 0] for run in runs]).T.copy()
    errors = np.array([np.append(run.v, 0) for run in runs]).T.copy()
    deviations, gains = np.zeros(errors.shape), np.empty_like(errors[0])
    taps = len(runs[0].history) + 1
    gap, earlier = np.zeros((2, taps, len(runs)), x.dtype)
    for segment, (rows, _) in enumerate(runs[0].truth):
        truth = np.stack([run.truth[segment][1][:, ::-1] for run in runs], axis=-1)
        changes, earlier = np.diff(truth, axis=0, prepend=[earlier]), truth[-1]
        for n, change in zip_longest(range(rows.start, rows.stop), changes):
            if change is not None:
                gap += change
                errors[n] += np.einsum("kr,kr->r", change, x[n : n + taps])
            np.multiply(f(errors[n].copy()), eta, out=gains)
            update_runs(gap, x[n : n + taps + 1], gains, deviations[n], errors[n + 1])
    return zip(errors[:-1].T, deviations[:-1].T, strict=True)
