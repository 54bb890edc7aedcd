"""One panel of an experiment file: its system, input, noise, algorithms and sweep."""

from collections.abc import Iterator
from dataclasses import replace

from gmcc_cli.saved.experiment_algorithms import read_algorithm
from gmcc_cli.saved.experiment_scenes import INPUT_KEYS, NOISE_KEYS, Files, read_scene, read_system
from gmcc_cli.saved.sections import POSITIVE, Value
from gmcc_cli.simulation import CURVE_MEASURES, Case, Measure, Panel, Scene

PANEL_KEYS = (
    *("system", "input", "noise", "complex", "algorithms"),
    *("equal_speed", "sweep", "theory", "diverged_above"),
)
SWEEPS = {
    "eta": "step size",
    "equal_speed": "step size of LMS at the same initial speed",
    "alpha": "alpha",
    "lambda": "lambda",
    "beta": "kernel width beta",
    "forgetting": "forgetting factor",
    "noise.variance": "noise variance",
    "noise.snr": "signal-to-noise ratio (dB)",
    "noise.outlier_prob": "outlier probability",
    "noise.outlier_var": "outlier variance",
    "noise.stability": "stability",
    "input.variance": "input variance",
    "input.correlation": "input correlation",
    "system.walk": "variance of the random walk's steps",
}
"""What can be swept, and its name on an axis."""

MOST_ALGORITHMS = 16
MOST_SWEPT_VALUES = 100


def read_panel(
    section: Value, default_name: str, measure: Measure, iterations: int, files: Files
) -> tuple[Panel, list[Case]]:
    name = section["name"].text(default_name)
    section = section.overridden("noise", section["noise"].mapping(NOISE_KEYS, shorthand="kind"))
    section["input"].mapping(INPUT_KEYS)
    system = read_system(section["system"], files)
    swept, values = _read_sweep(section["sweep"], measure)
    cases: list[Case] = []
    for value in values:
        point = _at_swept_value(section, swept, value)
        scene = read_scene(point, system, files)
        cases += _read_cases(point, name, scene, iterations, swept, value)
    distinct = {replace(case, x=None) for case in cases}
    if len(values) > 1 and len(distinct) * len(values) == len(cases):
        section["sweep"].fail(f"changes nothing, as no algorithm here depends on {swept}")
    if section["theory"].flag():
        _check_theory(section["theory"], cases, measure)
    x_label = SWEEPS.get(swept, "")
    if measure in CURVE_MEASURES:
        x_label, key = "iteration", swept.rpartition(".")[2]
        if swept:
            cases = [replace(c, series=f"{c.series} {key}={c.x:.12g}", x=None) for c in cases]
    return Panel(
        name, _caption(cases, section["noise"]["snr"]), x_label, section["theory"].flag()
    ), cases


def _read_sweep(sweep: Value, measure: Measure) -> tuple[str, list[Value]]:
    """The swept key and its values; without a sweep, no key and one absent value."""
    if not sweep and measure in CURVE_MEASURES:
        return "", [sweep]
    if len(sweep.mapping(tuple(SWEEPS)).content or ()) != 1:
        sweep.refuse("one key with its values, such as {eta: [0.001, 0.002]}")
    (key,) = sweep.content
    values = sweep[key].items(MOST_SWEPT_VALUES, "numbers")
    if len({value.number((-1e100, 1e100)) for value in values}) < len(values):
        sweep[key].fail("repeats a value; give each once")
    return key, sorted(values, key=lambda value: value.content)


def _at_swept_value(section: Value, swept: str, value: Value) -> Value:
    group, _, key = swept.rpartition(".")
    if not group:
        return section.overridden(key, value)
    inner = section[group]
    if swept in ("noise.variance", "noise.snr"):
        inner = inner.without("variance").without("snr")
    return section.overridden(group, inner.overridden(key, value))


def _read_cases(
    section: Value, panel: str, scene: Scene, iterations: int, swept: str, value: Value
) -> Iterator[Case]:
    """A case for each algorithm."""
    for key, recording in ("input", scene.input.recording), ("noise", scene.noise_recording):
        if recording and len(recording.samples) < iterations:
            section[key]["file"].fail(
                f"has {len(recording.samples):,} samples, too few for {iterations:,} iterations; "
                "lower iterations"
            )
    usual_limit = 100 * max(scene.system.peak_power(iterations), 1)
    names = set()
    for entry in section["algorithms"].items(MOST_ALGORITHMS, "algorithms"):
        speed = section["equal_speed"]
        name, settings, nonlinearity = read_algorithm(entry, scene, speed, swept, value)
        if name in names:
            entry.fail(f"is a second {name!r}; give it a `name` of its own")
        names.add(name)
        yield Case(
            panel=panel,
            series=name,
            x=float(value.content) if value else None,
            scene=scene,
            settings=settings,
            nonlinearity=nonlinearity,
            diverged_above=section["diverged_above"].number(POSITIVE, usual_limit),
        )


def _check_theory(key: Value, cases: list[Case], measure: Measure) -> None:
    if measure == "divergence":
        key.fail("has no prediction of divergence; remove it")
    for scene in (case.scene for case in cases):
        if scene.noise.kind == "alpha-stable" or not scene.noise.variance:
            key.fail("needs noise with a finite variance above 0; remove it, or change the noise")
        if scene.is_complex:
            key.fail("covers real signals only; remove it")
        if not scene.system.is_constant:
            key.fail("covers only a system that does not change; remove it")
        if scene.recordings:
            key.fail("covers Gaussian input and white noise, not recordings; remove it")
        if measure in CURVE_MEASURES and any(scene.input.ar):
            key.fail("predicts learning curves for white input only; remove it, or the correlation")


def _caption(cases: list[Case], snr: Value) -> str:
    """What all the cases share of their scene."""
    first, *others = (_scene_phrases(case.scene) for case in cases)
    phrases = [phrase for phrase in first if all(phrase in other for other in others)]
    scene = cases[0].scene
    is_shared = len({case.scene.noise for case in cases}) == 1
    if recording := scene.noise_recording:
        phrases.append(f"noise from {recording.name}")
    else:
        phrases.append(str(scene.noise) if is_shared else f"{scene.noise.name} noise")
    if snr and is_shared:
        phrases.append(f"SNR {snr.content} dB")
    return ", ".join(phrases)


def _scene_phrases(scene: Scene) -> list[str]:
    system, source = scene.system, scene.input
    phrases = [
        f"{system.taps}{' random' * (not system.weights)}{' complex' * scene.is_complex} taps"
    ]
    if system.nonzero not in (None, system.taps):
        phrases.append(f"{system.nonzero} non-zero")
    if system.change:
        phrases.append(f"change after iteration {system.change[0]}")
    if system.walk:
        phrases.append(f"random walk of variance {system.walk:g}")
    if source.recording:
        phrases.append(f"input from {source.recording.name}")
    elif len(source.ar) == 1:
        phrases.append(f"input correlation {source.ar[0]:g}")
    elif source.ar:
        phrases.append(f"AR({len(source.ar)}) input")
    return phrases
