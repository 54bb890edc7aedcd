"""Files of format 1 must go on working, and damaged ones must fail cleanly."""

import json
import random
import zlib
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from gmcc_cli.commands.main import gmcc as main
from tests.commands.support import Found, numbers, save_table, through
from tests.fixtures.write import STATES, write

FIXTURES = Path(__file__).parents[1] / "fixtures"
SAVED = {
    "model": ("--model", FIXTURES / "model-format-1.json"),
    **{
        kind: ("--resume", FIXTURES / f"state-format-1-{kind}.json")
        for kind in ("gradient", "recursive", "block", "auto")
    },
}
STATES_2 = {f"{kind} 2": FIXTURES / f"state-format-2-{kind}.json" for kind in STATES}
ANY_FORMAT = SAVED | {kind: ("--resume", path) for kind, path in STATES_2.items()}
ODD_VALUES = [None, True, 0, -1, 7, 10**6, 10**30, 1.5, 1e308, float("nan"), "x", [], [[]], {}]


@pytest.fixture
def continuation(gmcc):
    """The rows after those that the fixtures saw, and the errors that each first gave."""
    rows = np.genfromtxt(FIXTURES / "continuation-format-1.csv", delimiter=",", names=True)
    save_table("next.csv", x=rows["x"], d=rows["d"])
    return rows


@pytest.mark.parametrize("kind", SAVED)
def test_a_file_of_format_1_gives_what_it_gave(gmcc, continuation, kind):
    cleaned = numbers(gmcc("filter", "next.csv", *SAVED[kind]).stdout)
    np.testing.assert_allclose(cleaned, continuation[kind], atol=1e-9)


@pytest.mark.parametrize("path", STATES_2.values())
def test_a_state_of_format_2_gives_what_it_gave(gmcc, path):
    rows = np.genfromtxt(path.with_suffix(".csv"), delimiter=",", names=True)
    result = gmcc("filter", save_table(x=rows["x"], d=rows["d"]), "--resume", path)
    np.testing.assert_allclose(numbers(result.stdout), rows["error"], atol=1e-9)


def test_a_tracker_takes_over_from_a_state_of_format_1_with_nothing_lost(gmcc, rng):
    x = rng.normal(size=3000)
    noise = 0.01 * rng.normal(size=3000)
    offset = 0.02  # as in the rows that the state learned from
    pair = save_table(x=x, d=np.convolve(x, [1, 0.5, -0.2])[:3000] + offset + noise)
    cleaned = numbers(gmcc("filter", pair, *SAVED["auto"], "--save-state", "s.json").stdout)
    assert abs(cleaned - noise)[3:].max() < 0.015
    assert json.loads(Path("s.json").read_text())["state"]["streams"][0]["watch"]


def test_a_model_of_format_2_turns_its_output_by_the_carrier(gmcc, rng):
    x = rng.normal(size=300) + 1j * rng.normal(size=300)
    d = through(x, [1, 0.5j], 2) * np.exp(2j * np.pi * 0.003 * np.arange(300))
    result = gmcc("filter", save_table(x=x, d=d), "--model", FIXTURES / "model-format-2.json")
    assert abs(numbers(result.stdout, complex)).max() < 1e-9


def test_a_config_of_format_1_serves_both_commands(gmcc, rng):
    x = rng.normal(size=1000)
    pair = save_table(x=x, d=through(x))
    config = ["--config", FIXTURES / "config-format-1.yaml"]
    output = Found(gmcc("identify", pair, *config)).output
    assert np.shape(output["weights"]) == (1, 4)
    stated = [output[key] for key in ("algorithm", "alpha", "lambda", "eta", "delay")]
    assert stated == ["gmcc", 3, 0.25, 0.02, -1]
    assert gmcc("filter", pair, *config).stdout.startswith("error,output\n")


@pytest.mark.parametrize("kind", ["model", "auto"])
def test_a_newer_format_asks_for_an_upgrade(gmcc, continuation, kind):
    flag, path = SAVED[kind]
    Path("new.json").write_text(json.dumps(json.loads(path.read_text()) | {"format": 99}))
    assert "Upgrade" in gmcc("filter", "next.csv", flag, "new.json", status=1).stderr


def test_a_state_that_was_cut_short_or_edited_is_refused(gmcc, continuation):
    text = SAVED["gradient"][1].read_text()
    for damaged in text[: len(text) // 2], text.replace('"eta": 0.02', '"eta": 0.03'):
        Path("s.json").write_text(damaged)
        assert (
            "s.json is damaged" in gmcc("filter", "next.csv", "--resume", "s.json", status=1).stderr
        )


def places(value):
    """Each container within the value, with one of its keys."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places(value[key])


@pytest.mark.parametrize("kind", ANY_FORMAT)
def test_any_odd_value_gives_all_the_rows_or_a_clean_error(continuation, kind):
    (flag, path), dice = ANY_FORMAT[kind], random.Random(kind)
    for _ in range(60):
        document = json.loads(path.read_text())
        container, key = dice.choice(list(places(document)))
        container[key] = dice.choice(ODD_VALUES)
        if "state" in document:
            document["checksum"] = zlib.crc32(
                json.dumps(document["state"], sort_keys=True).encode()
            )
        Path("odd.json").write_text(json.dumps(document))
        call = ["filter", "next.csv", flag, "odd.json", "--save-state", "out.json"]
        result = CliRunner().invoke(main, call, catch_exceptions=False)
        if result.exit_code:
            assert (result.exit_code, result.stdout) == (1, ""), result.stderr
        else:
            assert len(numbers(result.stdout)) == len(continuation)


def test_each_current_format_has_a_fixture_and_none_is_rewritten(tmp_path):
    written = list(write(tmp_path))
    assert len(written) >= 7
    assert all((FIXTURES / path.name).exists() for path in written)
    assert not list(write(tmp_path))
