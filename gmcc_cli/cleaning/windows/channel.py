"""Cleans one desired signal, window by window.

A window is cleaned as a whole recording would be. Where that finds one static filter, it is
continued through later rows, which is far cheaper, until it no longer fits them.
"""

from dataclasses import replace

import numpy as np

from gmcc_cli.cleaning.batch.channels import needs_both
from gmcc_cli.cleaning.batch.recording import Cleaning, clean
from gmcc_cli.cleaning.outcome import Outcome
from gmcc_cli.cleaning.tally import Tally
from gmcc_cli.cleaning.windows.carried import Carried
from gmcc_cli.cleaning.windows.findings import Findings, own_warnings
from gmcc_cli.cleaning.windows.held import HeldFit
from gmcc_cli.cleaning.windows.inputs import Inputs
from gmcc_cli.cleaning.windows.schedule import Schedule
from gmcc_cli.core import Settings
from gmcc_cli.fit import RunningFit
from gmcc_cli.lti import Response
from gmcc_cli.signals import (
    Array,
    Tape,
    bridge,
    centre,
    centred_deviation,
    find_dropouts,
)

_SAME_OUTPUT = 0.1
"""How closely a static filter must match its window's output, in noise deviations."""


class Channel:
    """The cleaner of one `column` of `d`. Its `output` grows as the rows are decided."""

    def __init__(
        self, inputs: Inputs, d: Tape, column: int, settings: Settings, schedule: Schedule
    ) -> None:
        self.inputs, self._d, self._column, self._schedule = inputs, d, column, schedule
        self._settings = replace(settings, passes=None)
        self.output, self._findings = Tape(), Findings()
        self._beyond = np.zeros(0)
        """The output beyond the last decided row, for the cross-fade to the next filter."""
        self._received = 0
        self._carried: Carried | None = None

    def advance(self, received: int, *, is_last: bool) -> None:
        """Updates the filter with the rows up to `received`, or fits a new one."""
        start, self._received = self._received, received
        if self._carried and not self._carried.learn(self._desired(start, received), start):
            self.answer(start - self._schedule.step)  # The change may have begun a step ago.
            self._carried = None
        if not self._carried:
            self._clean_window(received if is_last else received - self._schedule.margin)

    def answer(self, stop: int) -> None:
        """Extends the output to this row, by the carried filter."""
        while self._carried and (start := self.output.stop) < stop:
            end, response = self._carried.step_at(start)
            end = min(end, stop)
            beyond = min(end + self._schedule.fade, self._received)
            self._extend(self.inputs.filtered(response, start, beyond), end)

    def outcome(self, name: str, settings: Settings, tally: Tally) -> Outcome:
        has_both = self.inputs.group is None
        found = vars(self._findings)
        return Outcome(name, settings, tally=tally, uses_both_channels=has_both, **found)

    def oldest_row(self) -> int:
        """The first desired row that a window may still need. No window spans a change."""
        margin, window = self._schedule.margin, self._schedule.window
        oldest = min(self.output.stop - margin, self._received - window)
        return max(oldest, min(self._findings.last_change, self.output.stop))

    def oldest_input(self) -> int:
        needed = self.inputs.oldest(self.oldest_row(), self._received)
        if self._carried:
            return min(needed, self.inputs.reach(self._carried.response, self.output.stop))
        return needed

    def _clean_window(self, stop: int) -> None:
        """Cleans the latest window as a recording of its own, for the rows up to `stop`."""
        first, done, inputs = self.oldest_row(), self.output.stop, self.inputs
        x = inputs.window(first, self._received)
        # Missing rows in front give the input a past.
        d = np.append(
            np.full(first - inputs.origin.d, np.nan), self._desired(first, self._received)
        )
        settings = self._local_settings(len(x), len(d))
        is_undecided = self._findings.response is None
        if is_undecided and inputs.group and len(inputs.group) == 1:
            inputs.group = None if needs_both(x, d, inputs.group[0], settings) else inputs.group
        x = inputs.own(x)
        result = clean(x, d, settings)
        self._findings.add(result, inputs.origin, stop)
        if result.response:
            inputs.found(_after_slips(result.response, result), self._received)

        output = bridge(result.output, np.isnan(result.output))
        output = output[first - inputs.origin.d :]
        output = output + self._offset_change(output[: done - first])
        steady_from = max([first, *(inputs.origin.d + s.row + s.gap for s in result.slips)])
        can_carry = steady_from < stop and result.algorithm in ("batch", "none")
        self._carried = self._carry(result, x, output, steady_from) if can_carry else None
        if (until := steady_from if self._carried else stop) > done:
            self._extend(output[done - first :], until)

    def _offset_change(self, again: Array) -> complex:
        """The difference between two windows' offsets, which would show as a step.

        `again` is the new window's output for the last rows that were answered.
        """
        shared = min(self._schedule.margin, len(again))
        if not shared:
            return 0.0
        apart = self.output.read(self.output.stop - shared, self.output.stop) - again[-shared:]
        return apart.mean().item() if abs(apart.mean()) > apart.std() else 0.0

    def _local_settings(self, inputs: int, rows: int) -> Settings:
        """The settings for a window. A given delay or initial input refers to the first row."""
        found, origin = self._findings.response, self.inputs.origin
        settings = replace(self._settings, before=None) if origin.x else self._settings
        if settings.delay is None:
            return settings
        drift_ppm = found.drift_ppm if found else settings.drift_ppm or 0.0
        slipped = sum(slip.size for slip in self._findings.slips if slip.row < origin.d)
        delay = settings.delay + slipped - origin.lag(drift_ppm)
        return replace(settings, delay=delay if -inputs < delay < rows else 0)

    def _carry(self, result: Cleaning, x: Array, output: Array, steady_from: int) -> Carried | None:
        """The window's filter, if it alone gives the end of the window's `output`."""
        response = result.response or Response(np.zeros((x.shape[1], 1)))
        stop, step, origin = self._received, self._schedule.step, self.inputs.origin.d
        first, start = stop - len(output), max(steady_from, stop - step)
        alone = self.inputs.filtered(_after_slips(response, result), start, stop)
        apart, noise = output[start - stop :] - alone, result.cleaned[start - stop :]
        if centred_deviation(apart) > _SAME_OUTPUT * centred_deviation(noise):
            return None

        # The running fit handles neither an input with an offset nor a given kernel.
        settings, has_level = self._settings, (np.abs(np.nanmean(x, 0)) > np.nanstd(x, 0) / 4).any()
        has_kernel = (settings.alpha, settings.lam, settings.beta) != (None, None, None)
        is_plain = result.response and not (own_warnings(result) or has_level or has_kernel)
        fit: RunningFit | HeldFit = HeldFit(response, len(output) // 2)
        if is_plain and RunningFit.suits(response, step):
            fit = RunningFit(response, step, settings)
        elif step > len(output) // 2:
            return None

        carried = Carried(fit, self.inputs, response.offset + centre(apart))
        for slip in result.slips:
            if not carried.learn(self._desired(first, origin + slip.row), first):
                return None
            carried.slip(slip.size)
            first = max(origin + slip.row + slip.gap, first)
        return carried if carried.learn(self._desired(first, stop), first) else None

    def _desired(self, start: int, stop: int) -> Array:
        return np.ascontiguousarray(self._d.read(start, stop)[:, self._column])

    def _extend(self, output: Array, stop: int) -> None:
        """Appends the output up to `stop`, with a cross-fade. Dropouts stay zero."""
        start, fade = self.output.stop, min(len(self._beyond), len(output))
        ramp = (np.arange(fade) + 0.5) / max(fade, 1)
        d = self._desired(start, start + len(output))
        output = output.astype(d.dtype, copy=False)
        output[:fade] += (1 - ramp) * (self._beyond[:fade] - output[:fade])
        self._beyond = output[stop - start :][: self._schedule.fade].copy()
        self.output.append(np.where(find_dropouts(d), 0, output)[: stop - start])


def _after_slips(response: Response, result: Cleaning) -> Response:
    return replace(response, delay=response.delay + sum(slip.size for slip in result.slips))
