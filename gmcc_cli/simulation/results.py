"""Turns an experiment into lines to draw: simulated, and predicted where that is asked for."""

from collections.abc import Callable, Iterator
from itertools import groupby

import numpy as np

from gmcc_cli.core import gcim, slow_warnings
from gmcc_cli.signals import Array
from gmcc_cli.simulation.experiment import (
    CURVE_MEASURES,
    Case,
    Experiment,
    Measure,
    Outcome,
    Panel,
    Results,
    Series,
    Surface,
)
from gmcc_cli.simulation.runs import recorded_iterations, sum_runs
from gmcc_cli.theory import Distribution, Setting, Undefined, transient

_STILL_FALLING = 0.1
"""A run is still converging if this share of its fall in dB lies between the last two quarters."""


def run_experiment(
    plan: Experiment | Surface,
    *,
    jobs: int | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Results:
    if isinstance(plan, Surface):
        return _surface(plan)
    sums = sum_runs(plan, jobs, progress)
    with np.errstate(invalid="ignore"):
        curves, levels = sums.curves / sums.kept[:, None], sums.levels / sums.kept[:, None]
    recorded = recorded_iterations(plan)
    iterations = np.arange(recorded.start, recorded.stop, recorded.step)
    if plan.measure in ("learning-curve", "divergence"):
        levels[:] = np.nan
    if plan.measure == "learning-curve":
        levels[:, 0] = curves[:, iterations > plan.iterations - plan.average_last].mean(axis=1)
    outcomes = [
        Outcome(case, plan.runs - int(kept), float(level[0]), float(level[1]))
        for case, kept, level in zip(plan.cases, sums.kept, levels, strict=True)
    ]
    if recorded:
        simulated = [
            Series(outcome.case.panel, outcome.case.series, iterations, curve, (outcome,))
            for outcome, curve in zip(outcomes, curves, strict=True)
        ]
    else:
        simulated = list(_sweeps(plan, outcomes))
    warnings = [*slow_warnings(), *plan.warnings, *_divergences(plan, simulated)]
    if plan.measure == "steady-state":
        warnings += _not_converged(plan, levels)
    series = []
    for panel in plan.panels:
        lines = [line for line in simulated if line.panel == panel.name]
        for line in lines:
            case = line.outcomes[0].case
            if panel.with_theory and not case.equation_31:
                warnings.append(
                    f"No theory for {line.name} (panel {panel.name}): it covers only equation 31 "
                    "with the paper's kernel, a fixed lambda and a fixed eta."
                )
            elif panel.with_theory:
                name = "theory" if len(lines) == 1 else f"{line.name} theory"
                y = _predicted(line, plan.measure, warnings)
                series.append(Series(panel.name, name, line.x, y, predicts=line.name))
            series.append(line)
    return Results(
        title=plan.title,
        measure=plan.measure,
        panels=plan.panels,
        series=series,
        warnings=warnings,
        experiment=plan,
    )


def _surface(plan: Surface) -> Results:
    # Rounded, so that 0.3 is written as 0.3 and the middle is exactly 0.
    steps = np.linspace(-1, 1, plan.points).round(12)
    axis = np.array([float(f"{plan.span * step:.10g}") for step in steps]) + 0.0
    points = np.stack(np.meshgrid(axis, axis), axis=-1)
    heights = gcim(points, 0, alpha=plan.kernel.alpha, lam=plan.kernel.lam)
    caption = f"alpha {plan.kernel.alpha:g}, lambda {plan.kernel.lam:g}"
    return Results(
        title=plan.title,
        measure="gcim",
        panels=(Panel("gcim", caption, "x1"),),
        series=[
            Series("gcim", f"{x2:.10g}", axis, row) for x2, row in zip(axis, heights, strict=True)
        ],
        warnings=[],
    )


def _sweeps(plan: Experiment, outcomes: list[Outcome]) -> Iterator[Series]:
    lines: dict[tuple[str, str], list[Outcome]] = {}
    for outcome in outcomes:
        lines.setdefault((outcome.case.panel, outcome.case.series), []).append(outcome)
    for (panel, name), points in lines.items():
        x = np.array([point.case.x for point in points], float)
        y = [p.diverged / plan.runs if plan.measure == "divergence" else p.emse for p in points]
        yield Series(panel, name, x, np.array(y), tuple(points))


def _predicted(line: Series, measure: Measure, warnings: list[str]) -> Array:
    """The learning curve of equation 40, or equation 56 along a sweep."""
    values = np.full(len(line.x), np.nan)
    missing: dict[str, list[Case]] = {}
    for point, outcome in enumerate(line.outcomes):
        setting = _setting(outcome.case)
        try:
            if measure in CURVE_MEASURES:
                unit = setting.initial_excess if measure == "misalignment" else setting.input_var
                values = transient(setting).at(line.x) / unit
            else:
                values[point] = setting.emse()
        except Undefined as reason:
            missing.setdefault(str(reason), []).append(outcome.case)
    warnings += [f"No theory for {_place(cases)}: {why}." for why, cases in missing.items()]
    return values


def _setting(case: Case) -> Setting:
    assert case.equation_31
    system, noise = case.scene.system, Distribution.of(case.scene.noise)
    return Setting(*case.equation_31, noise, system.taps, case.scene.input.variance, system.power)


def _divergences(plan: Experiment, simulated: list[Series]) -> Iterator[str]:
    if plan.measure == "divergence":
        return
    for line in simulated:
        if hit := [outcome for outcome in line.outcomes if outcome.diverged]:
            counts = ", ".join(str(outcome.diverged) for outcome in hit)
            survived = any(outcome.diverged < plan.runs for outcome in hit)
            yield (
                f"{_place([outcome.case for outcome in hit])} diverged in {counts} of {plan.runs} "
                + ("runs; the mean is of the other runs only." if survived else "runs.")
            )
        if worse := [o.case for o in line.outcomes if _is_worse_than_start(o)]:
            yield f"{_place(worse)} ends further from the true weights than it began."


def _is_worse_than_start(outcome: Outcome) -> bool:
    return outcome.weight_error_power > outcome.case.scene.system.power


def _not_converged(plan: Experiment, levels: Array) -> Iterator[str]:
    with np.errstate(all="ignore"):
        start = np.log([case.scene.system.power for case in plan.cases])
        third, fourth = np.log(levels[:, 2:].T)
        falling = (fourth < start) & (third - fourth > _STILL_FALLING * (start - fourth))
    cases = [case for case, falls in zip(plan.cases, falling, strict=True) if falls]
    for _, line in groupby(sorted(cases, key=_line_of), key=_line_of):
        yield (
            f"{_place(list(line))} may still be converging, which would make its EMSE too high. "
            "Use more iterations."
        )


def _line_of(case: Case) -> tuple[str, str]:
    return case.panel, case.series


def _place(cases: list[Case]) -> str:
    points = ", ".join(f"{case.x:g}" for case in cases if case.x is not None)
    return f"{cases[0].series} (panel {cases[0].panel}{f', at {points}' if points else ''})"
