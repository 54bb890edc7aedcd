"""Runs `gmcc filter`'s signals through, whole or in one pass, and writes what was asked for."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import IO, TYPE_CHECKING

import numpy as np

from gmcc_cli.cleaning import NO_INPUT, Bank, Finisher, Finishing, Outcome, Tally, range_warnings
from gmcc_cli.core import Settings, slow_warnings
from gmcc_cli.fit import swap_warnings
from gmcc_cli.io import Pair, Rows, check_sink, open_sink, output_file
from gmcc_cli.report import terminal
from gmcc_cli.signals import Array, DataError, Progress, SettingError, columns, padded_slice, spans

if TYPE_CHECKING:
    from gmcc_cli.cleaning import Windows
    from gmcc_cli.saved import SavedModel


class Run:
    def __init__(
        self,
        pair: Pair,
        bank: Bank | None,
        warnings: list[str],
        settings: Settings,
        finishing: Finishing,
        inverted: "SavedModel | None",
    ) -> None:
        self._pair, self._warnings = pair, warnings
        self._settings, self._finishing = settings, finishing
        self._groups, self._input_names = bank.groups if bank else pair.groups, pair.input_names
        self._models = inverted.responses if inverted else []
        if inverted:
            self._groups = [(k,) for k in range(len(self._models))]
            self._input_names = pair.desired_names
        self._names = pair.desired_names or (bank.desired_names if bank else [])
        self._tallies = [Tally() for _ in self._groups]
        self._start_finishing(is_whole=False)
        warnings += slow_warnings()

    def open_output(
        self, stack: ExitStack, path: str | None, subtype: str | None, emit: list[str] | None
    ) -> None:
        pair = self._pair
        usual = "input" if self._models else "error" if pair.desired_names else "output"
        self._emit = emit or [usual]
        if not pair.desired_names and {"error", "desired"} & set(self._emit):
            raise SettingError("There is no desired signal, so --emit takes only output and input.")
        if not pair.desired_names and self._finishing.flags:
            raise SettingError(f"There is no desired signal, so leave out {self._finishing.flags}.")
        if not self._input_names and "input" in self._emit:
            raise SettingError("There is no input. --emit output gives the part that is removed.")
        headings = []
        for kind in self._emit:
            names = self._input_names if kind == "input" else self._names
            headings += [f"{name}_{kind}" for name in names] if len(names) > 1 else [kind]
        check_sink(path, subtype, pair, len(headings))
        file = stack.enter_context(output_file(path))
        sink = open_sink(file, path, pair, headings, subtype=subtype, warnings=self._warnings)
        self._sink = stack.enter_context(sink)

    def whole(self, progress: Progress) -> list[Outcome]:
        from gmcc_cli.cleaning import clean_each

        rows, settings = self._pair.read_all(), self._settings
        self._start_finishing(is_whole=True)
        try:
            results = clean_each(rows.x, rows.d, self._groups, settings, progress)
        except DataError as error:
            raise DataError(f"{self._pair.name}: {error}") from error
        outputs, outcomes = [done.output for done, _ in results], []
        for name, (done, both), tally in zip(self._names, results, self._tallies, strict=True):
            outcome = Outcome(name, settings, done.algorithm, done.response, tally, done.warnings)
            outcomes.append(
                outcome._replace(changes=done.changes, slips=done.slips, uses_both_channels=both)
            )
        x = padded_slice(rows.x, 0, len(rows.d))
        arrays = [*outputs, x, rows.d, *([] if rows.time is None else [rows.time])]
        for span in spans(len(rows.d)):
            progress("Writing", span.start / len(rows.d))
            self._write([array[span] for array in arrays])
        return self._finished(outcomes)

    def in_windows(self, windows: "Windows", progress: Progress) -> list[Outcome]:
        pair, settings = self._pair, self._settings
        self._start_finishing(is_whole=windows.has_whole_input)
        for x, d, time in self._reporting(pair.blocks(), progress):
            for arrays in windows.process(x, d, [x, d, *time]):
                self._write(arrays)
        for arrays in windows.finish(pair.surplus_input):
            self._write(arrays)
        named = zip(self._names, windows.channels, self._tallies, strict=True)
        return self._finished([own.outcome(name, settings, tally) for name, own, tally in named])

    def without_input(self, progress: Progress) -> list[Outcome]:
        """Runs only the finishing steps, from a filter output of zero."""
        pair, settings = self._pair, self._settings
        is_whole = settings.passes > 1 if settings.passes else not pair.is_stream
        blocks = [pair.read_all()] if is_whole and not pair.is_audio else pair.blocks()
        self._start_finishing(is_whole=is_whole)
        for x, d, time in self._reporting(blocks, progress):
            self._write([*np.zeros_like(d).T, x, d, *time])
        named = zip(self._names, self._tallies, strict=True)
        return self._finished([Outcome(n, settings, NO_INPUT, None, t, []) for n, t in named])

    def one_pass(
        self, bank: Bank, state_file: IO[bytes] | None, progress: Progress
    ) -> list[Outcome]:
        pair = self._pair
        for x, d, time in self._reporting(pair.blocks(), progress):
            if not pair.desired_names:
                d = np.zeros((len(x), len(self._groups)), x.dtype)
            self._write(bank.process(x, d, [x, d, *time]))
        if state_file is not None:
            from gmcc_cli.saved import write_state

            write_state(state_file, bank)
            if bank.rows_waiting:
                self._warnings.append(
                    f"The last {bank.rows_waiting:,} rows were waiting for later input, and were "
                    "cleaned without it. All rows after --resume match an unbroken run."
                )
        if bank.rows_waiting:
            self._write(bank.finish(pair.surplus_input))
        outcomes = []
        for name, stream, tally in zip(self._names, bank.streams, self._tallies, strict=True):
            response, settings = stream.response, stream.settings
            is_chosen = stream.algorithm != "model" and settings.delay is None
            warnings = swap_warnings(response.peak_lag) if response and is_chosen else []
            warnings += range_warnings(stream)
            outcomes.append(Outcome(name, settings, stream.algorithm, response, tally, warnings))
        return self._finished(outcomes)

    def _reporting(
        self, blocks: Iterable[Rows], progress: Progress
    ) -> Iterator[tuple[Array, Array, list[Array]]]:
        """Yields each block's x, d and time column, if any, then shows progress and warnings."""
        for x, d, time, _ in blocks:
            yield x, d, [] if time is None else [time]
            progress("Filtering", self._pair.share_read)
            terminal.warn(self._warnings)  # A stream may never end.
            self._warnings.clear()

    def _start_finishing(self, *, is_whole: bool) -> None:
        """Builds the finisher. It is rebuilt once a table is read whole, which settles the rate."""
        pair, asked = self._pair, self._finishing
        finisher = Finisher(
            asked,
            len(self._groups),
            pair.rate,
            is_whole=is_whole,
            is_audio=pair.is_audio,
            settings=self._settings,
            models=self._models,
        )
        self._finisher = finisher if asked.flags else None

    def _finished(self, outcomes: list[Outcome]) -> list[Outcome]:
        if self._finisher is None:
            return outcomes
        if last := self._finisher.finish():
            self._send(last)
        done = zip(outcomes, self._finisher.finished, strict=True)
        return [outcome._replace(finished=finished) for outcome, finished in done]

    def _write(self, arrays: list[Array]) -> None:
        """Finishes and writes `arrays`: each output, then x, d, and the time if there is one."""
        self._send(self._finisher.process(arrays) if self._finisher else arrays)

    def _send(self, arrays: list[Array]) -> None:
        count = len(self._groups)
        outputs, (x, d, *time) = arrays[:count], arrays[count:]
        if not len(x):
            return
        errors = []
        for k, (group, tally) in enumerate(zip(self._groups, self._tallies, strict=True)):
            inputs = columns(x, group)
            if np.isnan(inputs).any():
                outputs[k] = np.where(np.isnan(inputs).any(1), np.nan, outputs[k])
            errors.append(d[:, k] - outputs[k])
            tally.add(inputs, d[:, k], errors[k])
        kinds = {"error": errors, "output": outputs, "input": list(x.T), "desired": list(d.T)}
        chosen = [signal for kind in self._emit for signal in kinds[kind]]
        values = np.column_stack(chosen) if len(chosen) > 1 else chosen[0][:, None]
        self._sink.write(values, time[0] if time else None)
