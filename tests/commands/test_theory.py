import json
import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from pytest import approx

from gmcc_cli.theory.noise import Noise

FIG_3 = ["--alpha", "4", "--lambda", "0.03", "--eta", "0.001", "--taps", "20", "--noise", "uniform"]
OUTLIERS = ["--outlier-prob", "0.05", "--outlier-var", "100"]


def test_json_and_table_hold_the_same_numbers(gmcc):
    found = json.loads(gmcc("theory", *FIG_3, "--json").stdout)
    assert (found["format"], found["warnings"], found["emse"]) == (1, [], approx(0.01260888))
    table = gmcc("theory", *FIG_3).stdout
    for key in "emse", "emse_small_step", "eta_max_steady", "eta_max_initial", "eta_max_monotone":
        assert [key, f"{found[key]:.5g}"] in [line.split()[:2] for line in table.splitlines()]
    assert max(map(len, table.splitlines())) <= 80


def test_a_value_that_does_not_exist_is_null_with_a_warning(gmcc):
    result = gmcc("theory", *FIG_3, "--eta", 0.03, "--json")
    assert json.loads(result.stdout)["emse"] is None
    assert "Warning: No emse: eta is past 0.02274" in result.stderr


def test_beta_is_another_way_to_give_lambda(gmcc):
    assert gmcc("theory", "--beta", 2).stdout == gmcc("theory", "--lambda", 0.25).stdout


def test_for_gaussian_noise_it_recommends_lms(gmcc):
    advice = json.loads(gmcc("theory", "--optimize", "--json").stdout)["recommended"]
    assert (advice["alpha"], advice["lambda"], advice["gain_db"]) == (2, 0, 0)


def test_the_recommendation_compares_the_times_to_the_same_error(gmcc):
    text = " ".join(gmcc("theory", *OUTLIERS, "--optimize").stdout.replace(",", "").split())
    times = re.search(r"converges in about (\d+) .* error in (\d+) and converges in (\d+)", text)
    lms, same_error, own = map(int, times.groups())
    assert f"iterations_to_converge {lms} " in text
    assert same_error < lms < own


@pytest.mark.parametrize(("kind", "least_gain"), [("uniform", 4), ("laplace", 1.5)])
def test_the_recommendation_keeps_its_promise_in_simulation(gmcc, rng, kind, least_gain):
    noise = {"kind": kind, "outlier_prob": 0.06, "outlier_var": 15}
    np.savetxt("residual.csv", Noise(**noise).draw(rng, 30_000))
    options = "--noise-file residual.csv --input-var 1 --taps 9 --optimize --json"
    advice = json.loads(gmcc("theory", *options.split()).stdout)["recommended"]
    best = {key: advice[key] for key in ("alpha", "lambda", "eta")}
    assert advice["flags"].split() == [
        *("--algorithm", "gmcc"),
        *(word for key, value in best.items() for word in (f"--{key}", f"{value:g}")),
        *("--taps", "9"),
    ]

    algorithms = [best, {"algorithm": "lms", "eta": advice["lms_eta"]}]
    experiment = {"system": {"taps": 9}, "noise": noise, "algorithms": algorithms}
    Path("check.yaml").write_text(yaml.safe_dump(experiment))
    rows = json.loads(gmcc("simulate", "check.yaml", "--json").stdout)["rows"]
    tuned, lms = 10 * np.log10([row["y"] for row in rows]).reshape(2, -1)
    assert advice["gain_db"] > least_gain
    assert np.mean(lms[-2000:] - tuned[-2000:]) == approx(advice["gain_db"], abs=0.7)
    assert np.all(tuned < lms + 1)


def test_a_noise_file_keeps_its_name_and_is_never_overwritten(gmcc, rng):
    name = "[b]$a_b$.csv"
    noise = rng.choice([-1, 1], (500, 2)) * [1, 3]
    np.savetxt(name, noise, delimiter=",", header="a,b", comments="")
    result = gmcc("theory", "--noise-file", name, "--noise-column", "b", "--plot", "out.svg")
    assert name in result.stdout
    assert name in Path("out.svg").read_text()
    assert "--input-var" in result.stderr
    (emse,) = [line.split()[1] for line in result.stdout.splitlines() if "emse_small_step" in line]
    assert float(emse) == approx(0.09, rel=0.1)
    Path("link.png").symlink_to(name)
    assert "input" in gmcc("theory", "--noise-file", name, "--plot", "link.png", status=2).stderr


def test_a_noise_file_that_will_not_do_is_named(gmcc):
    np.savetxt("short.csv", [1, -2, 4])
    assert "short.csv" in gmcc("theory", "--noise-file", "short.csv", status=1).stderr
    assert "absent.csv" in gmcc("theory", "--noise-file", "absent.csv", status=1).stderr


@pytest.mark.parametrize(
    "options",
    [
        *("--alpha 0", "--alpha nan", "--eta -1", "--eta inf", "--taps 0", "--taps 99999999999"),
        *("--lambda 1 --beta 1", "--noise pink", "--noise-var 0", "--noise-column 1"),
        *("--outlier-prob 0.1", "--outlier-var 9", "--outlier-prob 2 --outlier-var 9"),
        *("--noise-file a.csv --noise binary", "--plot a.bmp", "--plot absent/a.png"),
    ],
)
def test_a_wrong_call_exits_2(gmcc, options):
    result = gmcc("theory", *options.split(), status=2)
    assert result.stdout == ""
    assert "Error:" in result.stderr
