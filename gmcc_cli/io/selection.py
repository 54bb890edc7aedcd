"""Which columns or channels are the input, and which the desired."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from gmcc_cli.io.source import Source
from gmcc_cli.signals import DataError, SettingError

Signal = tuple[int, ...]
"""The index of one column, or those of an I and a Q column."""

_MOST_LISTED = 40
_HALVES = [("i", "q"), ("re", "im"), ("real", "imag"), ("real", "imaginary")]


class Expected(NamedTuple):
    """The signals that a saved filter was made for. A fixed filter needs no desired."""

    inputs: Sequence[str]
    desired: Sequence[str]
    may_lack_desired: bool


def signal_name(source: Source, signal: Signal, *, with_file: bool) -> str:
    """A signal's name: its header, or its position, or the file's stem if it is the only one."""
    names = [source.columns[index].name for index in signal]
    if all(names):
        return "+".join(names)
    if all(index in signal for index in _signal_columns(source)):
        return source.stream.stem
    word = "channel" if source.is_audio else "column"
    position = "+".join(str(index + 1) for index in signal)
    return f"{source.stream.stem} {word} {position}" if with_file else f"{word} {position}"


def choose(source: Source, wanted: str | None, option: str, iq: bool) -> list[Signal]:
    """The signals that an option names; without it, all of them."""
    if wanted is not None:
        return _as_signals(source, _find_all(source, wanted, option), iq)
    if not (indexes := _signal_columns(source)):
        raise DataError(f"{source.name} holds no signal. {_listing(source)}")
    return _as_signals(source, indexes, iq, complete=False)


def choose_both(
    source: Source,
    input_columns: str | None,
    desired_columns: str | None,
    iq: bool,
    expected: Expected | None,
) -> tuple[list[Signal], list[Signal]]:
    """The inputs and the desired signals of a lone file."""
    inputs = [] if input_columns is None else choose(source, input_columns, "-x", iq)
    desired = [] if desired_columns is None else choose(source, desired_columns, "-d", iq)
    if expected:
        inputs = inputs or saved_signals(source, expected.inputs, desired)
        desired = desired or saved_signals(source, expected.desired, inputs)
    if inputs and desired:
        return inputs, desired
    taken = {index for signal in inputs + desired for index in signal}
    free = [index for index in _signal_columns(source) if index not in taken]
    rest = _as_signals(source, free, iq, complete=False)
    if expected and expected.may_lack_desired and not desired:
        if inputs and len(rest) != 1:
            return inputs, []
        if not inputs and len(rest) == len(expected.inputs):
            return rest, []
    needed = 1 if taken else 2
    ramps = [i for i, column in enumerate(source.columns) if column.role == "ramp"]
    if len(rest) == needed - 1 and len(ramps) == 1 and ramps[0] not in taken and not iq:
        rest = sorted([(ramps[0],), *rest])
        source.stream.warnings.append(
            f"Column {ramps[0] + 1} of {source.name} rises steadily, like time, but is taken as a "
            "signal because there is no other. Name both with -x and -d to confirm."
        )
    if len(rest) == needed:
        return inputs or rest[:1], desired or rest[-1:]
    if len(rest) < needed:
        raise DataError(
            f"{source.name} does not hold both an input and a desired signal. {_listing(source)} "
            "Give a second file, or name the two with -x and -d. With one signal, gmcc filter can "
            "remove clicks (--despike) or mains hum (--hum 50 or 60), separate tones from the rest "
            "(--predict LAG), or undo a saved system (--model FILE --invert)."
        )
    first, second = (_option_value(source, signal) for signal in rest[:2])
    x, d = input_columns or first, desired_columns or (first if input_columns else second)
    raise SettingError(
        f"{source.name} holds more than two signals. {_listing(source)} "
        f"Name the input and the desired, as in: -x {_quoted(x)} -d {_quoted(d)}"
    )


def holds_one_pair(source: Source, desired_columns: str | None, iq: bool) -> bool:
    """Whether just one signal is left to be the input."""
    desired = set(choose(source, desired_columns, "-d", iq)) if desired_columns else set()
    return len(set(choose(source, None, "-d", iq)) - desired) == (1 if desired else 2)


def iq_warning(source: Source) -> str | None:
    """A warning if two columns in use are named as the halves of one complex signal."""
    for first, second in pairwise(source.columns[index].name for index in sorted(source.selected)):
        for real, imaginary in _HALVES:
            word = rf"(?i)(?<![a-z]){real}(?![a-z])|(?<=x){real}$"
            twin = re.sub(word, imaginary, first)
            if twin != first and twin.casefold() == second.casefold():
                return (
                    f"The columns {first} and {second} of {source.name} look like I and Q, but are "
                    "taken as two real signals. If they are one complex signal, give --iq."
                )
    return None


def saved_signals(source: Source, names: Sequence[str], taken: list[Signal]) -> list[Signal]:
    """The signals with a saved filter's `names`, if the file has them all and none is `taken`."""
    signals = []
    for name in names:
        parts = [name] if _named(source, name) else name.split("+", 1)
        matches = [_named(source, part) for part in parts]
        if any(len(indexes) != 1 for indexes in matches):
            return []
        signals.append(tuple(indexes[0] for indexes in matches))
    return [] if set(signals) & set(taken) else signals


