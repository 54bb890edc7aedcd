"""Runs every case of an experiment many times, on all cores, keeping only sums."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import numpy as np

from gmcc_cli.core import IS_COMPILED, learning_curve
from gmcc_cli.signals import Array
from gmcc_cli.simulation.experiment import Experiment
from gmcc_cli.simulation.scene import Signals
from gmcc_cli.simulation.workers import cores, ordered_map

MOST_CURVE_POINTS = 20_000

_UPDATES_A_BATCH = 300_000, 2_000_000
"""Enough to be worth sending to a worker, and few enough for progress to show."""
_MOST_SAMPLES_IN_MEMORY = 10_000_000


@dataclass
class Sums:
    """For each case, how many runs did not diverge, and sums over those."""

    kept: Array
    curves: Array
    """The weight error power at `recorded_iterations`."""
    levels: Array
    """Means of each run: the final weight error power and EMSE, then the weight error power
    over the third quarter and over the fourth."""

    @classmethod
    def zeros(cls, experiment: Experiment) -> "Sums":
        cases, points = len(experiment.cases), len(recorded_iterations(experiment))
        return cls(np.zeros(cases, int), np.zeros((cases, points)), np.zeros((cases, 4)))

    def add(self, other: "Sums") -> None:
        self.kept += other.kept
        self.curves += other.curves
        self.levels += other.levels


def recorded_iterations(experiment: Experiment) -> range:
    """The iterations at which a learning curve is kept: evenly spaced, ending at the last."""
    if experiment.measure != "learning-curve":
        return range(1, 1)
    last = experiment.iterations
    stride = math.ceil(last / MOST_CURVE_POINTS)
    return range((last - 1) % stride + 1, last + 1, stride)


def sum_runs(experiment: Experiment, jobs: int | None, progress: Callable[[float], None]) -> Sums:
    """Batches are cut and added in an order that `jobs` has no say in, so no digit changes."""
    updates = np.clip(experiment.updates // 12, *_UPDATES_A_BATCH)
    size = math.ceil(experiment.runs * (updates / experiment.updates))
    firsts = range(0, experiment.runs, size)
    batches = (range(first, min(first + size, experiment.runs)) for first in firsts)
    affordable = max(_MOST_SAMPLES_IN_MEMORY // experiment.iterations, 1)
    workers = min(jobs or cores(), len(firsts), affordable)
    total = Sums.zeros(experiment)
    # Threads start for nothing but queue for the GIL, so they suit a small job of long runs.
    threads = IS_COMPILED and experiment.iterations >= 4000 and experiment.updates <= 20_000_000
    work = partial(_sum_batch, experiment)
    with closing(ordered_map(work, batches, workers, threads=threads)) as results:
        for done, sums in enumerate(results, 1):
            total.add(sums)
            progress(done / len(firsts))
    return total


@np.errstate(all="ignore")
def _sum_batch(experiment: Experiment, runs: range) -> Sums:
    # Having freed one large block, glibc reuses memory instead of faulting in pages for each run.
    np.empty(1 << 21)
    sums, recorded = Sums.zeros(experiment), recorded_iterations(experiment)
    for run in runs:
        signals = Signals(experiment.seed, run, experiment.iterations)
        for index, case in enumerate(experiment.cases):
            signals.stage(case.source, case.noise)
            error, deviation = learning_curve(
                signals.x,
                signals.d,
                signals.truth,
                kernel=case.kernel,
                eta=case.eta,
                history=signals.history,
            )
            if not deviation[-1] <= case.diverged_above:
                continue
            sums.kept[index] += 1
            if recorded:
                sums.curves[index] += deviation[recorded.start - 1 :: recorded.step]
            elif experiment.measure == "steady-state":
                sums.levels[index] += _levels(error, signals.v, deviation, experiment.average_last)
    return sums


def _levels(error: Array, noise: Array, deviation: Array, last: int) -> list[float]:
    a_priori = error[-last:] - noise[-last:]
    # Rounding swamps it beside a vast outlier. It is independent of the noise, so skip those.
    a_priori = a_priori[np.abs(noise[-last:]) <= 1e12 * np.abs(a_priori).mean()]
    quarters = np.array_split(deviation[len(deviation) // 2 :], 2)
    return [part.sum() / len(part) for part in (deviation[-last:], a_priori**2, *quarters)]
