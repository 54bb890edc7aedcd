"""One entry in an experiment's `algorithms`: a built-in by name, or the caller's function."""

from dataclasses import replace

import numpy as np

from gmcc_cli.core import ALGORITHMS, MOST_ALPHA, MOST_RECURSIVE_TAPS, Kernel, Settings
from gmcc_cli.saved.sections import NOT_NEGATIVE, POSITIVE, Value
from gmcc_cli.signals import SettingError
from gmcc_cli.simulation import Nonlinearity, Scene, equal_speed_step
from gmcc_cli.theory import Undefined

_KEYS = ("algorithm", "name", "alpha", "lambda", "beta", "eta", "forgetting")
_NAMES = tuple(name for name, a in ALGORITHMS.items() if a.update not in ("auto", "batch", "block"))


def read_algorithm(
    entry: Value, scene: Scene, speed: Value, swept: str, value: Value
) -> tuple[str, Settings, Nonlinearity | None]:
    """The series' name and its filter. A sweep leaves alone what the algorithm fixes or lacks."""
    entry = entry.mapping(_KEYS, shorthand="algorithm")
    if callable(function := entry["algorithm"].content):
        _check_function(entry, function, scene)
        name, settings = getattr(function, "__name__", "function"), Settings(algorithm="gmcc")
    else:
        function = None
        name, settings = _read_built_in(entry, scene, swept, value)
    if settings.update != "recursive":
        eta = value if swept == "eta" else entry["eta"]
        settings = replace(settings, eta=_read_step(eta, speed, settings, function, scene))
    return entry["name"].text(name), settings, function


def read_kernel(entry: Value, alpha: float | None = None) -> Kernel:
    """The kernel of an entry, with this `alpha` if it is given."""
    alpha = alpha or entry["alpha"].number((0.01, MOST_ALPHA))
    if entry["lambda"] and entry["beta"]:
        entry["beta"].fail("and lambda set the same thing; give only one")
    if not entry["beta"]:
        return Kernel(alpha, entry["lambda"].number(NOT_NEGATIVE))
    beta = entry["beta"].number(POSITIVE)
    try:
        return Kernel.from_width(alpha, beta)
    except SettingError:
        entry["beta"].fail("puts lambda beyond floating point; bring it nearer to 1")


def _read_built_in(entry: Value, scene: Scene, swept: str, value: Value) -> tuple[str, Settings]:
    word = entry["algorithm"].choice(_NAMES, "gmcc")
    update, alpha, lam = ALGORITHMS[word]
    for key, fixed in ("alpha", alpha), ("lambda", lam), ("beta", lam):
        if entry[key] and fixed is not None and (key == "beta" or entry[key].content != fixed):
            general = "gmcc" if update == "plain" else update
            entry[key].fail(f"is fixed by {word}; remove it, or use the algorithm {general}")
    if entry[unused := "eta" if update == "recursive" else "forgetting"]:
        entry[unused].fail(f"is not a setting of {word}; remove it")
    if update == "recursive" and scene.system.taps > MOST_RECURSIVE_TAPS:
        entry.fail(f"takes at most {MOST_RECURSIVE_TAPS:,} taps; shorten the system")
    if swept in ("lambda", "beta"):
        entry = entry.without("lambda").without("beta")
    entry = entry.overridden(swept, value)

    name = f"{word} GMCC" if word == update else word.upper()
    if alpha is None:
        alpha = entry["alpha"].number((0.01, MOST_ALPHA), None if update == "plain" else 2)
        name += f" alpha={alpha:g}" * (swept != "alpha" and bool(entry["alpha"]))
    widths = [entry[key].content for key in ("lambda", "beta") if entry[key]]
    if lam is None and widths != ["auto"] and (widths or update == "plain"):
        lam = read_kernel(entry, alpha).lam
    has_forgetting = update == "recursive" and entry["forgetting"]
    forgetting = entry["forgetting"].number((0.5, 1)) if has_forgetting else None
    return name, Settings(algorithm=word, alpha=alpha, lam=lam, forgetting=forgetting)


def _check_function(entry: Value, function: Nonlinearity, scene: Scene) -> None:
    """Refuses a function that is not elementwise, since each call gets an error from every run."""
    for key in "alpha", "lambda", "beta", "forgetting":
        if entry[key]:
            entry[key].fail("is not a setting of a function; remove it")
    wanted = "must map an array of errors to an array of the same shape, element by element"
    errors = np.array([0.01, -0.3, 1.1, -4, 60]) * (0.6 + 0.8j if scene.is_complex else 1)
    try:
        together = np.asarray(function(errors.copy()))
        alone = np.concatenate([function(np.array([error])) for error in errors])
    except (TypeError, ValueError) as error:
        entry["algorithm"].fail(f"{wanted}, but it failed: {str(error).rstrip('.')}")
    fits = together.shape == alone.shape == errors.shape and np.can_cast(alone.dtype, errors.dtype)
    if not (fits and np.allclose(together, alone, atol=0, equal_nan=True)):
        entry["algorithm"].fail(wanted)


def _read_step(
    eta: Value, speed: Value, settings: Settings, function: Nonlinearity | None, scene: Scene
) -> float | None:
    """The step size, or None for one that adapts, as in `gmcc filter` without --eta."""
    if eta:
        return None if eta.content == "auto" and not function else eta.number(POSITIVE)
    if not speed:
        if settings.update == "plain":
            eta.fail("is missing; give a step size, or set equal_speed to have it chosen")
        return None
    try:
        return equal_speed_step(settings, function, scene, speed.number(POSITIVE))
    except Undefined as reason:
        eta.fail(f"must be given, since equal_speed finds none: {reason}")
