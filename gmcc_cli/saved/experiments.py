"""Experiment files, which docs/experiments.md describes. The paper's figures are such files."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast, get_args

import yaml

from gmcc_cli.saved.experiment_algorithms import read_kernel
from gmcc_cli.saved.experiment_panels import PANEL_KEYS, read_panel
from gmcc_cli.saved.experiment_scenes import Files
from gmcc_cli.saved.sections import Value, as_plain
from gmcc_cli.saved.yaml_files import load_yaml
from gmcc_cli.signals import SettingError
from gmcc_cli.simulation import CURVE_MEASURES, Case, Experiment, Measure, Panel, Surface

FORMAT = 1
"""The format number. Only a changed meaning raises it: older readers refuse a new key by name."""
FIGURES = Path(__file__).parent.parent / "experiments"

MOST_RUNS = 10_000_000
MOST_ITERATIONS = 5_000_000
MOST_PANELS = 12
MOST_CURVES = 100
MOST_SWEEP_POINTS = 2000
MOST_UPDATES = 10**11
MOST_TAP_UPDATES = 10**13
MOST_WALK_STEPS = 20_000_000

_COMMON_KEYS = ("format", "title", "measure")
_SURFACE_KEYS = (*_COMMON_KEYS, "alpha", "lambda", "beta", "span", "points")
_KEYS = (*_COMMON_KEYS, "runs", "iterations", "average_last", "seed", *PANEL_KEYS, "panels")


def figure_path(number: int) -> Path:
    return FIGURES / f"fig{number}.yaml"


def read_experiment(
    path: str | Path, options: Mapping[str, int] | None = None
) -> Experiment | Surface:
    """The experiment in a file. `options` replace its `runs`, `iterations` and `seed`."""
    return _read(load_yaml(path), path, options or {})


def read_mapping(content: Mapping[str, Any], options: Mapping[str, int]) -> Experiment | Surface:
    """The experiment in a Python mapping. Its paths start at the working directory."""
    return _read(as_plain(content), "experiment", options)


def experiment_text(path: str | Path, options: Mapping[str, int]) -> tuple[str, tuple[str, ...]]:
    """The checked file with the options written in, and the signal files that it names."""
    content = load_yaml(path)
    plan = _read(content, path, options)
    options, files = ({}, ()) if isinstance(plan, Surface) else (options, plan.files)
    if Path(path).parent != FIGURES:
        document = {"format": FORMAT} | content | dict(options)
        return yaml.safe_dump(document, sort_keys=False, default_flow_style=None), files
    text = Path(path).read_text("utf-8")  # A packaged figure keeps its comments.
    for key, number in options.items():
        text = re.sub(rf"(?m)^{key}: \d+", f"{key}: {number}", text)
    return text, files


def _read(
    content: dict[Any, Any], path: str | Path, options: Mapping[str, int]
) -> Experiment | Surface:
    name = Path(path).name if Path(path).parent == FIGURES else str(path)
    document = Value(content, name)
    if document["format"] and document["format"].content != FORMAT:
        document["format"].refuse(f"{FORMAT}, the only one that this version of gmcc reads")
    title = document["title"].text(Path(path).name)
    measure = cast(Measure, document["measure"].choice(get_args(Measure), "learning-curve"))
    if measure == "gcim":
        return _read_surface(document.mapping(_SURFACE_KEYS), title)
    for key, number in options.items():
        document = document.overridden(key, Value(number, name, f"--{key}"))
    is_piped = Path(path).parent in (Path("/dev"), Path("/dev/fd"))
    files = Files(Path() if is_piped else Path(path).parent)
    return _read_runs(document.mapping(_KEYS), title, measure, files)


def _read_surface(document: Value, title: str) -> Surface:
    kernel = read_kernel(document)
    if kernel.lam == 0:
        document["lambda"].refuse("a number above 0")
    span = document["span"].number((1e-100, 1e100), 2 * kernel.beta)
    points = document["points"].count((3, 501), 41)
    return Surface(title=title, kernel=kernel, span=span, points=points)


def _read_runs(document: Value, title: str, measure: Measure, files: Files) -> Experiment:
    iterations = document["iterations"].count((1, MOST_ITERATIONS), 5000)
    usual_tail = min(max(iterations // 5, 1), 1000)
    runs = document["runs"].count((1, MOST_RUNS), 100)
    panels: list[Panel] = []
    cases: list[Case] = []
    for number, section in enumerate(_panel_sections(document), 1):
        panel, its_cases = read_panel(section, str(number), measure, iterations, files)
        if any(other.name == panel.name for other in panels):
            section["name"].fail(f"repeats {panel.name!r}; give each panel its own name")
        panels.append(panel)
        cases += its_cases
        most = MOST_CURVES if measure in CURVE_MEASURES else MOST_SWEEP_POINTS
        if len(cases) > most:
            section["algorithms"].fail(
                f"with their sweeps and panels make over {most:,} cases; split the experiment"
            )
    changes = {case.scene.system.change[0] for case in cases if case.scene.system.change}
    too_late = [
        f"The system never changes: change_at is {at:,}, but a run has {iterations:,} iterations."
        for at in sorted(changes)
        if at >= iterations
    ]
    experiment = Experiment(
        title=title,
        measure=measure,
        panels=tuple(panels),
        cases=tuple(cases),
        runs=runs,
        iterations=iterations,
        average_last=document["average_last"].count((1, iterations), usual_tail),
        seed=document["seed"].count((0, 2**63 - 1), 1),
        files=files.paths,
        warnings=(*files.warnings, *too_late),
    )
    _check_size(experiment, document.file)
    return experiment


def _panel_sections(document: Value) -> list[Value]:
    """Each panel, taking from the top of the file the keys that it leaves out."""
    if not document["panels"]:
        return [document]
    sections = []
    for section in document["panels"].items(MOST_PANELS, "panels"):
        section = section.mapping(("name", *PANEL_KEYS))
        for key in PANEL_KEYS:
            if document[key] and not section[key]:
                section = section.overridden(key, document[key])
        sections.append(section)
    return sections


def _check_size(experiment: Experiment, file: str) -> None:
    if experiment.numbers_a_run > MOST_WALK_STEPS:
        raise SettingError(
            f"{file}: with system.walk, taps times iterations must be at most {MOST_WALK_STEPS:,}. "
            "Lower one of them."
        )
    cost = max(
        case.scene.system.taps ** (2 if case.settings.update == "recursive" else 1)
        for case in experiment.cases
    )
    most = min(MOST_UPDATES, MOST_TAP_UPDATES // cost)
    # Setting up a run costs about as much as a thousand updates.
    if max(experiment.updates, 1000 * experiment.runs * len(experiment.cases)) > most:
        raise SettingError(
            f"{file}: {len(experiment.cases)} cases of {experiment.runs:,} runs and "
            f"{experiment.iterations:,} iterations pass the limit of {most:.3g} weight updates. "
            "Lower runs or iterations."
        )
