import csv
import io
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import yaml
from rich.console import Console

from gmcc_cli.report.simulation import print_results
from gmcc_cli.saved.experiments import read_experiment
from gmcc_cli.simulation.results import run_experiment

SMALL = ("--runs", 3, "--iterations", 200)
CURVES = {"SA", "LMS", "LMF", "GMCC alpha=2", "GMCC alpha=4", "GMCC alpha=6"}
AWKWARD = {"runs": 2, "iterations": 50, "system": [1], "title": "$t_1$ [/x]"}


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def write(**experiment):
    Path("mine.yaml").write_text(yaml.safe_dump(experiment))
    return "mine.yaml"


def on_a_terminal(path, **options):
    console = Console(file=io.StringIO(), width=80, markup=False)
    print_results(console, run_experiment(read_experiment(path, options)))
    return console.file.getvalue()


@pytest.mark.parametrize(
    ("figure", "panels", "series"),
    [
        (1, {"gcim"}, {f"{n / 10:g}" for n in range(-20, 21)}),
        (2, {"pod"}, {"LMF", "GMCC alpha=4"}),
        (3, {"step-size", "noise-variance"}, {"theory", "simulation"}),
        (4, {"gaussian", "binary", "laplace", "uniform"}, CURVES),
        (5, {"uniform"}, CURVES),
    ],
)
def test_each_figure_in_each_form(gmcc, figure, panels, series):
    text = gmcc("simulate", "--fig", figure, *SMALL, "--plot", "figure.svg").stdout
    assert text.startswith("panel,series,x,y\n")
    assert {(row["panel"], row["series"]) for row in rows(text)} == {
        (panel, name) for panel in panels for name in series
    }
    assert f"Fig. {figure}" in Path("figure.svg").read_text()

    document = json.loads(gmcc("simulate", "--fig", figure, *SMALL, "--json").stdout)
    numbers = [row | {"x": float(row["x"]), "y": float(row["y"])} for row in rows(text)]
    assert (document["format"], document["rows"]) == (1, numbers)

    gmcc("simulate", "--fig", figure, *SMALL, "--print-config", "-o", "copy.yaml")
    assert gmcc("simulate", "copy.yaml").stdout == text

    screen = on_a_terminal("copy.yaml")
    assert f"Fig. {figure}" in screen
    assert screen.count("└") == len(panels)
    assert max(map(len, screen.splitlines())) <= 80


@pytest.mark.parametrize("size", ["--fig 5 --runs 30", "--fig 4 --runs 60 --iterations 500"])
def test_the_seed_decides_the_numbers_and_jobs_do_not(shell, size):
    sums = [
        shell(f"gmcc simulate {size} {options} | cksum").stdout
        for options in ("--jobs 1", "--jobs 3", "--seed 2")
    ]
    assert sums[0] == sums[1] != sums[2]


def test_diverged_runs_are_counted_and_shown(gmcc):
    algorithms = [{"algorithm": "lmf", "eta": 0.009}, {"algorithm": "lms", "eta": 1}]
    path = write(system={"taps": 9}, algorithms=algorithms, iterations=1000)
    result = gmcc("simulate", path, "--json", "--plot", "figure.svg")
    some, every = (case["diverged"] for case in json.loads(result.stdout)["cases"])
    assert 0 < some < every == 100
    assert f"Warning: LMF (panel 1) diverged in {some} of 100 runs" in result.stderr
    assert f"{some} of 100" in on_a_terminal(path)
    assert f"{some} of 100 runs diverged" in Path("figure.svg").read_text()
    assert {row["y"] for row in rows(gmcc("simulate", path).stdout) if row["series"] == "LMS"} == {
        ""
    }


def test_a_steady_state_that_was_not_reached_gets_a_warning(gmcc):
    assert "still be converging" in gmcc("simulate", "--fig", 3, *SMALL).stderr
    assert gmcc("simulate", "--fig", 3, "--runs", 3, "--jobs", 1).stderr == ""


def test_names_stay_text(gmcc):
    names = ["=1+1", "[/x]", "$a_b$", '_a,"b"', "null"]
    path = write(**AWKWARD, algorithms=[{"name": n, "algorithm": "sa", "eta": 0.01} for n in names])
    text = gmcc("simulate", path, "--plot", "figure.svg").stdout
    assert {row["series"] for row in rows(text)} == {"'=1+1", *names[1:]}
    document = json.loads(gmcc("simulate", path, "--json").stdout)
    assert {row["series"] for row in document["rows"]} == set(names)
    for name in [*names, AWKWARD["title"]]:
        assert name in on_a_terminal(path)
        assert name in Path("figure.svg").read_text()


def test_the_name_of_an_output_chooses_its_format(gmcc):
    gmcc("simulate", "--fig", 5, *SMALL, "-o", "a.JSON", "--plot", "a.pdf")
    assert gmcc("simulate", "--fig", 5, *SMALL, "-o", "a.csv", "--plot", "a.png").stdout == ""
    assert len(json.loads(Path("a.JSON").read_text())["rows"]) == 1200
    assert len(rows(Path("a.csv").read_text())) == 1200
    assert Path("a.pdf").read_bytes().startswith(b"%PDF")
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "options",
    [
        *("", "--fig 6", "--fig 2 mine.yaml", "absent.yaml", "--fig 2 --jobs 0"),
        *("--fig 2 --runs 0", "--fig 2 --seed -1", "--fig 2 --iterations 99999999999"),
        *("--fig 3 --runs 9999999", "--fig 2 --json -o a.csv", "--fig 2 --print-config --json"),
        # Hours of work, were the outputs not checked first.
        *(f"--fig 3 --runs 90000 {out}" for out in ("-o no/a.csv", "-o a.wav", "--plot a.bmp")),
    ],
)
def test_a_wrong_call_exits_2_and_writes_nothing(gmcc, options):
    assert gmcc("simulate", *options.split(), status=2).stdout == ""
    assert not list(Path().iterdir())


def test_a_failed_output_leaves_the_other_as_it_was(gmcc):
    if not Path("/dev/full").exists():
        pytest.skip("there is no device that is always full")
    Path("old.png").write_text("old")
    gmcc("simulate", "--fig", 5, *SMALL, "--plot", "old.png", "-o", "/dev/full", status=1)
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("old.png", "old")]


@pytest.mark.skipif(sys.platform != "linux", reason="finds the workers through /proc")
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_stopping_it_leaves_no_workers_and_no_files(tmp_path, how):
    options = "-m gmcc_cli simulate --fig 3 --runs 9000 --jobs 2 -o a.csv"
    run = subprocess.Popen(
        [sys.executable, *options.split()],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        start_new_session=True,
    )
    children = Path(f"/proc/{run.pid}/task/{run.pid}/children")
    while run.poll() is None and len(children.read_text().split()) < 2:
        time.sleep(0.05)
    time.sleep(0.1)
    (os.killpg if how == signal.SIGINT else os.kill)(run.pid, how)
    # The pipe ends only when every worker has let go of it.
    assert b"Traceback" not in run.communicate(timeout=60)[1]
    assert run.returncode != 0
    assert not list(tmp_path.iterdir())
