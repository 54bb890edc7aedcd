"""An input and a desired signal, from one file or two, row beside row."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import numpy as np

from gmcc_cli.io.formats import open_source
from gmcc_cli.io.input_files import open_stream
from gmcc_cli.io.selection import Expected, choose, choose_both, signal_name
from gmcc_cli.io.signal_reader import Pile, Signals, read_signal
from gmcc_cli.io.source import Source
from gmcc_cli.signals.arrays import Array, padded_slice
from gmcc_cli.signals.errors import DataError, SettingError

__all__ = ["Pair", "Rows", "open_pair", "read_signal"]

MAX_SURPLUS = 1 << 16
"""How far one pass reads the input beyond the desired's end: a filter looks no further ahead."""
MAX_PIPED_SURPLUS = 1 << 24
"""The same for `read_all`, if the input is a pipe, which may never end."""
MAX_RATE_RATIO = 256


class Rows(NamedTuple):
    """Consecutive samples. NaN marks a missing one."""

    x: Array
    """Shape (n, inputs); 0 past the input's end. From `read_all`, it has its own length."""
    d: Array
    """Shape (n, desired signals)."""
    time: Array | None
    """The text of the time column, shape (n,), for `Sink.write`."""
    overlap: int
    """How many of the rows have real input."""


class Pair:
    """The signals to work on. Read them once, with `blocks` or `read_all`."""

    def __init__(
        self,
        sources: list[Source],
        *,
        input_columns: str | None,
        desired_columns: str | None,
        iq: bool,
        rate: float | None,
        warnings: list[str],
        expected: Expected | None,
    ) -> None:
        first, last = sources[0], sources[-1]
        two_files = first is not last
        if two_files:
            inputs = choose(first, input_columns, "-x", iq)
            desired = choose(last, desired_columns, "-d", iq)
            self._files = [Signals(first, inputs), Signals(last, desired)]
        else:
            inputs, desired = choose_both(first, input_columns, desired_columns, iq, expected)
            self._files = [Signals(first, inputs + desired)]
        if two_files or not desired:
            warnings.extend(source.doubt for source in sources if source.doubt)
        self.input_names = [signal_name(first, s, with_file=two_files) for s in inputs]
        self.desired_names = [signal_name(last, s, with_file=two_files) for s in desired]

        pairwise = two_files and input_columns is None and len(inputs) == len(desired)
        self.groups = [(k,) if pairwise else tuple(range(len(inputs))) for k in range(len(desired))]
        """For each desired signal, the inputs that explain it."""
        same_file = not two_files or first.stream.identity == last.stream.identity
        if same_file and any(desired[k] == inputs[i] for k, g in enumerate(self.groups) for i in g):
            what = "file" if two_files else "column"
            warnings.append(
                f"The input and the desired are the same {what} ({first.name}), so the filter "
                "will only copy it and leave nothing. Check the arguments."
            )

        self.name = " and ".join(source.name for source in sources)
        self.is_audio = last.is_audio
        self.is_complex = any(file.is_complex for file in self._files)
        self.is_stream = any(source.stream.is_pipe for source in sources)
        self.is_iq = iq or any(len(signal) > 1 for signal in inputs + desired)
        self.has_header = last.has_header
        self.time_names = last.time_names
        self.rate, self._ratio = _settle_rates(first, last, rate, warnings)
        self._empty = np.zeros((0, len(inputs)), complex if self.is_complex else float)
        self.surplus_input: Array = self._empty
        """Once `blocks` ends: the input's first rows beyond the desired's end."""
        self._warnings = warnings
        self._started = False

    @property
    def share_read(self) -> float | None:
        return self._files[-1].source.share_read

    def check_fits(self, path: str, inputs: int, outputs: int, rate: float | None) -> None:
        """Refuse a saved filter that is for other numbers of signals, or for another rate."""
        has_inputs, has_desired = len(self.input_names), len(self.desired_names)
        if has_inputs != inputs or has_desired not in (0, outputs):
            raise DataError(
                f"{path} has {inputs} input(s) and {outputs} output(s), but the data has "
                f"{has_inputs} and {has_desired}. Choose them with -x and -d."
            )
        if rate and self.rate and not math.isclose(rate, self.rate, rel_tol=1e-3):
            raise DataError(
                f"{path} is for {rate:g} Hz, and the data is at {self.rate:g} Hz. "
                "Resample the data, or start afresh at this rate."
            )

    def blocks(self) -> Iterator[Rows]:
        """One row for each of the desired's, as soon as it has arrived."""
        return self._blocks(MAX_SURPLUS)

    def _blocks(self, most_surplus: float) -> Iterator[Rows]:
        if self._started:
            raise RuntimeError("A pair is read once. Open it again for another pass.")
        self._started = True
        if len(self._files) == 2:
            yield from self._zipped(self._files[0], self._files[1], most_surplus)
        else:
            count = len(self.input_names)
            for values, time in self._files[0].blocks(self.is_complex):
                x, d = (np.ascontiguousarray(part) for part in np.hsplit(values, [count]))
                yield Rows(x, d, time, len(values))
        for file in self._files:
            file.warn_of_missing()

    def read_all(self) -> Rows:
        """All of the input and all of the desired, whichever is longer."""
        x = Pile(self._empty)
        d = Pile(np.zeros((0, len(self.desired_names)), self._empty.dtype))
        times, overlap = [], 0
        is_piped = self._files[0].source.stream.is_pipe
        for rows in self._blocks(MAX_PIPED_SURPLUS if is_piped else math.inf):
            x.add(rows.x[: rows.overlap])
            d.add(rows.d)
            overlap += rows.overlap
            if rows.time is not None:
                times.append(rows.time)
        x.add(self.surplus_input)
        self.surplus_input = self._empty
        return Rows(x.array(), d.array(), np.concatenate(times) if times else None, overlap)

    def _zipped(self, inputs: Signals, desired: Signals, most_surplus: float) -> Iterator[Rows]:
        supply: Iterator[Array] = (values for values, _ in inputs.blocks(self.is_complex))
        if self._ratio != 1:
            from gmcc_cli.signals.resampling import resampled

            supply = filter(len, resampled(supply, self._ratio, self._empty))
        x = self._empty
        length = overlap = 0
        for d, time in desired.blocks(self.is_complex):
            while len(d):
                if not len(x):
                    x = next(supply, self._empty)
                count = min(len(x), len(d)) or len(d)
                real = min(len(x), count)
                now, time = (None, None) if time is None else (time[:count], time[count:])
                yield Rows(padded_slice(x, 0, count), d[:count], now, real)
                x, d = x[count:], d[count:]
                length += count
                overlap += real

        surplus = Pile(self._empty, [x])
        while surplus.rows <= most_surplus and len(x := next(supply, self._empty)):
            surplus.add(x)
        self.surplus_input = surplus.array()[: int(min(most_surplus, surplus.rows))]
        # Resampling rounds the length.
        slack = 0 if self._ratio == 1 else np.ceil(self._ratio)
        if max(surplus.rows, length - overlap) > slack:
            count_text = f"{overlap + len(self.surplus_input):,}"
            self._warnings.append(
                f"The lengths differ: {inputs.source.name} has "
                f"{'over ' * (surplus.rows > most_surplus)}{count_text} samples and "
                f"{desired.source.name} has {length:,}. Lags count from the start of each."
            )


