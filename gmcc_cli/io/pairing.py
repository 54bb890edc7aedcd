"""An input and a desired signal, from one file or two, paired row by row."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from gmcc_cli.io.blocks import Block, Rows
from gmcc_cli.io.formats import open_sources
from gmcc_cli.io.selection import (
    Expected,
    choose,
    choose_both,
    holds_one_pair,
    iq_warning,
    saved_signals,
    signal_name,
)
from gmcc_cli.io.signal_reader import Signals
from gmcc_cli.io.source import Form, Source
from gmcc_cli.io.two_files import TwoFiles
from gmcc_cli.signals import (
    MOST_IN_MEMORY,
    Array,
    DataError,
    Pile,
    Progress,
    SettingError,
    rate_text,
    unwatched,
)

_MOST_BYTES_PRELOADED = 1 << 24
"""A smaller table is read whole for a saved filter, so that uneven rows get the filter's step."""


class Pair:
    """The signals to work on. Read them once, with `blocks`, `read_all` or `sides`."""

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
        needs_input: bool | None,
        keep_columns: bool,
    ) -> None:
        first, last = sources[0], sources[-1]
        two_files = first is not last
        if needs_input is None:
            needs_input = two_files or holds_one_pair(first, desired_columns, iq)
        if two_files:
            inputs = choose(first, input_columns, "-x", iq)
            desired = choose(last, desired_columns, "-d", iq)
            self._files = [Signals(first, inputs, len(inputs)), Signals(last, desired)]
        elif input_columns is None and not needs_input:
            names = expected.desired if expected and desired_columns is None else []
            inputs = []
            desired = saved_signals(first, names, []) or choose(first, desired_columns, "-d", iq)
            self._files = [Signals(first, desired)]
        else:
            inputs, desired = choose_both(first, input_columns, desired_columns, iq, expected)
            self._files = [Signals(first, inputs + desired, len(inputs))]
        if two_files or not (inputs and desired):
            warnings.extend(source.ambiguity for source in sources if source.ambiguity)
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
        self.raw_type = last.raw_type
        self.metadata = last.metadata
        self.form: Form | None = None
        """The desired's own table, if the output is to be that."""
        if keep_columns:
            if not desired:
                raise SettingError("There is no desired signal to replace: drop --keep-columns.")
            self.form = last.as_form([index for signal in desired for index in signal])
            if self.is_complex and len({len(signal) for signal in desired}) > 1:
                raise SettingError(
                    "--keep-columns needs the desired signals all in I and Q, or none."
                )
            self.is_iq = len(desired[0]) > 1
        if not iq:
            warnings.extend(filter(None, (iq_warning(f.source) for f in self._files)))
        self.rows = last.frames
        """The desired's length, where a header states it."""
        self._empty = np.zeros((0, len(inputs)), complex if self.is_complex else float)
        self._given_rate = rate
        self._two = (
            TwoFiles(self._files[0], self._files[1], self._empty, rate) if two_files else None
        )
        is_backwards = bool(last.timeline and last.timeline.is_backwards)
        self.is_backwards = self._two.is_backwards if self._two else is_backwards
        """Whether the rows are given out in the reverse of the file's order."""
        for source in sources:
            if source.timeline and source.timeline.is_backwards and not source.timeline.is_absolute:
                warnings.append(
                    f"The time in {source.name} runs backwards, so its last row is taken first."
                )
        if rate and first.rate and last.rate and last.rate != rate:
            warnings.append(
                f"--rate is ignored: {last.name} states its own, {rate_text(last.rate)}."
            )
        self.warns_of_constant_input = bool(desired) and expected is None
        """Whether to warn. It is off for a saved filter, or if the earlier level is given."""
        self.least_delay = 0
        """The filters' least delay, if known. A negative one needs more `surplus_input`."""
        self._started = False

    @property
    def rate(self) -> float | None:
        """The desired's sample rate. `read_all` may change it, if a table's step changes."""
        return self._two.rate if self._two else self._files[0].source.sample_rate(self._given_rate)

    @property
    def surplus_input(self) -> Array:
        """The input's first rows beyond the desired's end, once `blocks` has ended."""
        return self._two.surplus if self._two else self._empty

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
        if rate and not (self.is_stream or self._given_rate or self._started):
            for file in self._files:
                if (file.source.stream.size or 0) < _MOST_BYTES_PRELOADED:
                    file.load(self.is_complex, not self._two or self._two.fills_gaps, 1 / rate)
        if rate and self.rate and not math.isclose(rate, self.rate, rel_tol=1e-3):
            raise DataError(
                f"{path} is for {rate_text(rate)}, and the data is at {rate_text(self.rate)}. "
                "Resample the data, or fit a new filter at this rate."
            )

    def blocks(self) -> Iterator[Rows]:
        """Yields the rows as they arrive: one for each of the desired's, absent ones included."""
        return self._blocks(whole=False)

    def read_all(self, progress: Progress = unwatched, *, may_use_disk: bool = False) -> Rows:
        """All of the input and all of the desired, whichever is longer."""
        most = MOST_IN_MEMORY if may_use_disk else math.inf
        x = Pile(self._empty, most)
        d = Pile(np.zeros((0, len(self.desired_names)), self._empty.dtype), most)
        times, overlap = [], 0
        for rows in self._blocks(whole=True):
            progress("Reading", self.share_read)
            x.add(rows.x[: rows.overlap])
            d.add(rows.d)
            overlap += rows.overlap
            if rows.time is not None:
                times.append(rows.time)
        if self._two:
            x.add(self._two.surplus)
            self._two.surplus = self._empty
        return Rows(x.array(), d.array(), np.concatenate(times) if times else None, overlap)

    def sides(self) -> tuple[Iterator[Array], Iterator[tuple[Array, Array | None]]] | None:
        """The input's blocks, and the desired's with their `Rows.time`, each at its own pace.

        None where they go together: in one file, or paired by their dates.
        """
        if not self._two or self._two.is_dated:
            return None
        self._start()
        x, d = self._two.sides(whole=False)
        return x, self._desired_side(d)

    def _desired_side(self, blocks: Iterator[Block]) -> Iterator[tuple[Array, Array | None]]:
        yield from ((block.values, block.text) for block in blocks)
        self._warn_at_end()

    def _warn_at_end(self) -> None:
        for file in self._files:
            file.warn_of_missing()
        if self.warns_of_constant_input:
            self._files[0].warn_of_constant(self.input_names)

    def _start(self) -> None:
        if self._started:
            raise RuntimeError("A pair is read once. Open it again for another pass.")
        self._started = True

    def _blocks(self, *, whole: bool) -> Iterator[Rows]:
        self._start()
        if self._two:
            yield from self._two.rows(max(-self.least_delay, 0), whole=whole)
        else:
            file, count = self._files[0], len(self.input_names)
            for block in file.in_order(
                self.is_complex, whole=whole, fills_gaps=not self._given_rate
            ):
                x, d = (np.ascontiguousarray(part) for part in np.hsplit(block.values, [count]))
                yield Rows(x, d, block.text, len(x))
        self._warn_at_end()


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
    needs_input: bool | None = True,
    keep_columns: bool = False,
    raw: str | None = None,
    channels: int | None = None,
) -> Iterator[Pair]:
    """Open one file that holds both signals, or a file for each. "-" is standard input.

    From a lone file, the `expected` signals are taken where no columns are named. Unless it
    `needs_input`, all its signals are desired ones; None means only if it holds just a pair.
    """
    if input_path == desired_path == "-":
        raise SettingError("Standard input can be only one of the two files. Give `-` once.")
    paths = [input_path] if desired_path is None else [input_path, desired_path]
    with ExitStack() as stack:
        yield Pair(
            open_sources(paths, stack, warnings, raw, channels),
            input_columns=input_columns,
            desired_columns=desired_columns,
            iq=iq,
            rate=rate,
            warnings=warnings,
            expected=expected,
            needs_input=needs_input,
            keep_columns=keep_columns,
        )
