"""--degree in the commands and in saved models."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.commands.support import numbers, save_table, through, warnings_of

pytestmark = pytest.mark.usefixtures("reused_fits")

FIXTURE = Path(__file__).parents[1] / "fixtures" / "model-format-3.json"


def test_a_model_of_format_3_gives_what_it_gave_and_what_the_manual_says(gmcc):
    x, d, error = np.loadtxt(FIXTURE.with_suffix(".csv"), delimiter=",", skiprows=1).T
    left = numbers(gmcc("filter", save_table(x=x, d=d), "--model", FIXTURE).stdout)
    np.testing.assert_allclose(left, error, atol=1e-9)
    (model,) = json.loads(FIXTURE.read_text())["outputs"]
    (powers,) = model["powers"]
    u = (x - powers["centre"]) / powers["scale"]
    terms = zip([x, u**2, u**3], model["weights"] + powers["weights"], strict=True)
    output = model["offset"] + sum(through(term, taps, model["delay"]) for term, taps in terms)
    np.testing.assert_allclose(left, d - output, atol=1e-9)


def test_from_the_suggestion_to_a_model_that_knows_its_range(gmcc, x, noise):
    x, noise = x[:600], noise[:600]
    path = save_table(x=x, d=through(x + 0.2 * x**2) + noise)
    assert "--degree 3" in gmcc("identify", path).stderr
    report = gmcc("identify", path, "--degree", 2, "-o", "m.json", "--plot", "p.svg").stderr
    assert "below the linear fit" in report
    assert "Nonlinearity" in Path("p.svg").read_text()
    assert json.loads(Path("m.json").read_text())["format"] == 3
    applied = gmcc("filter", path, "--model", "m.json")
    assert (numbers(applied.stdout).std() < 0.012, warnings_of(applied)) == (True, "")
    louder = save_table(x=2 * x, d=through(2 * x + 0.8 * x**2))
    for command in "filter", "identify":
        assert "outside the range" in warnings_of(gmcc(command, louder, "--model", "m.json"))


@pytest.mark.parametrize(
    "damage",
    [{"scale": 0}, {"weights": [[1]]}, {"weights": []}, {"low": "x"}, {"low": 1e9}, None],
)
def test_damaged_powers_are_refused(gmcc, pair, damage):
    model = json.loads(FIXTURE.read_text())
    (output,) = model["outputs"]
    output["powers"] = [output["powers"][0] | damage] if damage else 3
    Path("m.json").write_text(json.dumps(model))
    assert "m.json, output 1" in gmcc("filter", pair, "--model", "m.json", status=1).stderr


@pytest.mark.parametrize(
    "options",
    ["--degree 2 --passes 1", "--degree 2 --look-ahead 900", "--degree 2 --save-state s.json"],
)
def test_one_pass_cannot_fit_powers(gmcc, pair, options):
    assert "whole recording" in gmcc("filter", pair, *options.split(), status=2).stderr
