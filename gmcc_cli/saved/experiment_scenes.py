"""The `system`, `input` and `noise` of an experiment file, and the files that they name."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from gmcc_cli.io import read_signal
from gmcc_cli.saved.sections import NOT_NEGATIVE, POSITIVE, Value
from gmcc_cli.signals import DataError, SettingError
from gmcc_cli.simulation import Input, Recording, Scene, System, output_power, predictors
from gmcc_cli.theory import KINDS, Noise

MOST_TAPS = 4096
MOST_AR_ORDER = 1024
MOST_RECORDED_SAMPLES = 10_000_000

INPUT_KEYS = ("variance", "correlation", "ar", "file", "column")
NOISE_KEYS = (
    *("kind", "variance", "snr", "outlier_prob", "outlier_var", "stability"),
    *("file", "column"),
)
_WEIGHT_KEYS = ("weights", "taps", "random", "nonzero", "file", "column")


class Files:
    """The signal files that an experiment names, each read once. Paths start at `folder`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._read: dict[tuple[str, str], Recording] = {}
        self.warnings: list[str] = []

    @property
    def paths(self) -> tuple[str, ...]:
        return tuple(path for path, _ in self._read)

    def recording(self, section: Value) -> Recording | None:
        """The signal that the section's `file` and `column` name, if any."""
        if not section["file"]:
            if section["column"]:
                section["column"].fail("needs a file; give one, or remove it")
            return None
        path = (self._folder / section["file"].text("", most=4096)).absolute()
        key = str(path), section["column"].text("")
        if key not in self._read:
            self._read[key] = self._load(section["file"], path, key[1] or None)
        return self._read[key]

    def _load(self, file: Value, path: Path, column: str | None) -> Recording:
        room = MOST_RECORDED_SAMPLES - sum(len(each.samples) for each in self._read.values())
        try:
            if not path.is_file():
                raise DataError(f"{path} is not a file. Paths start at the experiment's folder.")
            samples = read_signal(str(path), column, warnings=self.warnings, most=room)
        except (DataError, SettingError, OSError) as error:
            kind = SettingError if isinstance(error, SettingError) else DataError
            raise kind(f"{file.file}: {file.path}: {error}") from error
        if len(samples) > room:
            file.fail(f"takes the files past {MOST_RECORDED_SAMPLES:,} samples in all; shorten it")
        if len(missing := np.flatnonzero(np.isnan(samples))):
            file.fail(f"lacks sample {missing[0] + 1:,} of {path.name}; fill or cut out its gaps")
        if not 1e-50 < np.abs(samples).max() < 1e50:
            file.fail("is all zeros, or beyond 1e-50 to 1e50; check the column")
        return Recording(path.name, samples)


def read_system(section: Value, files: Files) -> System:
    """The system and its change. `read_scene` adds the random walk, which may be swept."""
    system = _read_weights(section, files, ("change_at", "change_to", "walk"))
    if not (section["change_at"] or section["change_to"]):
        return system
    later = system
    if section["change_to"]:
        later = _read_weights(section["change_to"], files, ())
    elif system.weights:
        later = replace(system, weights=tuple(-weight for weight in system.weights))
    if later.taps != system.taps:
        section["change_to"].fail(f"has {later.taps} taps; give it the system's {system.taps}")
    return replace(system, change=(section["change_at"].count((1, 10**9)), later))


def _read_weights(section: Value, files: Files, other_keys: tuple[str, ...]) -> System:
    listed = section
    if isinstance(section.content, dict):
        listed = section.mapping((*_WEIGHT_KEYS, *other_keys))["weights"]
        section.only_one("weights", "taps")
        section.only_one("weights", "file", "nonzero" if section["nonzero"] else "random")
        if section["nonzero"] and section["random"] and not section["random"].flag():
            section["nonzero"].fail("draws a random system; remove it, or `random`")
    if recording := files.recording(section):
        length = len(recording.samples)
        if length > MOST_TAPS and not section["taps"]:
            section["file"].fail(f"has {length:,} weights; give `taps`, at most {MOST_TAPS:,}")
        taps = section["taps"].count((1, min(length, MOST_TAPS)), length)
        weights = tuple(recording.samples[:taps].tolist())
    elif listed or not section:
        weights = tuple(map(_read_weight, listed.items(MOST_TAPS, "weights, or {taps: N}")))
    else:
        taps = section["taps"].count((1, MOST_TAPS))
        if section["random"].flag() or section["nonzero"]:
            return System(taps, nonzero=section["nonzero"].count((1, taps), taps))
        weights = (taps**-0.5,) * taps
    system = System(len(weights), weights)
    if system.power < 1e-100:
        section.fail("is all zeros, which leaves the filter nothing to learn; give it a weight")
    return system


def _read_weight(entry: Value) -> complex:
    """A real number, or a complex one such as 0.5-0.2j, which YAML reads as text."""
    if isinstance(entry.content, str | complex):
        with suppress(ValueError, OverflowError):
            text = str(entry.content).replace(" ", "")
            if "j" in text and abs(complex(text)) <= 1e50:
                return complex(text)
    return entry.number((-1e50, 1e50))


def read_scene(section: Value, system: System, files: Files) -> Scene:
    system = replace(system, walk=section["system"]["walk"].number((0, 1e50), 0))
    source, recorded_noise = _read_input(section["input"], files), files.recording(section["noise"])
    noise = _read_noise(section["noise"], recorded_noise, system, source)
    scene = Scene(system, source, noise, recorded_noise)
    has_complex = system.has_complex_weights or any(
        np.iscomplexobj(recording.samples) for recording in scene.recordings
    )
    if has_complex and section["complex"] and not section["complex"].flag():
        section["complex"].fail("is false, but the system or a recording is complex; remove it")
    return replace(scene, is_complex=has_complex or section["complex"].flag())


def _read_input(section: Value, files: Files) -> Input:
    section.only_one("correlation", "ar", "file")
    correlation = section["correlation"].number((-0.9999, 0.9999), 0)
    ar: tuple[float, ...] = (correlation,) if correlation else ()
    if section["ar"]:
        entries = section["ar"].items(MOST_AR_ORDER, "coefficients")
        ar = tuple(entry.number((-1e50, 1e50)) for entry in entries)
        try:
            predictors(ar)
        except ValueError as reason:
            section["ar"].fail(
                f"is not stationary: {reason}. Give a1, a2, ... of "
                "x(n) = a1 x(n-1) + a2 x(n-2) + ... + white noise"
            )
    recording = files.recording(section)
    variance = section["variance"].number(POSITIVE, recording.power if recording else 1)
    return Input(variance, ar, recording)


def _read_noise(noise: Value, recording: Recording | None, system: System, source: Input) -> Noise:
    noise.only_one("kind", "file")
    noise.only_one("variance", "snr")
    kind = noise["kind"].choice(KINDS, "gaussian")
    if noise["stability"] and kind != "alpha-stable":
        noise["stability"].fail("belongs to the kind alpha-stable; set that kind, or remove it")
    if noise["snr"]:
        variance = output_power(system, source) * 10 ** (-noise["snr"].number((-300, 300)) / 10)
    else:
        variance = noise["variance"].number(NOT_NEGATIVE, recording.power if recording else 1)
    has_outliers = noise["outlier_prob"] or noise["outlier_var"]
    return Noise(
        kind=kind,
        variance=variance,
        outlier_prob=noise["outlier_prob"].number((0, 1)) if has_outliers else 0,
        outlier_var=noise["outlier_var"].number(POSITIVE) if has_outliers else 0,
        stability=noise["stability"].number((0.1, 2)) if kind == "alpha-stable" else 2,
    )
