"""The interface of every reader: named columns, a sample rate and blocks of samples."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol

from gmcc_cli.io.blocks import Block
from gmcc_cli.io.input_files import ByteStream
from gmcc_cli.signals import DataError, SettingError

if TYPE_CHECKING:
    from gmcc_cli.io.timeline import Timeline

MAX_COLUMNS = 1024
MAX_RATE_RATIO = 256

Role = Literal["signal", "time", "ramp", "text", "empty"]
"""What a column holds. A ramp is taken for time only because it rises steadily."""


class Column:
    """A column of a table or a channel of a recording."""

    def __init__(self, name: str = "", role: Role = "signal", aliases: Sequence[str] = ()) -> None:
        self.name = name
        self.role = role
        self.aliases = aliases
        self.is_complex = False
        self.matrix = ""
        """The name of the matrix that it is part of. That name selects all the matrix's columns."""
        self.example = ""
        """A cell of a text column, quoted in errors to show why it is not a signal."""


class Form(Protocol):
    """A table in which some columns are to be filled in anew."""

    head: bytes

    def filled(self, lines: Sequence[str], numbers: Sequence[str]) -> bytes:
        """Each line, with its comma-separated numbers in those columns."""


class Source(ABC):
    """An open file. Call `select`, and then `blocks` once."""

    is_audio = False
    has_header = False
    rate: float | None = None
    """The sample rate that the file states. A table's comes from its `timeline`."""
    named_rate: float | None = None
    """The rate in a variable such as `fs`. It is used only if nothing else gives one."""
    frames: int | None = None
    """The number of rows, where a header states it."""
    raw_type: str | None = None
    """The samples' type, if the file has no header."""
    metadata: Mapping[str, Any] | None = None
    """A SigMF recording's metadata."""
    timeline: "Timeline | None" = None
    time_names: Sequence[str] = ()
    ambiguity = ""
    """A warning that applies unless the file must hold both the input and the desired."""

    def __init__(self, stream: ByteStream, columns: list[Column]) -> None:
        self.stream = stream
        self.name = stream.name
        self.columns = columns
        self.selected: list[int] = []

    @property
    def share_read(self) -> float | None:
        return self.stream.share_read

    def sample_rate(self, given: float | None) -> float | None:
        """The rate to use, if the user has `given` this one."""
        timed = self.timeline.rate if self.timeline else None
        return self.rate or given or timed or self.named_rate

    def select(self, indexes: Sequence[int]) -> None:
        """Choose the columns to read, which settles the time column and the rate."""
        self.selected = list(indexes)

    def as_form(self, columns: Sequence[int]) -> Form:
        """The table as a form. From now on each `Block.text` is a whole line, to be filled in."""
        raise SettingError(f"{self.name} is not a text table, so leave out --keep-columns.")

    @abstractmethod
    def blocks(self) -> Iterator[Block]:
        """The selected columns as float64 or complex128, in new arrays."""


def check_width(count: int, name: str) -> None:
    if count > MAX_COLUMNS:
        raise DataError(
            f"{name} has {count:,} columns; the limit is {MAX_COLUMNS:,}. "
            "Save it with one row for each sample and only the columns you need."
        )


def checked_ratio(ratio: float, rates: str, warnings: list[str]) -> float:
    """The ratio to resample an input by, after a warning that starts with `rates`."""
    if not 1 / MAX_RATE_RATIO <= ratio <= MAX_RATE_RATIO:
        raise DataError(f"{rates}, too far apart to resample. If a table's is wrong, give --rate.")
    warnings.append(f"{rates}, so the input is resampled to match.")
    return ratio


def changed_format(name: str, where: str) -> DataError:
    return DataError(
        f"{name} changes its rate or its channels {where}. Convert it to one WAV with ffmpeg."
    )


def channels(count: int) -> list[Column]:
    if count == 2:
        return [Column(aliases=("left", "l")), Column(aliases=("right", "r"))]
    return [Column() for _ in range(count)]
