"""Converts a stream's state to plain values and arrays, and back."""

import operator
from copy import deepcopy
from typing import Any

import numpy as np

from gmcc_cli.cleaning import (
    CHECK_ROWS,
    LONGEST_LOOK,
    Guard,
    Stream,
    SubbandFilter,
    Watch,
    WhitenedFilter,
    fresh_tracker,
)
from gmcc_cli.core import BlockFilter, FixedFilter, GradientFilter, RecursiveFilter, Settings
from gmcc_cli.lti import Plan, Stage, Window
from gmcc_cli.signals import Array, as_signals

_COUNTS = ("x_origin", "received", "answered", "look_start", "next_look")
_WATCH_COUNTS = (
    "next_check", "changes", "checks_left", "next_review", "settled_at", "aligned_from"
)  # fmt: skip
_TRACKER = ("trust", "has_helped", "changes", "error_level", "repeats")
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
    WhitenedFilter: (
        *_TRACKER,
        *("fitted", "oldest_first", "inputs", "desired", "errors", "is_proved"),
        *("noise.whitener", "noise.variance"),
        *("noise_unfiltered.whitener", "noise_unfiltered.variance"),
        *("information", "coefficients", "corrections", "covariance", "exposure", "regrets"),
        *("evidence", "chosen", "hop", "filled", "age", "unfitted"),
    ),
    SubbandFilter: (
        *_TRACKER,
        *(
            f"convolver.{name}"
            for name in ("head", "responses", "spectra", "rows", "tails", "counts")
        ),
        *("taps", "recent", "cells", "frames", "trend", "variances", "prior", "process_noise"),
        *("noise", "energies", "evidence", "speed", "urgency", "ratio"),
        *("unlearned", "unreviewed", "hop", "blocks"),
    ),
}
"""The arrays that a state holds of each kind of filter. A change here is a new format."""


def snapshot(stream: Stream) -> dict[str, Any]:
    """All that `restored` needs to go on exactly.

    Rows still held count as answered, because `finish` is about to answer them.
    """
    stage, guard, watch = stream.stage, stream.guard, stream.watch
    counts = {name: getattr(stream, name) for name in _COUNTS}
    return {
        "settings": {name: getattr(stream.settings, name) for name in _SETTINGS},
        "counts": counts | {"answered": stream.received},
        "audio_rate": stream.audio_rate,
        "is_fixed": stream.is_fixed,
        "has_looked": stream.has_looked,
        "kept_level": np.asarray(stream.kept_level),
        "x": stream.x,
        "d": stream.d,
        "stage": stage and _stage(stage),
        "guard": guard and {"middle": np.asarray(guard.middle), "reach": guard.reach},
        "watch": watch and _watch(watch),
    }


def from_format_1(saved: dict[str, Any]) -> dict[str, Any]:
    """A format 1 snapshot as format 2. A tracker takes over its weights at the next look."""
    stage = saved["stage"] and saved["stage"] | {"carrier": 0.0}
    return saved | {"stage": stage, "kept_level": np.zeros(()), "watch": None}


def restored(saved: dict[str, Any]) -> Stream:
    """The stream in a snapshot. A damaged one raises ValueError, TypeError or KeyError."""
    rate = saved["audio_rate"]
    stream = Stream(Settings(**saved["settings"]), audio_rate=rate and float(rate))
    for name in _COUNTS:
        setattr(stream, name, operator.index(saved["counts"][name]))
    stream.is_fixed, stream.has_looked = bool(saved["is_fixed"]), bool(saved["has_looked"])
    stream.x, stream.d = as_signals(saved["x"], saved["d"])
    inputs = stream.x.shape[1]

    def like_d(values: Array) -> Array:
        return values.astype(stream.d.dtype, casting="safe")

    stream.kept_level = like_d(saved["kept_level"]).item()
    if kept := saved["stage"]:
        window = Window(*map(operator.index, kept["window"]))
        drift, level = float(kept["drift_ppm"]), like_d(kept["level"]).reshape(inputs)
        Settings(delay=window.delay, taps=window.taps, drift_ppm=drift)
        plan = Plan(window, drift, level, like_d(kept["offset"]).item(), float(kept["carrier"]))
        if not abs(plan.carrier) <= np.iscomplexobj(stream.d):
            raise ValueError("its carrier does not fit the signal")
        stage = _watched(stream, plan, saved["watch"]) if saved["watch"] else stream.start(plan)
        stage.row = operator.index(kept["row"])
        for name in _MEMORY[type(stage.filter)]:
            _fill(stage.filter, name, kept["memory"][name])
    if kept := saved["guard"]:
        stream.guard = Guard(like_d(kept["middle"]).item(), float(kept["reach"]))
    _check_counts(stream)
    deepcopy(stream).process(np.ones((1, inputs)), np.ones(1))  # Each filter checks its state.
    return stream


def _stage(stage: Stage) -> dict[str, Any]:
    plan, filter = stage.plan, stage.filter
    return {
        "window": plan.window,
        "drift_ppm": plan.drift_ppm,
        "level": plan.level,
        "offset": np.asarray(plan.offset),
        "carrier": plan.carrier,
        "row": stage.row,
        "memory": {name: operator.attrgetter(name)(filter) for name in _MEMORY[type(filter)]},
    }


def _watch(watch: Watch) -> dict[str, Any]:
    counts = {name: getattr(watch, name) for name in _WATCH_COUNTS}
    return {"tracker": watch.tracker.name, "sound": watch.steady_weights, "counts": counts}


def _watched(stream: Stream, plan: Plan, saved: dict[str, Any]) -> Stage:
    tracker = fresh_tracker(saved["tracker"], plan, stream.settings, stream.audio_rate)
    stream.stage, stream.watch = Stage(plan, tracker, 0), Watch(tracker, stream.settings, 0, None)
    _fill(stream.watch, "steady_weights", saved["sound"])
    for name in _WATCH_COUNTS:
        setattr(stream.watch, name, operator.index(saved["counts"][name]))
    return stream.stage


def _fill(owner: object, name: str, kept: Array) -> None:
    array = operator.attrgetter(name)(owner)
    if (kept.shape, kept.dtype) != (array.shape, array.dtype):
        raise ValueError(f"{name} does not fit the filter")
    array[...] = kept


def _check_counts(stream: Stream) -> None:
    received, stage, watch = stream.received, stream.stage, stream.watch
    first_d = received - len(stream.d)
    holds = (
        stream.x_origin + len(stream.x) == stream.received == stream.answered,
        min(stream.x_origin, first_d, stream.look_start) >= 0,
        stage is None or first_d <= stage.row <= stream.received,
        stream.next_look == 0 or stream.x_origin <= first_d,
        stream.next_look == 0 or first_d <= max(received - LONGEST_LOOK, stream.look_start),
        stream.next_look == 0 or stream.look_start <= received,
        stream.next_look == 0 or received < stream.next_look <= received + LONGEST_LOOK,
        watch is None or (stream.next_look and stream.has_looked and not stream.is_fixed),
        watch is None or 0 <= watch.aligned_from <= received < watch.next_check,
        watch is None or watch.next_check <= received + CHECK_ROWS,
        stream.next_look > 0 or (stage is not None and stream.has_looked),
    )
    if not all(holds):
        raise ValueError("its row counts contradict each other")
