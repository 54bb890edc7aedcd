"""Settings files in YAML, loaded as plain data and within limits."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from gmcc_cli.io import decode, wide_encoding
from gmcc_cli.signals import SettingError

MAX_BYTES = 1 << 20
MAX_DEPTH = 20
MAX_VALUES = 100_000


class _Loader(yaml.SafeLoader):
    """The safe loader, with limits, unique keys and numbers as people write them."""

    depth = 0
    values = 0

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.expanded_sizes: dict[yaml.Node | None, int] = {}

    def compose_node(self, parent: yaml.Node | None, index: yaml.Node | int | None) -> yaml.Node:
        is_alias = self.check_event(yaml.AliasEvent)
        mark, values_before = self.get_mark(), self.values
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise _fault(f"it is nested more than {MAX_DEPTH} levels deep", mark)
        node = super().compose_node(parent, index)
        self.depth -= 1
        if not is_alias:
            self.values += 1
            self.expanded_sizes[node] = self.values - values_before
            _refuse_repeated_keys(node)
        elif node in self.expanded_sizes:
            self.values += self.expanded_sizes[node]
        else:
            raise _fault("an alias refers to the value that holds it", mark)
        if self.values > MAX_VALUES:
            raise _fault(f"it holds more than {MAX_VALUES:,} values, counting aliases", mark)
        return node

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        try:
            return super().construct_object(node, deep)
        except (ValueError, LookupError, AttributeError, OverflowError) as error:
            # PyYAML lets these through for values such as `2024-13-45` and `!!bool maybe`.
            problem = f"cannot read {node.value!r:.40}; put it in quotes if it is text"
            raise _fault(problem, node.start_mark) from error

    def construct_decimal(self, node: yaml.ScalarNode) -> int:
        """Reads an integer as decimal, where YAML 1.1 would read `010` as eight."""
        return (
            int(node.value) if node.value.lstrip("+-").isdigit() else self.construct_yaml_int(node)
        )


_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.construct_decimal)
# YAML 1.1 wants a point and a signed exponent, and would read `1e-3` as text.
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)[eE][-+]?\d+|\.\d+)$"),
    list("-+.0123456789"),
)


def _fault(problem: str, mark: Any) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=mark)


def _refuse_repeated_keys(node: yaml.Node | None) -> None:
    if isinstance(node, yaml.MappingNode):
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise _fault(f"the key {key.value!r} is given twice; keep one", key.start_mark)
                seen.add(key.value)


class _TextLoader(_Loader):
    """A loader that leaves values as text: `03`, `NO` and `1.10` may be names."""


for _tag in "bool", "int", "float", "timestamp", "value":
    _TextLoader.add_constructor(f"tag:yaml.org,2002:{_tag}", lambda _, node: node.value)


def as_number(value: Any) -> Any:
    """The number that YAML would take this text for, as in `0x10`; or else the value itself."""
    if isinstance(value, str) and re.fullmatch(r"[-+.\d][-+.:\w]{0,40}", value):
        with suppress(yaml.YAMLError):
            if type(number := yaml.load(value, _Loader)) in (int, float):
                return number
    return value


def load_yaml(path: str | Path, *, as_text: bool = False) -> dict[Any, Any]:
    """The mapping in a YAML file. An empty file is an empty mapping."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise SettingError(f"Cannot read {path}: {error.strerror}.") from error
    if len(content) > MAX_BYTES:
        raise SettingError(f"{path} is over {MAX_BYTES >> 20} MB, too large for a settings file.")
    encoding = wide_encoding(content)
    text = content.decode(encoding, errors="replace") if encoding else decode(content)
    try:
        document = yaml.load(text, _TextLoader if as_text else _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        problem = ", ".join(part for part in (error.context, error.problem) if part)
        raise SettingError(f"{path}{line}: {problem}.") from error
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        raise SettingError(f"{path} holds characters that YAML does not allow.") from error
    if document is None:
        return {}
    if not isinstance(document, dict):
        raise SettingError(f"{path} must hold lines of the form `key: value`.")
    return document
