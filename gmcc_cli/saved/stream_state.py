"""A stream's memory as plain values and arrays, and back."""

import operator
from copy import deepcopy
from typing import Any

import numpy as np

from gmcc_cli.cleaning.stream.engine import LONGEST_LOOK, Stream
from gmcc_cli.cleaning.stream.guard import Guard
from gmcc_cli.core.adaptive.block import BlockFilter
from gmcc_cli.core.adaptive.fixed import FixedFilter
from gmcc_cli.core.adaptive.gradient import GradientFilter
from gmcc_cli.core.adaptive.recursive import RecursiveFilter
from gmcc_cli.core.settings import Settings
from gmcc_cli.fit.response import Window
from gmcc_cli.fit.stage import Plan, Stage
from gmcc_cli.signals.arrays import Array
from gmcc_cli.signals.checks import as_signals

_COUNTS = ("x_origin", "received", "answered", "look_start", "next_look")
_SETTINGS = (
    "algorithm", "taps", "delay", "drift_ppm", "alpha", "lam", "beta", "eta", "forgetting", "passes"
)  # fmt: skip
_MEMORY: dict[type, tuple[str, ...]] = {
    FixedFilter: ("oldest_first", "history"),
    GradientFilter: ("oldest_first", "history", "loop_state", "rows_seen", "desired_peak"),
    RecursiveFilter: ("oldest_first", "history", "loop_state", "covariance", "input_power"),
    BlockFilter: (
        *("partitions", "responses", "spectra", "variances", "noise", "recent", "desired"),
        *("output", "filled", "energies", "prior", "evidence", "trust", "error_level"),
    ),
}
"""The arrays that a state holds of each kind of filter. A change here is a new format."""


def snapshot(stream: Stream) -> dict[str, Any]:
    """All that `restored` needs to go on exactly.

    Rows still held count as answered, because `finish` is about to answer them.
    """
    stage, guard = stream.stage, stream.guard
    counts = {name: getattr(stream, name) for name in _COUNTS}
    return {
        "settings": {name: getattr(stream.settings, name) for name in _SETTINGS},
        "counts": counts | {"answered": stream.received},
        "audio_rate": stream.audio_rate,
        "is_fixed": stream.is_fixed,
        "has_looked": stream.has_looked,
        "noise": stream.noise,
        "x": stream.x,
        "d": stream.d,
        "stage": stage and _stage(stage),
        "guard": guard and {"middle": np.asarray(guard.middle), "reach": guard.reach},
    }


def restored(saved: dict[str, Any]) -> Stream:
    """Raises ValueError, TypeError or KeyError if `saved` is not a snapshot."""
    rate = saved["audio_rate"]
    stream = Stream(Settings(**saved["settings"]), audio_rate=rate and float(rate))
    for name in _COUNTS:
        setattr(stream, name, operator.index(saved["counts"][name]))
    stream.is_fixed, stream.has_looked = bool(saved["is_fixed"]), bool(saved["has_looked"])
    stream.noise = float(saved["noise"])
    stream.x, stream.d = as_signals(saved["x"], saved["d"])
    inputs = stream.x.shape[1]

    def like_d(values: Array) -> Array:
        return values.astype(stream.d.dtype, casting="safe")

    if kept := saved["stage"]:
        window = Window(*map(operator.index, kept["window"]))
        drift, level = float(kept["drift_ppm"]), like_d(kept["level"])
        Settings(delay=window.delay, taps=window.taps, drift_ppm=drift)
        offset = like_d(kept["offset"]).item()
        _restore(stream.enter(Plan(window, drift, level.reshape(inputs), offset)), kept)
    if kept := saved["guard"]:
        stream.guard = Guard(like_d(kept["middle"]).item(), float(kept["reach"]))
    _check_counts(stream)
    deepcopy(stream).process(np.ones((1, inputs)), np.ones(1))  # Each filter checks its own.
    return stream


def _stage(stage: Stage) -> dict[str, Any]:
    plan, filter = stage.plan, stage.filter
    return {
        "window": plan.window,
        "drift_ppm": plan.drift_ppm,
        "level": plan.level,
        "offset": np.asarray(plan.offset),
        "row": stage.row,
        "memory": {name: getattr(filter, name) for name in _MEMORY[type(filter)]},
    }


def _restore(stage: Stage, saved: dict[str, Any]) -> None:
    stage.row = operator.index(saved["row"])
    for name in _MEMORY[type(stage.filter)]:
        kept, array = saved["memory"][name], getattr(stage.filter, name)
        if (kept.shape, kept.dtype) != (array.shape, array.dtype):
            raise ValueError(f"{name} does not fit the filter")
        array[...] = kept


def _check_counts(stream: Stream) -> None:
    first_d, stage = stream.received - len(stream.d), stream.stage
    holds = (
        stream.x_origin + len(stream.x) == stream.received == stream.answered,
        min(stream.x_origin, first_d, stream.look_start) >= 0,
        stage is None or first_d <= stage.row <= stream.received,
        stream.next_look == 0 or stream.x_origin == first_d == stream.look_start,
        stream.next_look == 0 or stream.received < stream.next_look <= first_d + LONGEST_LOOK,
        stream.next_look > 0 or (stage is not None and stream.has_looked),
    )
    if not all(holds):
        raise ValueError("its row counts contradict each other")
