"""The chosen signals of one file, as blocks in which NaN marks a missing sample."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING

import numpy as np

from gmcc_cli.io.blocks import Block
from gmcc_cli.io.formats import open_sources
from gmcc_cli.io.selection import Signal, choose
from gmcc_cli.io.source import Source
from gmcc_cli.signals import Array, DataError, Pile, SettingError

if TYPE_CHECKING:
    from gmcc_cli.io.placing import Placer

_MARKERS = (9.9e37, 9.91e37)
"""What SCPI instruments write for an overload, and for no reading."""


class Signals:
    """The chosen signals of a source, of which the first `inputs` are inputs."""

    def __init__(self, source: Source, signals: Sequence[Signal], inputs: int = 0) -> None:
        self.source, self._inputs = source, inputs
        self._whole: list[Block] = []
        self._signals = signals
        source.select(list(dict.fromkeys(index for signal in signals for index in signal)))
        self.is_complex = any(len(s) == 2 or source.columns[s[0]].is_complex for s in signals)
        self._missing = 0
        self._first_missing = 0
        self._constant = dict.fromkeys(range(len(signals)), np.zeros(0))
        """The signals that have not changed yet, each with its first two values."""

    def blocks(self, as_complex: bool) -> Iterator[Block]:
        """Blocks of shape (rows, signals), none of them empty."""
        places = [[self.source.selected.index(i) for i in signal] for signal in self._signals]
        is_plain = places == [[place] for place in range(len(places))]
        rows = 0
        for block in self.source.blocks():
            values = block.values
            if not len(values):
                continue
            if not is_plain:
                values = np.column_stack([_joined(values, place) for place in places])
            if as_complex:
                values = values.astype(complex, copy=False)
            if (present := _present(values)) is not None and not present.all():
                values[~present] = np.nan
                if not self._missing:
                    self._first_missing = rows + int(present.all(axis=1).argmin()) + 1
                self._missing += present.size - int(np.count_nonzero(present))
            self._note_changes(values)
            rows += len(values)
            yield block._replace(values=values)
        if not rows:
            raise DataError(f"{self.source.name} holds no samples.")

    def in_order(self, as_complex: bool, *, whole: bool, fills_gaps: bool) -> Iterator[Block]:
        """The blocks on an even time grid, if the rows have times. `whole` settles the rate."""
        if (timeline := self.source.timeline) is None:
            return self.blocks(as_complex)
        if whole or timeline.is_backwards:
            self.load(as_complex, fills_gaps)
        if self._whole:
            return iter([self._whole.pop()])
        return self._placer(fills_gaps).one_pass(self.blocks(as_complex))

    def load(self, as_complex: bool, fills_gaps: bool, step: float | None = None) -> None:
        """Read a timed table whole. If its times are uneven, its grid has this `step`."""
        if self.source.timeline and not self._whole:
            blocks = self.blocks(as_complex)
            self._whole = [self._placer(fills_gaps).whole(blocks, self._inputs, step)]

    def _placer(self, fills_gaps: bool) -> "Placer":
        from gmcc_cli.io.placing import Placer

        source = self.source
        assert source.timeline
        return Placer(source.timeline, source.name, source.stream.warnings, fills_gaps)

    def warn_of_missing(self) -> None:
        if self._missing:
            count = f"{self._missing:,} missing sample{'s' * (self._missing > 1)}"
            self.source.stream.warnings.append(
                f"{self.source.name} has {count} (empty, NaN or out of range), first at "
                f"sample {self._first_missing:,}. A gap keeps its place in time and is not learned "
                "from."
            )

    def warn_of_constant(self, names: Sequence[str]) -> None:
        """Warn of each input that never changed. The inputs have these names."""
        self.source.stream.warnings += [
            f"The input {names[k]} never changes: it is {seen[0]:.6g} throughout. A filter can "
            "only be learned from changes, so record some, or check the columns. If it was "
            "stepped as the log began, give its earlier level with --before."
            for k, seen in self._constant.items()
            if k < len(names) and len(seen) > 1
        ]

    def _note_changes(self, values: Array) -> None:
        for k, seen in list(self._constant.items()):
            seen = np.append(seen, values[~np.isnan(values[:, k]), k])
            self._constant[k] = seen[:2].copy()
            if (seen != seen[:1]).any():
                del self._constant[k]


def _present(values: Array) -> Array | None:
    """Marks the samples that are measurements, or None if a quick test shows all are."""
    if np.vdot(values, values).real < 1e70:
        return None
    sizes = np.abs(values)
    is_marker = np.any([np.abs(sizes - marker) < 1e-6 * marker for marker in _MARKERS], axis=0)
    return np.asarray(np.isfinite(values) & ~is_marker)


def _joined(values: Array, place: list[int]) -> Array:
    if len(place) == 1:
        return values[:, place[0]]
    return np.ascontiguousarray(values.real[:, place]).view(complex)[:, 0]


def read_signal(
    path: str, column: str | None, *, warnings: list[str], most: int | None = None
) -> Array:
    """The one signal in a file, or the one that `column` names, with NaN where it is missing.

    Reading stops once there are more than `most` samples.
    """
    with ExitStack() as stack:
        (source,) = open_sources([path], stack, warnings)
        chosen = choose(source, column, "column", iq=False)
        if len(chosen) > 1:
            raise SettingError(f"{source.name} holds {len(chosen)} signals. Name one column.")
        if source.ambiguity:
            warnings.append(source.ambiguity)
        signals = Signals(source, chosen)
        empty = np.zeros((0, 1), complex if signals.is_complex else float)
        pile = Pile(empty)
        for block in signals.blocks(signals.is_complex):
            pile.add(block.values)
            if most is not None and pile.rows > most:
                break
        signals.warn_of_missing()
        return pile.array()[:, 0]