def _settle_rates(
    first: Source, last: Source, given: float | None, warnings: list[str]
) -> tuple[float | None, float]:
    """The desired's sample rate, and its ratio to the input's."""
    if given and first.is_audio and last.is_audio and given != last.rate:
        warnings.append(f"--rate is ignored: {last.name} states its own, {last.rate:g} Hz.")
    input_rate, rate = (s.rate if s.is_audio else given or s.rate for s in (first, last))
    if input_rate is None or rate is None:
        return rate or input_rate, 1.0
    if first.start_time is not None and last.start_time is not None:
        offset = last.start_time - first.start_time
        if abs(offset) * rate > 1:
            warnings.append(
                f"The time columns of {first.name} and {last.name} start {abs(offset):g} s apart. "
                "Rows are paired by position, so the delay found includes that."
            )
    ratio = rate / input_rate
    if abs(ratio - 1) <= sum(s.rate_tolerance for s in (first, last) if not given):
        return input_rate if first.is_audio else rate, 1.0
    rates = f"{first.name} is at {input_rate:.10g} Hz and {last.name} at {rate:.10g} Hz"
    if not 1 / MAX_RATE_RATIO <= ratio <= MAX_RATE_RATIO:
        raise DataError(f"{rates}, too far apart to resample. If a table's is wrong, give --rate.")
    warnings.append(f"{rates}, so the input is resampled to match.")
    return rate, ratio


@contextmanager
def open_pair(
    input_path: str,
    desired_path: str | None,
    *,
    input_columns: str | None = None,
    desired_columns: str | None = None,
    iq: bool = False,
    rate: float | None = None,
    warnings: list[str],
    expected: Expected | None = None,
) -> Iterator[Pair]:
    """Open one file that holds both signals, or a file for each. "-" is standard input.

    From a lone file, the `expected` signals are taken where no columns are named.
    """
    if input_path == desired_path == "-":
        raise SettingError("Standard input can be only one of the two files. Give `-` once.")
    paths = [input_path] if desired_path is None else [input_path, desired_path]
    with ExitStack() as stack:
        # One program may feed two named pipes, and write to neither until both are open.
        streams = [stack.enter_context(open_stream(path, warnings)) for path in paths]
        yield Pair(
            [open_source(stream, stack) for stream in streams],
            input_columns=input_columns,
            desired_columns=desired_columns,
            iq=iq,
            rate=rate,
            warnings=warnings,
            expected=expected,
        )
