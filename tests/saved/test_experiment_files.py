import json
from pathlib import Path

import pytest
import yaml
from pytest import approx

from gmcc_cli.core.kernel import Kernel
from gmcc_cli.saved.experiments import read_experiment
from gmcc_cli.signals.errors import SettingError
from gmcc_cli.simulation.scene import Source
from gmcc_cli.theory.noise import Noise

FIXTURE = Path(__file__).parents[1] / "fixtures" / "experiment-format-1.yaml"
LEAST = {"system": [1, 0.5], "algorithms": ["lms"], "equal_speed": 0.01}


@pytest.fixture
def read(tmp_path):
    def read(text):
        path = tmp_path / "mine.yaml"
        path.write_text(yaml.safe_dump(LEAST | yaml.safe_load(f"{{{text}}}")))
        return read_experiment(path)

    return read


def test_format_1_keeps_its_meaning():
    experiment = read_experiment(FIXTURE)
    assert (experiment.runs, experiment.average_last, experiment.seed) == (4, 1500, 7)
    cases = {(case.panel, case.series, case.x): case for case in experiment.cases}
    assert len(cases) == 10
    mine, mcc = cases["inherited", "mine", 0.05], cases["inherited", "MCC", 0]
    assert (mine.kernel, mine.eta, mine.diverged_above) == (Kernel(3, 0.02), 0.002, 50)
    assert mine.noise == Noise(kind="laplace", variance=0.5, outlier_prob=0.05, outlier_var=20)
    assert mine.source == Source((1, 0.5, -0.2), 2, 0.5)
    assert (mcc.kernel, mcc.noise.outlier_prob) == (Kernel(2, 1 / 16), 0)
    own = cases["own", "LMP alpha=1.2", 0.8]
    assert own.source == Source((0.5,) * 4, 2, 0.8)
    assert own.noise == Noise(kind="alpha-stable", stability=1.5)


def test_format_1_runs_and_its_theory_holds_for_coloured_input(gmcc):
    rows = json.loads(gmcc("simulate", FIXTURE, "--runs", 100, "--json").stdout)["rows"]
    values = {(row["series"], row["x"]): row["y"] for row in rows if row["panel"] == "inherited"}
    for name in "LMS", "MCC", "mine":
        assert values[f"{name} theory", 0.05] == approx(values[name, 0.05], rel=0.12)


def test_a_sweep_of_learning_curves_names_each_one(read):
    cases = read("sweep: {eta: [0.02, 0.01]}").cases
    assert [(case.series, case.eta) for case in cases] == [
        ("LMS eta=0.01", 0.01),
        ("LMS eta=0.02", 0.02),
    ]


def test_a_sweep_leaves_alone_what_an_algorithm_fixes(read):
    text = "measure: steady-state, sweep: {alpha: [3, 4]}, algorithms: [lms, {beta: 2}]"
    assert [(case.series, case.kernel) for case in read(text).cases] == [
        *(("LMS", Kernel(2, 0)), ("GMCC", Kernel(3, 1 / 8))),
        *(("LMS", Kernel(2, 0)), ("GMCC", Kernel(4, 1 / 16))),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format: 2", "format must be 1"),
        ("rnus: 5", "rnus is not a key; did you mean runs?"),
        ("runs: 2.5", "runs must be a whole number"),
        ("runs: true", "runs must be a whole number"),
        ("runs: null", "runs has no value"),
        ("iterations: 10, average_last: 11", "average_last must be"),
        ("measure: speed", "measure must be one of"),
        ("measure: divergence", "sweep is missing"),
        ("system: []", "system must be a list"),
        ("system: [0, 0]", "system is all zeros"),
        ("system: [1, .nan]", "system[2] must be a number"),
        ("system: {taps: 99999999}", "system.taps must be"),
        ("input: {correlation: 1}", "input.correlation must be"),
        ("input: white", "input must be a mapping"),
        ("noise: pink", "noise must be one of"),
        ("noise: {varience: 1}", "noise.varience is not a key"),
        ("noise: {variance: -1}", "noise.variance must be"),
        ("noise: {outlier_prob: 0.1}", "noise.outlier_var is missing"),
        ("noise: {stability: 1}", "noise.stability belongs to"),
        ("noise: alpha-stable", "noise.stability is missing"),
        ("algorithms: [rls]", "algorithms[1] must be one of"),
        ("algorithms: [null]", "algorithms[1].alpha is missing"),
        ("algorithms: [lms, lms]", "algorithms[2] is a second 'LMS'"),
        ("algorithms: [{alpha: 3}]", "algorithms[1].lambda is missing"),
        ("algorithms: [{alpha: 3, lambda: 1, beta: 1}]", "algorithms[1].beta and lambda"),
        ("algorithms: [{algorithm: lms, alpha: 3}]", "algorithms[1].alpha is fixed by lms"),
        ("algorithms: [lmf], noise: {kind: alpha-stable, stability: 1}", "[1].eta must be given"),
        ("sweep: {taps: [1, 2]}", "sweep.taps is not a key"),
        ("sweep: {eta: [1], alpha: [2]}", "sweep must be one key"),
        ("sweep: {eta: [1, 1]}", "sweep.eta repeats"),
        ("sweep: {noise.variance: [1, -1]}", "sweep.noise.variance[2] must be"),
        ("sweep: {alpha: [1, 3]}", "sweep changes nothing"),
        ("theory: true, input: {correlation: 0.5}", "theory predicts learning curves for white"),
        ("theory: true, noise: {variance: 0}", "theory needs noise"),
        ("panels: [{name: a}, {name: a}]", "panels[2].name repeats"),
        ("panels: [{runs: 3}]", "panels[1].runs is not a key"),
        ("panels: [{noise: {kind: 3}}]", "panels[1].noise.kind must be"),
        ("runs: 1000000, iterations: 1000000", "limit of 1e+11 weight updates"),
        (f"algorithms: [sa, lms], sweep: {{eta: {list(range(1, 61))}}}", "over 100 cases"),
    ],
)
def test_a_mistake_is_named(read, text, message):
    with pytest.raises(SettingError, match=r"mine\.yaml: ") as error:
        read(text)
    assert message in str(error.value)