def _signal_columns(source: Source) -> list[int]:
    return [index for index, column in enumerate(source.columns) if column.role == "signal"]


def _find_all(source: Source, wanted: str, option: str) -> list[int]:
    parts = [wanted] if _named(source, wanted) else re.split(r",(?!(?::|\d+)\))", wanted)
    indexes = []
    for part in map(str.strip, parts):
        matrix = [i for i in _signal_columns(source) if part and source.columns[i].matrix == part]
        indexes += matrix or [_find(source, part, option)]
    if len(set(indexes)) < len(indexes):
        raise SettingError(f"{option} {wanted} names a column twice. Name each once.")
    return indexes


def _find(source: Source, wanted: str, option: str) -> int:
    matches = _named(source, wanted)
    if len(matches) == 1:
        return matches[0]
    if matches:
        positions = " and ".join(str(index + 1) for index in matches)
        raise SettingError(
            f"{option}: columns {positions} of {source.name} are all called {wanted!r}. "
            "Give the position of the one you mean."
        )
    if wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= len(source.columns):
        return int(wanted) - 1
    raise SettingError(f"{option}: {source.name} has no {wanted!r}. {_listing(source)}")


def _named(source: Source, wanted: str) -> list[int]:
    """The columns with exactly this name; failing that in any case; failing that by an alias."""
    wanted = wanted.strip()
    folded = wanted.casefold()
    columns = list(enumerate(source.columns)) if wanted else []
    return (
        [i for i, column in columns if column.name == wanted]
        or [i for i, column in columns if column.name.casefold() == folded]
        or [i for i, column in columns if folded in map(str.casefold, column.aliases)]
    )


def _as_signals(
    source: Source, indexes: Sequence[int], iq: bool, *, complete: bool = True
) -> list[Signal]:
    """Pairs the real columns under --iq. With `complete`, a lone I takes the column after it."""
    real = [index for index in indexes if iq and not source.columns[index].is_complex]
    if len(real) == 1 and complete and real[0] + 1 in _signal_columns(source):
        real.append(real[0] + 1)
    if len(real) % 2:
        raise DataError(
            f"--iq needs columns in pairs of I and Q, but {source.name} gives {len(real)}. "
            f"{_listing(source)} Name the pairs, as in: -x 1,2 -d 3,4"
        )
    quadrature = dict(zip(real[::2], real[1::2], strict=True))
    return [
        (index, quadrature[index]) if index in quadrature else (index,)
        for index in indexes
        if index not in quadrature.values()
    ]


def _listing(source: Source) -> str:
    entries = []
    for position, column in enumerate(source.columns[:_MOST_LISTED], 1):
        example = f", such as {column.example[:20]!r}" * bool(column.example)
        role = {"signal": "", "ramp": "(time)"}.get(column.role, f"({column.role}{example})")
        entries.append(" ".join(filter(None, [str(position), column.name[:60], role])))
    if len(source.columns) > _MOST_LISTED:
        entries.append(f"and so on to {len(source.columns)}")
    return f"Its {'channels' if source.is_audio else 'columns'} are: {', '.join(entries)}."


def _option_value(source: Source, signal: Signal) -> str:
    """How to ask for the signal on the command line."""
    names = [source.columns[index].name for index in signal]
    return ",".join(
        name if _named(source, name) == [index] and "," not in name else str(index + 1)
        for index, name in zip(signal, names, strict=True)
    )


def _quoted(text: str) -> str:
    import shlex

    return shlex.quote(text)
