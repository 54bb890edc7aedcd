"""Settings files load as plain data, within limits."""

import pytest

from gmcc_cli.saved.yaml_files import load_yaml
from gmcc_cli.signals.errors import SettingError

ALIASES = "a0: &a0 [1, 1]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(40))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_values_as_people_write_them(save, encoding):
    path = save("a.yaml", "eta: 1e-3\ntaps: 010\nname: Tür\n".encode(encoding))
    assert load_yaml(path) == {"eta": 0.001, "taps": 10, "name": "Tür"}


def test_an_empty_file_sets_nothing(save):
    assert load_yaml(save("a.yaml", "# nothing\n")) == {}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\na: 2", "line 2: the key 'a' is given twice"),
        ("a: " + "[" * 500, "nested more than"),
        (ALIASES, "counting aliases"),
        ("a: &a [*a]", "refers to the value that holds it"),
        ("a: !!python/name:math.pi", "constructor"),
        ("a: 2024-13-45", "put it in quotes"),
        ("a: \0", "characters"),
        ("- 1", "key: value"),
        ("#" * (2 << 20), "too large"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_refused(save, text, message):
    with pytest.raises(SettingError, match=message):
        load_yaml(save("a.yaml", text))
