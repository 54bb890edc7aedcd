"""A filter that takes a stream block by block and decides for itself how to clean it."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from gmcc_cli.core.adaptive.base import Filter
from gmcc_cli.core.adaptive.choose import adaptive_filter, tracking_algorithm
from gmcc_cli.core.adaptive.fixed import FixedFilter
from gmcc_cli.core.settings import Settings
from gmcc_cli.fit.response import Response, Window
from gmcc_cli.fit.stage import FALLBACK_TAPS, Plan, Stage, bare_plan
from gmcc_cli.signals.arrays import Array, spans
from gmcc_cli.signals.checks import as_signals
from gmcc_cli.signals.errors import DataError, SettingError

if TYPE_CHECKING:
    from gmcc_cli.cleaning.stream.guard import Guard

LOOK_AHEAD, AUDIO_LOOK_AHEAD = 256, 4096
LONGEST_LOOK = 1 << 16
"""The most rows that a plan is made from, and so the most that are kept."""
_ROWS_AT_A_TIME = 1 << 14
"""Few enough for every temporary to stay in the cache."""


class Stream:
    """The engine of `StreamFilter`. `saved/stream_state.py` says what of it a state holds."""

    def __init__(
        self,
        settings: Settings | None = None,
        *,
        model: Response | None = None,
        audio_rate: float | None = None,
    ) -> None:
        self.settings, self._model = settings or Settings(), model
        if self.settings.update == "batch" or self.settings.passes not in (None, 1):
            raise SettingError("A stream allows one pass only: no batch fit and no more passes.")
        self.audio_rate = audio_rate
        self.stage: Stage | None = None
        self.guard: Guard | None = None
        self.is_fixed = model is not None
        self.x, self.d = np.empty((0, 0)), np.empty(0)
        self.x_origin = self.received = self.answered = self.look_start = 0
        is_known = model is not None or (self.settings.is_adaptive and self.settings.taps)
        self.next_look = 0 if is_known else AUDIO_LOOK_AHEAD if audio_rate else LOOK_AHEAD
        self.has_looked, self.noise = bool(is_known), 0.0

    @np.errstate(all="ignore")
    def process(self, x: ArrayLike, d: ArrayLike) -> Array:
        x, d = as_signals(x, d)
        self._check(x, d)
        first = self.answered
        output = np.empty(self.received + len(d) - first, self.d.dtype)
        for span in spans(len(d), _ROWS_AT_A_TIME):
            self.x, self.d = np.concatenate([self.x, x[span]]), np.concatenate([self.d, d[span]])
            self.received += span.stop - span.start
            while 0 < self.next_look <= self.received:
                self._answer(self.next_look, output[self.answered - first :])
                self._look(self.next_look)
            self._answer(self.received, output[self.answered - first :])
            self._forget()
        return output[: self.answered - first]

    @np.errstate(all="ignore")
    def finish(self, later_input: ArrayLike | None = None) -> Array:
        if not self.has_looked and self.received:
            self._look(self.received)
        if later_input is not None and self.received:
            self.x = np.concatenate([self.x, np.reshape(later_input, (-1, self.x.shape[1]))])
        output = np.empty(self.received - self.answered, self.d.dtype)
        self._answer(self.received, output, is_last=True)
        return output

    @property
    def algorithm(self) -> str:
        """What is doing the work: an algorithm's name, "model" or "none"."""
        if self.stage is None or self.is_fixed:
            return "model" if self.is_fixed else "none"
        return tracking_algorithm(self.settings, self.stage.filter.weights.size)

    @property
    def response(self) -> Response | None:
        stage = self.stage
        return stage.plan.response(stage.filter.weights) if stage else None

    def _check(self, x: Array, d: Array) -> None:
        if len(x) != len(d):
            raise DataError(f"A block has {len(x)} rows of x but {len(d)} of d. Give as many.")
        if self.x.shape[1] == 0:
            self._begin(x.shape[1], x.dtype)
        if x.shape[1] != self.x.shape[1] or not np.can_cast(x.dtype, self.x.dtype):
            kind = "complex" if np.iscomplexobj(self.x) else "real"
            raise DataError(
                f"The filter was set up for {self.x.shape[1]} {kind} input(s), and this signal is "
                "not like that. Choose the same kind of columns, or start afresh."
            )

    def _begin(self, inputs: int, dtype: np.dtype) -> None:
        model, settings = self._model, self.settings
        if model is not None:
            inputs, dtype = (
                len(model.weights),
                np.result_type(dtype, model.weights, model.offset, 1j if model.carrier else 0),
            )
        self.x, self.d = np.empty((0, inputs), dtype), np.empty(0, dtype)
        if model is not None:
            window, level = Window(model.delay, model.taps), np.zeros(inputs, dtype)
            self.enter(
                Plan(window, model.drift_ppm, level, model.offset, model.carrier), model.weights
            )
        elif settings.is_adaptive:
            self.enter(bare_plan(settings, settings.taps or FALLBACK_TAPS, inputs, dtype))

    def enter(self, plan: Plan, weights: Array | None = None) -> Stage:
        """Switch to a new filter, which first catches up on the rows that were kept."""
        shape = plan.window.taps, self.x.shape[1], self.x.dtype
        filter: Filter
        if self.is_fixed:
            filter = FixedFilter(*shape)
        else:
            filter = adaptive_filter(self.settings, *shape, self.audio_rate)
        if weights is not None:
            filter.start_from(weights)
        self.stage = Stage(plan, filter, self.look_start)
        return self.stage

    def _desired(self, start: int, stop: int) -> Array:
        origin = self.received - len(self.d)
        return self.d[start - origin : stop - origin]

    def _answer(self, received: int, into: Array, *, is_last: bool = False) -> None:
        """Writes the output for rows not yet answered, as far as this many rows of input allow."""
        stage, answered = self.stage, self.answered
        if not self.has_looked:
            return
        if stage is None:
            self.answered = max(received, answered)
            into[: self.answered - answered] = 0
            return
        start, stop = stage.row, received if is_last else stage.ready(received)
        d = self._desired(start, stop)
        output = stage.run(self.x, self.x_origin, d)
        if self.guard:
            output = self.guard.checked(output, d)
        self.answered = max(stop, answered)
        into[: self.answered - answered] = output[answered - start :]

    def _look(self, stop: int) -> None:
        """Review the plan on the rows up to `stop`, and decide when to do so next."""
        from gmcc_cli.cleaning.stream.guard import Guard
        from gmcc_cli.cleaning.stream.planning import propose

        start, stage = self.look_start, self.stage
        self._forget()
        x = self.x[start - self.x_origin : stop - self.x_origin]
        current = stage.plan.window if stage and self.has_looked else None
        d = self._desired(start, stop)
        found = propose(x, d, self.settings, current)
        if found and (found.plan.window != current or found.noise < 1.2 * self.noise):
            stage = self.enter(self._from_stream_start(found.plan), found.weights)
            if found.weights is not None:
                self.noise = found.noise
                self.guard = Guard.of(d)
                if not self.has_looked:  # so that the very first rows meet a settled filter
                    Stage(stage.plan, stage.filter, start).run(x, start, d)
                    stage.filter.rest()
        was_idle = self.stage is None or (current is None and self.has_looked)
        self.has_looked, rows = True, stop - start
        if rows < LONGEST_LOOK:
            # While nothing is being removed, every row until the next look goes out uncleaned.
            later = rows + rows // 4 + 1 if was_idle else rows * (2 if rows < 4096 else 4)
            self.next_look = start + min(later, LONGEST_LOOK)
        elif self.stage is None:
            self.look_start, self.next_look = start + rows // 2, stop + rows // 2
        else:
            self.next_look = 0

    def _from_stream_start(self, plan: Plan) -> Plan:
        """A plan's delay holds at the start of the look; drift counts from the stream's."""
        if self.settings.delay is not None:
            return plan
        delay = plan.window.delay - round(self.look_start * plan.drift_ppm * 1e-6)
        return plan._replace(window=Window(delay, plan.window.taps))

    def _forget(self) -> None:
        stage = self.stage
        if self.next_look:
            first_x = first_d = self.look_start
        else:
            first_x, first_d = (stage.oldest_input(), stage.row) if stage else (0, 0)
        first_x = min(max(first_x, self.x_origin), self.received)
        self.x, self.x_origin = self.x[first_x - self.x_origin :], first_x
        self.d = self._desired(first_d, self.received)
