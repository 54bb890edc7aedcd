"""Takes every signal through the steps that were asked for."""

from functools import partial
from typing import NamedTuple

import numpy as np

from gmcc_cli.cleaning.finishing.steps import KeepLevel, Reach, Remove, Step
from gmcc_cli.signals import Array, SettingError

_WHOLE_ROWS = 1 << 20
"""The most rows of a file that a step sees at once."""
_TABLE_ROWS, _AUDIO_ROWS = 256, 4096
"""In one pass: as many as the filter itself holds at the start."""
_HUM_CYCLES, _WHOLE_HUM_CYCLES = Reach(400, 100, 50), Reach(400, 3200, 400)
"""In one pass, and in a file. 400 cycles are 8 s, over which hum changes little."""
_SPIKE_HISTORY, _SPIKE_AHEAD = 2048, 64
"""Enough rows to model the noise, and to see the far side of a burst."""


class Finishing(NamedTuple):
    keep_level: bool = False
    hum: float | None = None
    """In Hz."""
    despike: bool = False

    @property
    def flags(self) -> str:
        given = (name for name, value in self._asdict().items() if value)
        return " and ".join(f"--{name.replace('_', '-')}" for name in given)


class Finished(NamedTuple):
    """What was done to one signal. None where it was not asked for."""

    hum: float | None = None
    has_hum: bool = False
    spikes: int | None = None


class Finisher:
    """The steps answer at their own pace, so rows wait here until all of them have."""

    def __init__(
        self, asked: Finishing, signals: int, rate: float | None, *, is_whole: bool, is_audio: bool
    ) -> None:
        hop = _WHOLE_ROWS if is_whole else _AUDIO_ROWS if is_audio else _TABLE_ROWS
        self._hum = asked.hum
        self._chains: list[dict[str, Step]] = [{} for _ in range(signals)]
        self._waiting: list[list[Array]] = []
        for steps in self._chains:
            if asked.keep_level:
                steps["level"] = KeepLevel(hop)
            if asked.hum:
                steps["hum"] = _hum_step(asked.hum, rate, is_whole)
            if asked.despike:
                from gmcc_cli.cleaning.finishing.spikes import spikes_in

                steps["spikes"] = Remove(spikes_in, Reach(_SPIKE_HISTORY, hop, _SPIKE_AHEAD))

    @np.errstate(all="ignore")
    def process(self, arrays: list[Array], *, is_last: bool = False) -> list[Array]:
        """Takes each output, then x, d and anything else, and gives their rows that are ready."""
        count, blocks = len(self._chains), list(arrays)
        for k, steps in enumerate(self._chains):
            rows = np.column_stack([arrays[k], arrays[count + 1][:, k]])
            for step in steps.values():
                rows = step.process(rows, is_last=is_last)
            blocks[k] = rows[:, 0]
        self._waiting = self._waiting or [[] for _ in blocks]
        for queue, block in zip(self._waiting, blocks, strict=True):
            queue.append(block)
        ready = min(sum(map(len, queue)) for queue in self._waiting)
        if not ready:
            return [block[:0] for block in blocks]
        joined = [np.concatenate(queue) for queue in self._waiting]
        self._waiting = [[rows[ready:]] for rows in joined]
        return [rows[:ready] for rows in joined]

    def finish(self) -> list[Array]:
        """The remaining rows, as from `process`; no arrays at all if it was never called."""
        empty = [queue[-1][:0] for queue in self._waiting]
        return self.process(empty, is_last=True) if empty else []

    @property
    def finished(self) -> list[Finished]:
        counts = [
            {name: step.count for name, step in steps.items() if isinstance(step, Remove)}
            for steps in self._chains
        ]
        return [Finished(self._hum, bool(c.get("hum")), c.get("spikes")) for c in counts]


def _hum_step(hertz: float, rate: float | None, is_whole: bool) -> Remove:
    from gmcc_cli.cleaning.finishing.hum import SEARCHED_SHARE, hum_in

    if rate is None:
        raise SettingError("--hum needs the sample rate, and the table has no time. Give --rate.")
    if not (1 + SEARCHED_SHARE) * hertz < rate / 2:
        raise SettingError(
            f"--hum {hertz:g} must be well below half the sample rate, which is {rate:g} Hz. "
            "If that is wrong, as when a time column is not in seconds, give --rate."
        )
    cycles = _WHOLE_HUM_CYCLES if is_whole else _HUM_CYCLES
    before, hop, after = (round(count * rate / hertz) for count in cycles)
    reach = Reach(before, min(hop, _WHOLE_ROWS), after)
    return Remove(partial(hum_in, frequency=hertz / rate), reach)
