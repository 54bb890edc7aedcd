"""The library's `simulate`. It is in this layer because it reads experiment files."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from os import PathLike, fspath
from typing import Any

import numpy as np

from gmcc_cli.saved.experiments import read_experiment, read_mapping
from gmcc_cli.saved.sections import Value, as_plain
from gmcc_cli.signals import Array
from gmcc_cli.simulation import run_experiment


@dataclass(frozen=True, eq=False)
class Curve:
    """One series of a simulation. `y` is in linear units, and NaN where it does not exist."""

    panel: str
    name: str
    x: Array
    y: Array
    eta: Array
    """The step size: one value, or one for each swept value. NaN if there is no fixed step."""
    diverged: Array
    """How many runs diverged, shaped like `eta`. The mean `y` leaves them out."""


@dataclass(frozen=True)
class Simulation:
    """The result of `simulate`. `result[name]` or `result[panel, name]` is one of its curves."""

    curves: list[Curve]
    warnings: list[str]

    def __getitem__(self, key: str | tuple[str, str]) -> Curve:
        found = [curve for curve in self.curves if key in (curve.name, (curve.panel, curve.name))]
        if len(found) != 1:
            known = [(curve.panel, curve.name) for curve in self.curves]
            raise KeyError(f"{key!r} matches {len(found)} of the curves {known}")
        return found[0]


def simulate(
    experiment: Mapping[str, Any] | str | PathLike[str],
    *,
    runs: int | None = None,
    iterations: int | None = None,
    seed: int | None = None,
    jobs: int = 1,
    progress: Callable[[str, float], None] = lambda what, share: None,
) -> Simulation:
    """Run an experiment: a YAML file, or a mapping with the same keys.

    In a mapping, an algorithm may be a function f that maps an array of errors to an array,
    element by element. The update is then W += eta f(e) conj(X). `runs`, `iterations` and `seed`
    replace the experiment's own. `jobs` is the number of cores, and changes no digit.

    >>> result = simulate({"system": [1, 0.5], "algorithms": ["lms", np.tanh], "equal_speed": 0.01})
    >>> [curve.name for curve in result.curves], result["tanh"].y.shape
    (['LMS', 'tanh'], (5000,))
    """
    sizes = {"runs": runs, "iterations": iterations, "seed": seed}
    options = {key: as_plain(size) for key, size in sizes.items() if size is not None}
    jobs = Value(as_plain(jobs), "simulate", "jobs").count((1, 256))
    if isinstance(experiment, Mapping):
        plan = read_mapping(experiment, options)
    else:
        plan = read_experiment(fspath(experiment), options)
    results = run_experiment(plan, jobs=jobs, progress=lambda share: progress("Simulating", share))
    curves = []
    for line in results.series:
        steps = np.array([outcome.case.settings.eta for outcome in line.outcomes], float)
        diverged = np.array([outcome.diverged for outcome in line.outcomes], int)
        curves.append(Curve(line.panel, line.name, line.x.copy(), line.y, steps, diverged))
    return Simulation(curves, results.warnings)
