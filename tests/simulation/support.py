"""The signals of an experiment's runs, and a textbook loop to run on them."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gmcc_cli.saved.experiments import read_mapping
from gmcc_cli.simulation.scene import Signals


def drawn(**experiment):
    """The signals of each run, with the `regressors` and the true `weights` at each iteration."""
    plan = read_mapping(experiment | {"algorithms": [{"algorithm": "lms", "eta": 1}]}, {})
    runs = [Signals(plan.seed, run, plan.iterations) for run in range(plan.runs)]
    for run in runs:
        run.draw(plan.cases[0].scene)
        taps = len(run.history) + 1
        run.regressors = sliding_window_view(np.append(run.history, run.x), taps)[:, ::-1]
        run.weights = np.empty_like(run.regressors)
        for rows, weights in run.truth:
            run.weights[rows] = weights
    return runs


def plain_loop(run, update):
    """|W0 - W|^2 after each W += update(e, X)."""
    w, deviations = np.zeros_like(run.weights[0]), []
    for x, truth, v in zip(run.regressors, run.weights, run.v, strict=True):
        w += update(truth @ x + v - w @ x, x)
        deviations.append(np.sum(abs(truth - w) ** 2))
    return np.array(deviations)
