"""One-pass filtering, with the lags and the algorithm chosen from the rows so far."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from gmcc_cli.cleaning.stream.stuck import LEAST_REPEATS, stuck_rows
from gmcc_cli.core import Filter, FixedFilter, Settings, adaptive_filter, tracking_algorithm
from gmcc_cli.lti import FALLBACK_TAPS, Plan, Response, Stage, Window, bare_plan
from gmcc_cli.signals import Array, DataError, SettingError, as_signals, spans

if TYPE_CHECKING:
    from gmcc_cli.cleaning.stream.guard import Guard
    from gmcc_cli.cleaning.stream.rows import Fitted, Rows
    from gmcc_cli.cleaning.stream.watch import Watch

LOOK_AHEAD, AUDIO_LOOK_AHEAD = 256, 4096
LONGEST_LOOK = 1 << 16
"""The most rows that a look (a search for a plan) uses. No more are kept."""
_LOOKS = [round(LOOK_AHEAD * 2 ** (k / 2)) for k in range(17)]
"""The rows at which a look may be made, from the first to the longest."""
_ROWS_AT_A_TIME = 1 << 14
"""A span whose temporaries stay in the cache. It is longer while each one copies kept rows."""


class Stream:
    """The engine of `StreamFilter`. `saved/stream_state.py` says what of it a state holds."""

    def __init__(
        self,
        settings: Settings | None = None,
        *,
        model: Response | None = None,
        level: Array | float = 0.0,
        audio_rate: float | None = None,
    ) -> None:
        """`level` is the value of a `model`'s inputs before their first row, and in their gaps."""
        self.settings, self._model, self._level = settings or Settings(), model, level
        if self.settings.update == "batch" or self.settings.passes not in (None, 1):
            raise SettingError("A stream allows one pass only: no batch fit and no more passes.")
        if options := self.settings.batch_options:
            raise SettingError(
                f"{options[0]} needs the whole recording, so a stream cannot use it."
            )
        self.audio_rate = audio_rate
        self.stage: Stage | None = None
        self.guard: Guard | None = None
        self.watch: Watch | None = None
        self.is_fixed = model is not None
        self.x, self.d = np.empty((0, 0)), np.empty(0)
        self.x_origin = self.received = self.answered = self.look_start = 0
        is_known = model is not None or (self.settings.is_adaptive and self.settings.taps)
        self.next_look = 0 if is_known else AUDIO_LOOK_AHEAD if audio_rate else LOOK_AHEAD
        self.has_looked = bool(is_known)
        self.kept_level: complex = 0.0
        """The part of the plan's offset that stays in the signal, because it was found late."""

    @np.errstate(all="ignore")
    def process(self, x: ArrayLike, d: ArrayLike) -> Array:
        x, d = as_signals(x, d)
        self._check(x, d)
        first = self.answered
        output = np.empty(self.received + len(d) - first, self.d.dtype)
        for span in spans(len(d), LONGEST_LOOK if self.next_look else _ROWS_AT_A_TIME):
            self.x, self.d = np.concatenate([self.x, x[span]]), np.concatenate([self.d, d[span]])
            self.received += span.stop - span.start
            while 0 < (row := self._next_decision()) <= self.received:
                self._write_output(row, output[self.answered - first :])
                self._decide(row)
            self._write_output(self.received, output[self.answered - first :])
            self._forget(self.received)
        return output[: self.answered - first]

    @np.errstate(all="ignore")
    def finish(self, later_input: ArrayLike | None = None) -> Array:
        if not self.has_looked and self.received:
            self._decide(self.received)
        if later_input is not None and self.received:
            self.x = np.concatenate([self.x, np.reshape(later_input, (-1, self.x.shape[1]))])
        output = np.empty(self.received - self.answered, self.d.dtype)
        self._write_output(self.received, output, is_last=True)
        return output

    @property
    def algorithm(self) -> str:
        """The name of the algorithm in use, "model" or "none"."""
        if self.stage is None or self.is_fixed:
            return "model" if self.is_fixed else "none"
        if self.watch:
            return self.watch.tracker.name
        return tracking_algorithm(self.settings, self.stage.filter.weights.size)

    @property
    def response(self) -> Response | None:
        stage = self.stage
        if stage is None or (self.watch and not self.watch.tracker.has_helped):
            return None
        plan = stage.plan._replace(offset=stage.plan.offset - self.kept_level)
        return plan.response(stage.filter.weights)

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
            window, level = Window(model.delay, model.taps), np.full(inputs, self._level, dtype)
            offset = model.offset + (model.weights.sum(1) @ level).item()
            plan = Plan(window, model.drift_ppm, level, offset, model.carrier)
            self.start(plan).filter.start_from(model.weights)
        elif settings.is_adaptive:
            self.start(bare_plan(settings, settings.taps or FALLBACK_TAPS, inputs, dtype))

    def start(self, plan: Plan) -> Stage:
        """Switches to a fresh filter of the kind that the model or the settings ask for."""
        shape = plan.window.taps, self.x.shape[1], self.x.dtype
        filter: Filter
        if self.is_fixed:
            filter = FixedFilter(*shape)
        else:
            filter = adaptive_filter(self.settings, *shape, self.audio_rate)
        self.stage = Stage(plan, filter, self.look_start)
        return self.stage

    def _desired(self, start: int, stop: int) -> Array:
        origin = self.received - len(self.d)
        return self.d[start - origin : stop - origin]

    def _write_output(self, received: int, into: Array, *, is_last: bool = False) -> None:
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
        stuck = self._stuck(start, stop) if self.watch else None
        usable = d if stuck is None else np.where(stuck, np.nan, d)
        output = stage.run(self.x, self.x_origin, usable)
        if self.guard:
            output = self.guard.checked(output, usable)
        if stuck is not None:
            output[stuck] = np.where(d[stuck], stage.plan.offset, self.kept_level)
        if self.kept_level:
            output = output - self.kept_level
        self.answered = max(stop, answered)
        into[: self.answered - answered] = output[answered - start :]

    def _stuck(self, start: int, stop: int) -> Array | None:
        """A mask of the rows in which the sensor is stuck, or None if there are none."""
        first = max(self.received - len(self.d), self.x_origin)
        x = self.x[first - self.x_origin : stop - self.x_origin]
        marks = stuck_rows(x, self._desired(first, stop), start - first)
        return marks if marks.any() else None

    def _next_decision(self) -> int:
        """The row at which the plan is next reviewed, or 0 for never."""
        return min(self.next_look, self.watch.next_check) if self.watch else self.next_look

    def _latest(self, stop: int) -> "Rows":
        """The rows that a decision at this row uses, however the stream was cut."""
        from gmcc_cli.cleaning.stream.rows import Rows

        start, origin = self._kept_from(stop)
        origin = max(origin, self.x_origin)
        x = self.x[origin - self.x_origin : stop - self.x_origin]
        d = self._desired(start, stop)
        if not (self.settings.is_adaptive or self.audio_rate):
            d = np.where(stuck_rows(x, d, in_hindsight=True), np.nan, d)
        return Rows(x, origin, d, start)

    def _kept_from(self, stop: int) -> tuple[int, int]:
        """The first rows of the desired signal and of the input that are kept at this row."""
        start = max(stop - LONGEST_LOOK, self.look_start)
        if self.stage is None:
            return start, start
        plan = self.stage.plan
        return start, max(min(plan.oldest_input(start - plan.window.taps), start), 0)

    def _decide(self, stop: int) -> None:
        self._forget(stop)
        rows, stage, watch = self._latest(stop), self.stage, self.watch
        if stage and watch and stop == watch.next_check:
            fitted = watch.check(rows, stage.plan)
            if fitted:
                self._hand_over(fitted, watch.aligned(rows))
        if stop == self.next_look or not self.has_looked:
            self._look(rows)

    def _look(self, rows: "Rows") -> None:
        """Searches for a plan unless the present one works, and decides when to do so next."""
        from gmcc_cli.cleaning.stream.planning import Planner
        from gmcc_cli.cleaning.stream.rows import Fitted

        stage, count, settings = self.stage, len(rows.d), self.settings
        if stage and not (self.watch or settings.is_adaptive):  # It came from an older state.
            self._hand_over(Fitted(stage.plan, stage.filter.weights), rows)
        current, watch = stage.plan if stage and self.has_looked else None, self.watch
        # A short filter gains from each new fit, while a long one adapts as fast by itself.
        is_long = bool(watch and watch.tracker.name == "subband")
        is_settled = watch and watch.tracker.is_trusted and (is_long or rows.stop > LONGEST_LOOK)
        has_few_rows = self.has_looked and np.count_nonzero(~np.isnan(rows.d)) < LOOK_AHEAD // 2
        if not (is_settled or has_few_rows):
            aligned = watch.aligned(rows) if watch else rows
            fitted = Planner(settings, self.audio_rate).propose(aligned, current)
            if fitted and not settings.is_adaptive:
                self._hand_over(fitted, aligned, must_win=bool(watch and watch.tracker.is_trusted))
            elif fitted and not (current and current.window == fitted.plan.window):
                self.start(fitted.plan)
        self.has_looked = True
        if count < LONGEST_LOOK:
            # While nothing is being removed, every row until the next look goes out uncleaned.
            is_working = self.watch.tracker.is_trusted if self.watch else current is not None
            later = (n for n in _LOOKS[:: 4 if is_working else 1] if n > count)
            self.next_look = rows.start + next(later)
        else:
            self.next_look = 0 if settings.is_adaptive else rows.stop + count // 2

    def _hand_over(self, fitted: "Fitted", rows: "Rows", *, must_win: bool = False) -> None:
        """Switches to a new tracker, which first adapts to these rows."""
        from gmcc_cli.cleaning.stream.guard import Guard
        from gmcc_cli.cleaning.stream.handover import predicts_better, pretrain, tracker_for
        from gmcc_cli.cleaning.stream.watch import Watch

        plan, old = fitted.plan, self.stage
        tracker = tracker_for(fitted, rows, self.settings, self.audio_rate)
        stage = Stage(plan, tracker, rows.start)
        if self.has_looked:
            stop = max(min(stage.ready(rows.stop), self.answered), rows.start)
            output = stage.run(rows.x, rows.origin, rows.d[: stop - rows.start])
            if must_win and old and not predicts_better(output, old, rows):
                return
            # The rows already written have set the output's level, unless they were stuck.
            if old or not np.isnan(rows.d[:LEAST_REPEATS]).all():
                self.kept_level += plan.offset - (old.plan.offset if old else 0)
        else:
            pretrain(tracker, plan, rows)
        self.stage = stage
        if self.watch:
            tracker.has_helped[...] = tracker.has_helped or self.watch.tracker.has_helped
        self.guard = Guard.of(rows.d, plan.offset, self.guard)
        self.watch = Watch(tracker, self.settings, rows.stop, self.watch)

    def _forget(self, stop: int) -> None:
        stage = self.stage
        first_d, first_x = self._kept_from(stop) if self.next_look else (stop, stop)
        if stage:
            first_d = min(first_d, stage.row)
            first_x = min(first_x, stage.plan.oldest_input(stage.row))
        first_x = max(first_x, self.x_origin)
        self.x, self.x_origin = self.x[first_x - self.x_origin :], first_x
        self.d = self._desired(first_d, self.received)
