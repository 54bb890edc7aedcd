"""A filter that takes a stream block by block and decides for itself how to clean it."""

import operator
from copy import deepcopy
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gmcc_cli.core.adaptive.base import Filter
from gmcc_cli.core.adaptive.choose import adaptive_filter, tracking_algorithm
from gmcc_cli.core.adaptive.fixed import FixedFilter
from gmcc_cli.core.arrays import Array
from gmcc_cli.core.errors import DataError, SettingError
from gmcc_cli.core.response import Response, Window
from gmcc_cli.core.settings import Settings
from gmcc_cli.core.signals import as_signals
from gmcc_cli.core.stream.stage import FALLBACK_TAPS, Plan, Stage, bare_plan

if TYPE_CHECKING:
    from gmcc_cli.core.stream.guard import Guard

LOOK_AHEAD, AUDIO_LOOK_AHEAD = 256, 4096
LONGEST_LOOK = 1 << 16
"""The most rows that a plan is made from, and so the most that are kept."""
_COUNTS = ("x_origin", "received", "answered", "look_start", "next_look")


class StreamFilter:
    """Estimates the part of `d` that `x` explains, in one pass and constant memory.

    A named algorithm with given taps, or a fixed `model`, answers each row at once. Otherwise the
    first 256 rows are held while the delay and taps are chosen, and that choice is reviewed as
    more rows arrive. How the stream is cut into blocks never changes the result.

    An `audio_rate` in Hz makes that 4096 rows, and lets a long filter save time by learning only
    some 30 times a second.

    >>> stream = StreamFilter(Settings(algorithm="lms", taps=1, eta=0.5))
    >>> stream.process([1.0, 1.0, 1.0], [2.0, 2.0, 2.0])
    array([0. , 1. , 1.5])
    """

    def __init__(
        self,
        settings: Settings | None = None,
        *,
        model: Response | None = None,
        audio_rate: float | None = None,
    ) -> None:
        self._settings, self._model = settings or Settings(), model
        if self._settings.update == "batch" or self._settings.passes not in (None, 1):
            raise SettingError("A stream allows one pass only: no batch fit and no more passes.")
        self._audio_rate = audio_rate
        self._stage: Stage | None = None
        self._guard: Guard | None = None
        self._is_fixed = model is not None
        self._x, self._d = np.empty((0, 0)), np.empty(0)
        self._x_origin = self._received = self._answered = self._look_start = 0
        is_known = model is not None or (self._settings.is_adaptive and self._settings.taps)
        self._next_look = 0 if is_known else AUDIO_LOOK_AHEAD if audio_rate else LOOK_AHEAD
        self._has_looked, self._noise = bool(is_known), 0.0

    @np.errstate(all="ignore")
    def process(self, x: ArrayLike, d: ArrayLike) -> Array:
        """Takes the next rows, and returns the output for the rows that are now ready.

        `x` is (rows,) or (rows, inputs) and `d` is (rows,); NaN marks a missing sample.
        """
        self._append(*as_signals(x, d))
        outputs = []
        while 0 < self._next_look <= self._received:
            outputs.append(self._answer(self._next_look))
            self._look(self._next_look)
        outputs.append(self._answer(self._received))
        self._forget()
        return np.concatenate(outputs) if len(outputs) > 1 else outputs[0]

    @np.errstate(all="ignore")
    def finish(self, later_input: ArrayLike | None = None) -> Array:
        """The output for the rows still held. The input is taken as zero after `later_input`."""
        if not self._has_looked and self._received:
            self._look(self._received)
        if later_input is not None and self._received:
            self._x = np.concatenate([self._x, np.reshape(later_input, (-1, self._x.shape[1]))])
        return self._answer(self._received, is_last=True)

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def algorithm(self) -> str:
        """What is doing the work: an algorithm's name, "model" or "none"."""
        if self._stage is None or self._is_fixed:
            return "model" if self._is_fixed else "none"
        return tracking_algorithm(self._settings, self._stage.filter.weights.size)

    @property
    def response(self) -> Response | None:
        """The filter as it stands, or None while the input has explained nothing."""
        stage = self._stage
        return stage.plan.response(stage.filter.weights) if stage else None

    def snapshot(self) -> dict[str, Any]:
        """All that `restored` needs to go on exactly, as plain values and arrays.

        Rows still held count as answered, because `finish` is about to answer them.
        """
        stage, guard = self._stage, self._guard
        counts = {name: getattr(self, f"_{name}") for name in _COUNTS}
        return {
            "settings": asdict(self._settings),
            "counts": counts | {"answered": self._received},
            "audio_rate": self._audio_rate,
            "is_fixed": self._is_fixed,
            "has_looked": self._has_looked,
            "noise": self._noise,
            "x": self._x,
            "d": self._d,
            "stage": stage and stage.snapshot(),
            "guard": guard and {"middle": np.asarray(guard.middle), "reach": guard.reach},
        }

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "StreamFilter":
        """Raises ValueError, TypeError or KeyError if `saved` is not a snapshot."""
        from gmcc_cli.core.stream.guard import Guard

        rate = saved["audio_rate"]
        stream = cls(Settings(**saved["settings"]), audio_rate=rate and float(rate))
        for name in _COUNTS:
            setattr(stream, f"_{name}", operator.index(saved["counts"][name]))
        stream._is_fixed, stream._has_looked = bool(saved["is_fixed"]), bool(saved["has_looked"])
        stream._noise = float(saved["noise"])
        stream._x, stream._d = as_signals(saved["x"], saved["d"])
        inputs = stream._x.shape[1]

        def like_d(values: Array) -> Array:
            return values.astype(stream._d.dtype, casting="safe")

        if kept := saved["stage"]:
            window = Window(*map(operator.index, kept["window"]))
            drift, level = float(kept["drift_ppm"]), like_d(kept["level"])
            Settings(delay=window.delay, taps=window.taps, drift_ppm=drift)
            offset = like_d(kept["offset"]).item()
            stream._enter(Plan(window, drift, level.reshape(inputs), offset)).restore(kept)
        if kept := saved["guard"]:
            stream._guard = Guard(like_d(kept["middle"]).item(), float(kept["reach"]))
        stream._check_counts()
        deepcopy(stream).process(np.ones((1, inputs)), np.ones(1))  # Each filter checks its own.
        return stream

    def _check_counts(self) -> None:
        first_d, stage = self._received - len(self._d), self._stage
        holds = (
            self._x_origin + len(self._x) == self._received == self._answered,
            min(self._x_origin, first_d, self._look_start) >= 0,
            stage is None or first_d <= stage.row <= self._received,
            self._next_look == 0 or self._x_origin == first_d == self._look_start,
            self._next_look == 0 or self._received < self._next_look <= first_d + LONGEST_LOOK,
            self._next_look > 0 or (stage is not None and self._has_looked),
        )
        if not all(holds):
            raise ValueError("its row counts contradict each other")

    def _append(self, x: Array, d: Array) -> None:
        if len(x) != len(d):
            raise DataError(f"A block has {len(x)} rows of x but {len(d)} of d. Give as many.")
        if self._x.shape[1] == 0:
            self._begin(x.shape[1], x.dtype)
        if x.shape[1] != self._x.shape[1] or not np.can_cast(x.dtype, self._x.dtype):
            kind = "complex" if np.iscomplexobj(self._x) else "real"
            raise DataError(
                f"The filter was set up for {self._x.shape[1]} {kind} input(s), and this signal is "
                "not like that. Choose the same kind of columns, or start afresh."
            )
        self._x = np.concatenate([self._x, x])
        self._d = np.concatenate([self._d, d])
        self._received += len(d)

    def _begin(self, inputs: int, dtype: np.dtype) -> None:
        model, settings = self._model, self._settings
        if model is not None:
            inputs, dtype = len(model.weights), np.result_type(dtype, model.weights, model.offset)
        self._x, self._d = np.empty((0, inputs), dtype), np.empty(0, dtype)
        if model is not None:
            window, level = Window(model.delay, model.taps), np.zeros(inputs, dtype)
            self._enter(Plan(window, model.drift_ppm, level, model.offset), model.weights)
        elif settings.is_adaptive:
            self._enter(bare_plan(settings, settings.taps or FALLBACK_TAPS, inputs, dtype))

    def _enter(self, plan: Plan, weights: Array | None = None) -> Stage:
        """Switch to a new filter, which first catches up on the rows that were kept."""
        shape = plan.window.taps, self._x.shape[1], self._x.dtype
        filter: Filter
        if self._is_fixed:
            filter = FixedFilter(*shape)
        else:
            filter = adaptive_filter(self._settings, *shape, self._audio_rate)
        if weights is not None:
            filter.start_from(weights)
        self._stage = Stage(plan, filter, self._look_start)
        return self._stage

    def _desired(self, start: int, stop: int) -> Array:
        origin = self._received - len(self._d)
        return self._d[start - origin : stop - origin]

    def _answer(self, received: int, *, is_last: bool = False) -> Array:
        """The output for rows not yet answered, as far as this many rows of input allow."""
        stage, answered = self._stage, self._answered
        if not self._has_looked:
            return self._d[:0]
        if stage is None:
            self._answered = max(received, answered)
            return np.zeros(self._answered - answered, self._d.dtype)
        start, stop = stage.row, received if is_last else stage.ready(received)
        d = self._desired(start, stop)
        output = stage.run(self._x, self._x_origin, d)
        if self._guard:
            output = self._guard.checked(output, d)
        self._answered = max(stop, answered)
        return output[answered - start :]

    def _look(self, stop: int) -> None:
        """Review the plan on the rows up to `stop`, and decide when to do so next."""
        from gmcc_cli.core.stream.guard import Guard
        from gmcc_cli.core.stream.planning import propose

        start, stage = self._look_start, self._stage
        self._forget()
        x = self._x[start - self._x_origin : stop - self._x_origin]
        current = stage.plan.window if stage and self._has_looked else None
        d = self._desired(start, stop)
        found = propose(x, d, self._settings, current)
        if found and (found.plan.window != current or found.noise < 1.2 * self._noise):
            stage = self._enter(self._from_stream_start(found.plan), found.weights)
            if found.weights is not None:
                self._noise = found.noise
                self._guard = Guard.of(d)
                if not self._has_looked:  # so that the very first rows meet a settled filter
                    Stage(stage.plan, stage.filter, start).run(x, start, d)
                    stage.filter.rest()
        was_idle = self._stage is None or (current is None and self._has_looked)
        self._has_looked, rows = True, stop - start
        if rows < LONGEST_LOOK:
            # While nothing is being removed, every row until the next look goes out uncleaned.
            later = rows + rows // 4 + 1 if was_idle else rows * (2 if rows < 4096 else 4)
            self._next_look = start + min(later, LONGEST_LOOK)
        elif self._stage is None:
            self._look_start, self._next_look = start + rows // 2, stop + rows // 2
        else:
            self._next_look = 0

    def _from_stream_start(self, plan: Plan) -> Plan:
        """A plan's delay holds at the start of the look; drift counts from the stream's."""
        if self._settings.delay is not None:
            return plan
        delay = plan.window.delay - round(self._look_start * plan.drift_ppm * 1e-6)
        return plan._replace(window=Window(delay, plan.window.taps))

    def _forget(self) -> None:
        stage = self._stage
        if self._next_look:
            first_x = first_d = self._look_start
        else:
            first_x, first_d = (stage.oldest_input(), stage.row) if stage else (0, 0)
        first_x = min(max(first_x, self._x_origin), self._received)
        self._x, self._x_origin = self._x[first_x - self._x_origin :], first_x
        self._d = self._desired(first_d, self._received)
