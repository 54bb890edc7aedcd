"""One panel of an experiment file: its system, input, noise, algorithms and sweep."""

import math
from collections.abc import Iterator
from dataclasses import replace

from gmcc_cli.core import ALGORITHMS, MOST_ALPHA, Kernel
from gmcc_cli.saved.sections import Value
from gmcc_cli.signals import SettingError
from gmcc_cli.simulation import Case, Measure, Panel, Source, equal_speed_step
from gmcc_cli.theory import KINDS, Noise, Undefined

PANEL_KEYS = (
    *("system", "input", "noise", "algorithms"),
    *("equal_speed", "sweep", "theory", "diverged_above"),
)
SWEEPS = {
    "eta": "step size",
    "equal_speed": "step size of LMS at the same speed",
    "alpha": "alpha",
    "lambda": "lambda",
    "noise.variance": "noise variance",
    "noise.outlier_prob": "outlier probability",
    "noise.outlier_var": "outlier variance",
    "noise.stability": "stability",
    "input.variance": "input variance",
    "input.correlation": "input correlation",
}
"""What can be swept, and its name on an axis."""

MOST_TAPS = 4096
MOST_ALGORITHMS = 16
MOST_SWEPT_VALUES = 100

_NAMES = tuple(name for name, algorithm in ALGORITHMS.items() if algorithm.update == "plain")
_ALGORITHM_KEYS = ("algorithm", "name", "alpha", "lambda", "beta", "eta")
_NOISE_KEYS = ("kind", "variance", "outlier_prob", "outlier_var", "stability")
_POSITIVE, _NOT_NEGATIVE = (1e-100, 1e100), (0, 1e100)


def read_panel(section: Value, default_name: str, measure: Measure) -> tuple[Panel, list[Case]]:
    name = section["name"].text(default_name)
    section = section.overridden("noise", section["noise"].mapping(_NOISE_KEYS, shorthand="kind"))
    section["input"].mapping(("variance", "correlation"))
    system = _read_system(section["system"])
    swept, values = _read_sweep(section["sweep"], measure)
    cases = [case for value in values for case in _read_cases(section, name, system, swept, value)]
    if len(values) > 1 and len({replace(case, x=None) for case in cases}) * len(values) == len(
        cases
    ):
        section["sweep"].fail(f"changes nothing, as no algorithm here depends on {swept}")
    if section["theory"].flag():
        _check_theory(section["theory"], cases, measure)
    x_label = SWEEPS.get(swept, "")
    if measure == "learning-curve":
        x_label, key = "iteration", swept.rpartition(".")[2]
        if swept:
            cases = [replace(c, series=f"{c.series} {key}={c.x:.12g}", x=None) for c in cases]
    return Panel(name, _caption(cases), x_label, section["theory"].flag()), cases


def read_kernel(entry: Value, alpha: float | None = None, lam: float | None = None) -> Kernel:
    """The kernel of an entry, unless its algorithm fixes `alpha` or `lam`."""
    alpha = entry["alpha"].number((0.01, MOST_ALPHA)) if alpha is None else alpha
    if lam is not None:
        return Kernel(alpha, lam)
    if entry["lambda"] and entry["beta"]:
        entry["beta"].fail("and lambda set the same thing; give only one")
    if not entry["beta"]:
        return Kernel(alpha, entry["lambda"].number(_NOT_NEGATIVE))
    beta = entry["beta"].number(_POSITIVE)
    try:
        return Kernel.from_width(alpha, beta)
    except SettingError:
        entry["beta"].fail("puts lambda beyond floating point; bring it nearer to 1")


def _read_system(system: Value) -> tuple[float, ...]:
    if isinstance(system.content, dict):
        taps = system.mapping(("taps",))["taps"].count((1, MOST_TAPS))
        return (taps**-0.5,) * taps
    entries = system.items(MOST_TAPS, "weights, or {taps: N}")
    weights = tuple(entry.number((-1e50, 1e50)) for entry in entries)
    if math.hypot(*weights) < 1e-50:
        system.fail("is all zeros, which leaves the filter nothing to learn; give it a weight")
    return weights


def _read_sweep(sweep: Value, measure: Measure) -> tuple[str, list[Value]]:
    """The swept key and its values; without a sweep, no key and one absent value."""
    if not sweep and measure == "learning-curve":
        return "", [sweep]
    if len(sweep.mapping(tuple(SWEEPS)).content or ()) != 1:
        sweep.refuse("one key with its values, such as {eta: [0.001, 0.002]}")
    (key,) = sweep.content
    values = sweep[key].items(MOST_SWEPT_VALUES, "numbers")
    if len({value.number((-1e100, 1e100)) for value in values}) < len(values):
        sweep[key].fail("repeats a value; give each once")
    return key, sorted(values, key=lambda value: value.content)


