"""Runs the steps that follow the filter: --hum, --despike and the others that were asked for."""

import sys
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gmcc_cli.cleaning.finishing.request import Finishing
from gmcc_cli.cleaning.finishing.steps import Findings, KeepLevel, Reach, Remove, Step
from gmcc_cli.cleaning.queues import RowQueues
from gmcc_cli.core import Settings
from gmcc_cli.lti import Response
from gmcc_cli.signals import Array, SettingError

_WHOLE_ROWS = 1 << 20
"""The most rows of a file that a step sees at once."""
_TABLE_ROWS, _AUDIO_ROWS = 256, 4096
"""The hop in one pass: as many rows as the filter itself holds at the start."""
_HUM_CYCLES, _WHOLE_HUM_CYCLES = Reach(400, 100, 50), Reach(400, 3200, 400)
"""The window in one pass, and in a file. 400 cycles are 8 s, over which hum changes little."""
_SPIKE_HISTORY, _SPIKE_AHEAD = 2048, 64
"""Enough rows to model the noise, and to see the far side of a burst."""


class Finished(NamedTuple):
    """What was asked for, and what the steps found in one signal."""

    asked: Finishing = Finishing()
    has_hum: bool = False
    spikes: int = 0
    """The samples that --despike replaced."""
    ignored: int = 0
    """The outliers that --predict or --invert left out."""
    band: tuple[float, float] | None = None
    """The frequencies that --invert recovered, in cycles a sample."""
    drift_ppm: float = 0.0
    """The clock drift of the model that was inverted."""

    @property
    def warnings(self) -> list[str]:
        asked, warnings = self.asked, []
        if asked.hum and not self.has_hum:
            warnings.append(
                f"No hum was found near {asked.hum:g} Hz. The mains are at 50 Hz or 60 Hz by "
                "country; check the sample rate too, and give at least a second of signal."
            )
        if asked.invert and not self.band:
            warnings.append(
                "Nothing in the signal stands above its noise, so only the input's mean was "
                "recovered. Check the column and the model."
            )
        if self.drift_ppm:
            warnings.append(
                f"The model's clock drift of {self.drift_ppm:+.1f} ppm is not undone: the "
                "recovered input is on the recording's clock."
            )
        return warnings


class Finisher:
    """Runs a chain of steps on each signal, and holds a row until every chain has returned it."""

    def __init__(
        self,
        asked: Finishing,
        signals: int,
        rate: float | None,
        *,
        is_whole: bool,
        is_audio: bool,
        settings: Settings | None = None,
        models: Sequence[Response] = (),
    ) -> None:
        """`settings` are the predictor's, and `models` those to invert: one for each signal."""
        hop = _WHOLE_ROWS if is_whole else _AUDIO_ROWS if is_audio else _TABLE_ROWS
        self._asked, self._models = asked, models
        self._chains: list[dict[str, Step]] = [{} for _ in range(signals)]
        self._queues = RowQueues()
        for k, steps in enumerate(self._chains):
            if asked.predict:
                steps["ignored"] = _spike_step(hop)
                steps["predict"] = _predict_step(asked.predict, settings or Settings(), hop)
            if asked.keep_level:
                steps["level"] = KeepLevel(hop)
            if asked.hum:
                steps["hum"] = _hum_step(asked.hum, rate, is_whole)
            if asked.despike or asked.invert:
                steps["ignored" if asked.invert else "spikes"] = _spike_step(hop)
            if asked.invert:
                from gmcc_cli.cleaning.finishing.inversion import Invert

                steps["invert"] = Invert(models[k], hop)

    @np.errstate(all="ignore")
    def process(self, arrays: list[Array]) -> list[Array]:
        """Takes each output, then x, d and anything else, and returns their rows that are ready.

        With --invert, x goes in with no columns and comes out as the recovered inputs.
        """
        count = len(self._chains)
        return self._ready(arrays[:count], arrays[count:], is_last=False)

    @np.errstate(all="ignore")
    def finish(self) -> list[Array]:
        """The remaining rows, as from `process`; no arrays at all if it was never called."""
        empty, count = self._queues.empty_blocks, len(self._chains)
        outputs = [rows[:, 0] for rows in empty[:count]]
        return self._ready(outputs, empty[count:], is_last=True) if empty else []

    @property
    def finished(self) -> list[Finished]:
        results = []
        for k, steps in enumerate(self._chains):
            hum, spikes, ignored, invert = (
                steps[name].findings if name in steps else Findings()
                for name in ("hum", "spikes", "ignored", "invert")
            )
            drift = self._models[k].drift_ppm if self._models else 0.0
            results.append(
                Finished(self._asked, hum.rows > 0, spikes.rows, ignored.rows, invert.band, drift)
            )
        return results

    def _ready(self, outputs: list[Array], carried: list[Array], *, is_last: bool) -> list[Array]:
        blocks = []
        for steps, output, d in zip(self._chains, outputs, carried[1].T, strict=True):
            rows = np.column_stack([output, d])
            for step in steps.values():
                rows = step.process(rows, is_last=is_last)
            blocks.append(rows)
        ready = self._queues.push(blocks + carried)
        results, (x, *others) = ready[: len(outputs)], ready[len(outputs) :]
        if self._asked.invert:
            x = np.column_stack([rows[:, 2] for rows in results])
        return [*(rows[:, 0] for rows in results), x, *others]


def _spike_step(hop: int) -> Step:
    from gmcc_cli.cleaning.finishing.spikes import spikes_in

    return Remove(spikes_in, Reach(_SPIKE_HISTORY, hop, _SPIKE_AHEAD))


def _predict_step(lag: int, settings: Settings, hop: int) -> Step:
    from gmcc_cli.cleaning.finishing.prediction import Predict

    reach = Reach(_SPIKE_HISTORY, hop if settings.passes in (None, 1) else sys.maxsize, 0)
    return Predict(lag, settings, reach, is_whole=hop == _WHOLE_ROWS)


def _hum_step(hertz: float, rate: float | None, is_whole: bool) -> Step:
    from gmcc_cli.cleaning.finishing.hum import SEARCHED_SHARE, hum_in

    if rate is None:
        raise SettingError("--hum needs the sample rate, and the signal has no times. Give --rate.")
    if not (1 + SEARCHED_SHARE) * hertz < rate / 2:
        raise SettingError(
            f"--hum {hertz:g} must be well below half the sample rate, which is {rate:g} Hz. "
            "If that is wrong, as when a time column is not in seconds, give --rate."
        )
    cycles = _WHOLE_HUM_CYCLES if is_whole else _HUM_CYCLES
    before, hop, after = (round(count * rate / hertz) for count in cycles)
    reach = Reach(before, min(hop, _WHOLE_ROWS), after)
    return Remove(lambda signal, rows: hum_in(signal, hertz / rate)[rows], reach)
