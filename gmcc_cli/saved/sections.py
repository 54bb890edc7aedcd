"""Typed look-ups in nested settings, with errors that name the file and the key."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from os import PathLike, fspath
from typing import Any, NoReturn

from gmcc_cli.signals import SettingError

Range = tuple[float, float]
POSITIVE, NOT_NEGATIVE = (1e-100, 1e100), (0, 1e100)


def as_plain(content: Any) -> Any:
    """A Python caller's mappings, sequences, NumPy values and paths, in the types of YAML."""
    if isinstance(content, Mapping):
        return {key: as_plain(value) for key, value in content.items()}
    if isinstance(content, list | tuple | range):
        return [as_plain(item) for item in content]
    if isinstance(content, PathLike):
        return fspath(content)
    return content.tolist() if hasattr(content, "tolist") else content


@dataclass(frozen=True)
class Value:
    """Something read from `file`, and the path of keys that leads to it. None is absent."""

    content: Any
    file: str
    path: str = ""
    overrides: dict[str, "Value"] = field(default_factory=dict)
    """Keys whose values come from elsewhere in the file, and keep their own paths."""

    def __bool__(self) -> bool:
        return self.content is not None

    def __getitem__(self, key: str) -> "Value":
        if key in self.overrides:
            return self.overrides[key]
        content = self.content.get(key) if isinstance(self.content, dict) else None
        return Value(content, self.file, f"{self.path}.{key}".lstrip("."))

    def fail(self, problem: str) -> NoReturn:
        raise SettingError(f"{self.file}: {self.path} {problem}.")

    def refuse(self, wanted: str) -> NoReturn:
        if not self:
            self.fail(f"is missing; give {wanted}")
        self.fail(f"must be {wanted}, not {self.content!r:.40}")

    def overridden(self, key: str, value: "Value") -> "Value":
        return replace(self, overrides=self.overrides | {key: value})

    def without(self, key: str) -> "Value":
        return self.overridden(key, replace(self[key], content=None))

    def only_one(self, *keys: str) -> None:
        given = [key for key in keys if self[key]]
        if len(given) > 1:
            self[given[1]].fail(f"cannot be combined with {given[0]}; give only one")

    def mapping(self, keys: tuple[str, ...], *, shorthand: str | None = None) -> "Value":
        """Checks for unknown keys. A bare word or function stands for `{shorthand: word}`."""
        if shorthand and (isinstance(self.content, str) or callable(self.content)):
            return replace(self, content={}).overridden(shorthand, self)
        if self and not isinstance(self.content, dict):
            self.refuse(f"a mapping with keys from {', '.join(keys)}")
        for key in self.content or ():
            if key not in keys:
                close = get_close_matches(str(key), keys, 1)
                hint = f"did you mean {close[0]}? The" if close else "the"
                self[f"{key!s:.40}"].fail(f"is not a key; {hint} keys here are {', '.join(keys)}")
            if self.content[key] is None:
                self[key].fail("has no value; give one, or remove the key")
        return self

    def items(self, most: int, wanted: str) -> list["Value"]:
        """The entries of a list, numbered from 1 in messages."""
        if not (isinstance(self.content, list) and self.content):
            self.refuse(f"a list of {wanted}")
        if len(self.content) > most:
            self.fail(f"has {len(self.content):,} entries; the limit is {most:,}")
        numbered = enumerate(self.content, 1)
        return [Value(item, self.file, f"{self.path}[{number}]") for number, item in numbered]

    def number(self, bounds: Range, default: float | None = None) -> float:
        value: Any = self.content if self else default
        if type(value) not in (int, float) or not bounds[0] <= value <= bounds[1]:
            self.refuse(f"a number from {bounds[0]:g} to {bounds[1]:g}")
        return float(value)

    def count(self, bounds: tuple[int, int], default: int | None = None) -> int:
        value: Any = self.content if self else default
        if type(value) not in (int, float) or not bounds[0] <= value <= bounds[1] or value % 1:
            self.refuse(f"a whole number from {bounds[0]:,} to {bounds[1]:,}")
        return int(value)

    def choice(self, choices: tuple[str, ...], default: str) -> str:
        word = str(self.content).lower() if self else default
        if word not in choices:
            self.refuse(f"one of {', '.join(choices)}")
        return word

    def text(self, default: str, most: int = 200) -> str:
        if self and (type(self.content) not in (str, int, float) or not str(self.content).strip()):
            self.refuse("text")
        if len(str(self.content)) > most:
            self.refuse(f"at most {most} characters")
        return str(self.content) if self else default

    def flag(self) -> bool:
        if self and not isinstance(self.content, bool):
            self.refuse("true or false")
        return bool(self.content)