def _read_cases(
    section: Value, panel: str, system: tuple[float, ...], swept: str, value: Value
) -> Iterator[Case]:
    """A case for each algorithm, with the swept key set to `value`."""
    group, _, key = swept.rpartition(".")
    section = section.overridden(
        group or key, section[group].overridden(key, value) if group else value
    )
    source = Source(
        system,
        section["input"]["variance"].number(_POSITIVE, 1),
        section["input"]["correlation"].number((-0.9999, 0.9999), 0),
    )
    noise = _read_noise(section["noise"])
    limit = section["diverged_above"].number(_POSITIVE, 100 * max(source.initial_error, 1))
    names = set()
    for entry in section["algorithms"].items(MOST_ALGORITHMS, "algorithms"):
        entry = entry.mapping(_ALGORITHM_KEYS, shorthand="algorithm")
        name, kernel = _read_algorithm(entry, swept, value)
        if name in names:
            entry.fail(f"is a second {name!r}; give it a `name` of its own")
        names.add(name)
        step = value if swept == "eta" else entry["eta"]
        yield Case(
            panel=panel,
            series=name,
            x=float(value.content) if value else None,
            source=source,
            noise=noise,
            kernel=kernel,
            eta=_read_step(step, section["equal_speed"], kernel, source, noise),
            diverged_above=limit,
        )


def _read_noise(noise: Value) -> Noise:
    kind = noise["kind"].choice(KINDS, "gaussian")
    if noise["stability"] and kind != "alpha-stable":
        noise["stability"].fail("belongs to the kind alpha-stable; set that kind, or remove it")
    has_outliers = noise["outlier_prob"] or noise["outlier_var"]
    return Noise(
        kind=kind,
        variance=noise["variance"].number(_NOT_NEGATIVE, 1),
        outlier_prob=noise["outlier_prob"].number((0, 1)) if has_outliers else 0,
        outlier_var=noise["outlier_var"].number(_POSITIVE) if has_outliers else 0,
        stability=noise["stability"].number((0.1, 2)) if kind == "alpha-stable" else 2,
    )


def _read_algorithm(entry: Value, swept: str, value: Value) -> tuple[str, Kernel]:
    """The series' name and its kernel. A sweep leaves alone what the algorithm fixes."""
    word = entry["algorithm"].choice(_NAMES, "gmcc")
    _, alpha, lam = ALGORITHMS[word]
    for key, fixed in ("alpha", alpha), ("lambda", lam), ("beta", lam):
        if entry[key] and fixed is not None and (key == "beta" or entry[key].content != fixed):
            entry[key].fail(f"is fixed by {word}; remove it, or use the algorithm gmcc")
    kernel = read_kernel(entry.overridden(swept, value), alpha, lam)
    shows_alpha = alpha is None and swept != "alpha"
    return entry["name"].text(word.upper() + f" alpha={kernel.alpha:g}" * shows_alpha), kernel


def _read_step(eta: Value, speed: Value, kernel: Kernel, source: Source, noise: Noise) -> float:
    if eta:
        return eta.number(_POSITIVE)
    if not speed:
        eta.fail("is missing; give a step size, or set equal_speed to have it chosen")
    try:
        return equal_speed_step(kernel, source, noise, speed.number(_POSITIVE))
    except Undefined as reason:
        eta.fail(f"must be given, since equal_speed finds none: {reason}")


def _check_theory(key: Value, cases: list[Case], measure: Measure) -> None:
    if measure == "divergence":
        key.fail("has no prediction of divergence; remove it")
    if any(case.noise.kind == "alpha-stable" or not case.noise.variance for case in cases):
        key.fail("needs noise with a finite variance above 0; remove it, or change the noise")
    if measure == "learning-curve" and any(case.source.correlation for case in cases):
        key.fail("predicts learning curves for white input only; remove it, or the correlation")


def _caption(cases: list[Case]) -> str:
    """What all the cases share of their scene."""
    first = cases[0]
    parts = [f"{len(first.source.system)} taps"]
    if first.source.correlation and len({case.source.correlation for case in cases}) == 1:
        parts.append(f"input correlation {first.source.correlation:g}")
    varies = len({case.noise for case in cases}) > 1
    return ", ".join([*parts, f"{first.noise.name} noise" if varies else str(first.noise)])
