"""Runs every case of an experiment many times, on all cores, keeping only sums."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import numpy as np

from gmcc_cli.core import IS_COMPILED
from gmcc_cli.signals import Array, power
from gmcc_cli.simulation.experiment import CURVE_MEASURES, Experiment
from gmcc_cli.simulation.learning import learn
from gmcc_cli.simulation.scene import Signals
from gmcc_cli.simulation.workers import cores, ordered_map

MOST_CURVE_POINTS = 20_000

_UPDATES_A_BATCH = 300_000, 2_000_000
"""Enough to be worth sending to a worker, and few enough for progress to show."""
_MOST_SAMPLES_IN_MEMORY = 10_000_000
_MOST_RUNS_AT_ONCE = 256


@dataclass
class Sums:
    """For each case, how many runs did not diverge, and sums over those."""

    kept: Array
    curves: Array
    """The weight error power or the misalignment at `recorded_iterations`."""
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
    if experiment.measure not in CURVE_MEASURES:
        return range(1, 1)
    last = experiment.iterations
    stride = math.ceil(last / MOST_CURVE_POINTS)
    return range((last - 1) % stride + 1, last + 1, stride)


def sum_runs(experiment: Experiment, jobs: int | None, progress: Callable[[float], None]) -> Sums:
    """The sums over all runs. The batches and their order do not depend on `jobs`."""
    updates = np.clip(experiment.updates // 12, *_UPDATES_A_BATCH)
    size = math.ceil(experiment.runs * (updates / experiment.updates))
    affordable = max(_MOST_SAMPLES_IN_MEMORY // experiment.numbers_a_run, 1)
    at_once = 1
    if any(case.nonlinearity for case in experiment.cases):
        # A function takes many runs at once, and stays in this process: it may not be picklable.
        size = at_once = min(affordable, _MOST_RUNS_AT_ONCE)
        jobs = 1
    firsts = range(0, experiment.runs, size)
    batches = (range(first, min(first + size, experiment.runs)) for first in firsts)
    workers = min(jobs or cores(), len(firsts), affordable)
    total = Sums.zeros(experiment)
    # Threads start at no cost but wait for the GIL, so they suit a small job of long runs.
    threads = IS_COMPILED and experiment.iterations >= 4000 and experiment.updates <= 20_000_000
    work = partial(_sum_batch, experiment, at_once)
    with closing(ordered_map(work, batches, workers, threads=threads)) as results:
        for done, sums in enumerate(results, 1):
            total.add(sums)
            progress(done / len(firsts))
    return total


@np.errstate(all="ignore")
def _sum_batch(experiment: Experiment, at_once: int, runs: range) -> Sums:
    # Having freed one large block, glibc reuses memory instead of faulting in pages for each run.
    np.empty(1 << 21)
    sums, recorded = Sums.zeros(experiment), recorded_iterations(experiment)
    measure, last = experiment.measure, experiment.average_last
    for first in range(0, len(runs), at_once):
        numbers = runs[first : first + at_once]
        group = [Signals(experiment.seed, run, experiment.iterations) for run in numbers]
        for index, case in enumerate(experiment.cases):
            for signals in group:
                signals.draw(case.scene)
            for signals, (error, deviation) in zip(group, learn(case, group), strict=True):
                if not deviation[-1] <= case.diverged_above:
                    continue
                sums.kept[index] += 1
                if measure in ("steady-state", "misalignment"):
                    sums.levels[index] += _levels(error, signals.v, deviation, last)
                if measure == "misalignment":
                    deviation = deviation / signals.system_power()
                if recorded:
                    sums.curves[index] += deviation[recorded.start - 1 :: recorded.step]
    return sums


def _levels(error: Array, noise: Array, deviation: Array, last: int) -> list[float]:
    a_priori = error[-last:] - noise[-last:]
    # It is lost to rounding beside a huge outlier. Skipping those samples adds no bias.
    a_priori = a_priori[np.abs(noise[-last:]) <= 1e12 * np.abs(a_priori).mean()]
    quarters = np.array_split(deviation[len(deviation) // 2 :], 2)
    return [part.sum() / len(part) for part in (deviation[-last:], power(a_priori), *quarters)]
