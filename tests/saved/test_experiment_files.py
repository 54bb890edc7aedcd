import json
from pathlib import Path

import numpy as np
import pytest
import yaml
from pytest import approx

from gmcc_cli.core.kernel import Kernel
from gmcc_cli.core.settings import Settings
from gmcc_cli.saved.experiments import read_experiment
from gmcc_cli.signals.errors import DataError, SettingError
from gmcc_cli.simulation.inputs import Input
from gmcc_cli.simulation.scene import Scene
from gmcc_cli.simulation.system import System
from gmcc_cli.theory.noise import Noise

FIXTURE = Path(__file__).parents[1] / "fixtures" / "experiment-format-1.yaml"
RELEASED = [0.022442805039, 0.012396395778, 0.007397583639, 0.10518067107, 0.072134106702]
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
    assert (mine.equation_31, mine.diverged_above) == ((Kernel(3, 0.02), 0.002), 50)
    noise = Noise(kind="laplace", variance=0.5, outlier_prob=0.05, outlier_var=20)
    assert mine.scene == Scene(System(3, (1, 0.5, -0.2)), Input(2, (0.5,)), noise)
    assert (mcc.equation_31[0], mcc.scene.noise.outlier_prob) == (Kernel(2, 1 / 16), 0)
    noise = Noise(kind="alpha-stable", stability=1.5)
    own = cases["own", "LMP alpha=1.2", 0.8]
    assert own.scene == Scene(System(4, (0.5,) * 4), Input(2, (0.8,)), noise)


def test_format_1_gives_the_numbers_of_the_first_release(gmcc):
    cases = json.loads(gmcc("simulate", FIXTURE, "--json").stdout)["cases"]
    assert [case["emse"] for case in cases[1::2]] == approx(RELEASED, rel=1e-9)


def test_the_later_keys_of_format_1_keep_their_meaning():
    experiment = read_experiment(FIXTURE.with_name("experiment-format-1-later-keys.yaml"))
    cases = {(case.panel, case.series): case for case in experiment.cases}
    assert (experiment.measure, len(cases)) == ("misalignment", 7)
    sparse = System(16, nonzero=3, change=(40, System(16, nonzero=16)), walk=1e-6)
    rls = cases["drawn", "RLS forgetting=0.99"]
    assert rls.scene == Scene(sparse, Input(2, (1.2, -0.5)), Noise(variance=0.02), None, True)
    assert rls.settings == Settings(algorithm="rls", alpha=2, lam=0, forgetting=0.99)
    listed = cases["listed", "normalized GMCC beta=2"]
    assert listed.scene.system == System(2, (1, 0.5j), change=(30, System(2, (-1, -0.5j))))
    assert listed.settings == Settings(algorithm="normalized", alpha=2, lam=0.25, eta=0.5)
    recorded = cases["recorded", "GMCC alpha=3"]
    assert recorded.settings == Settings(algorithm="gmcc", alpha=3)
    table = np.genfromtxt(FIXTURE.with_name("continuation-format-1.csv"), delimiter=",", names=True)
    assert recorded.scene.system.weights == approx(table["d"][:4])
    assert recorded.scene.input.recording.samples == approx(table["x"])
    assert recorded.scene.noise.variance == approx(np.mean(table["auto"] ** 2))


def test_format_1_runs_and_its_theory_holds_for_coloured_input(gmcc):
    rows = json.loads(gmcc("simulate", FIXTURE, "--runs", 100, "--json").stdout)["rows"]
    values = {(row["series"], row["x"]): row["y"] for row in rows if row["panel"] == "inherited"}
    for name in "LMS", "MCC", "mine":
        assert values[f"{name} theory", 0.05] == approx(values[name, 0.05], rel=0.12)


def test_a_sweep_of_learning_curves_names_each_one(read):
    cases = read("sweep: {eta: [0.02, 0.01]}").cases
    assert [(case.series, case.settings.eta) for case in cases] == [
        ("LMS eta=0.01", 0.01),
        ("LMS eta=0.02", 0.02),
    ]


def test_a_sweep_leaves_alone_what_an_algorithm_fixes(read):
    text = "measure: steady-state, sweep: {alpha: [3, 4]}, algorithms: [lms, {beta: 2}]"
    assert [(case.series, case.equation_31[0]) for case in read(text).cases] == [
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
        ("algorithms: [block]", "algorithms[1] must be one of"),
        ("algorithms: [{algorithm: rls, eta: 1}]", "algorithms[1].eta is not a setting of rls"),
        ("algorithms: [{algorithm: lms, forgetting: 1}]", "forgetting is not a setting of lms"),
        ("algorithms: [{algorithm: rls, forgetting: 2}]", "algorithms[1].forgetting must be"),
        ("algorithms: [{algorithm: nlms, beta: 2}]", "or use the algorithm normalized"),
        ("algorithms: [rls], system: {taps: 3000}", "takes at most 2,048 taps"),
        ("algorithms: [rls], system: {taps: 2000}, runs: 1000", "limit of 2.5e+06 weight"),
        ("algorithms: [rls], sweep: {eta: [1, 2]}", "sweep changes nothing"),
        ("algorithms: [numpy.tanh]", "algorithms[1] must be one of"),
        ("sweep: {forgetting: [0.9, 1]}", "sweep changes nothing"),
        ("system: {taps: 4, nonzero: 5}", "system.nonzero must be"),
        ("system: {taps: 4, nonzero: 2, random: false}", "system.nonzero draws a random"),
        ("system: {weights: [1], random: true}", "system.random cannot be combined with weights"),
        ("system: {weights: [1], taps: 2}", "system.taps cannot be combined with weights"),
        ("system: {taps: 2, change_to: [1, 2]}", "system.change_at is missing"),
        ("system: {taps: 2, change_at: 5, change_to: [1]}", "system.change_to has 1 taps"),
        ("system: {taps: 2, change_at: 5, change_to: {taps: 2, walk: 1}}", "walk is not a key"),
        ("system: {taps: 4096, walk: 1.0e-6}", "taps times iterations must be at most"),
        ("system: [1, nanj]", "system[2] must be a number"),
        ("system: [1, 2j], complex: false", "complex is false, but"),
        ("input: {ar: [1.5, -0.5]}", "input.ar is not stationary"),
        ("input: {ar: [0.5], correlation: 0.5}", "input.ar cannot be combined"),
        ("input: {column: 2}", "input.column needs a file"),
        ("noise: {snr: 10, variance: 1}", "noise.snr cannot be combined"),
        ("theory: true, complex: true", "theory covers real signals only"),
        ("theory: true, system: {taps: 2, change_at: 9}", "theory covers only a system that"),
        ("theory: true, input: {ar: [0, 0.5]}", "theory predicts learning curves for white"),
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


@pytest.mark.parametrize(
    ("samples", "text", "message"),
    [
        (np.arange(99) % 7, "input: {file: a.npy}", "input.file has 99 samples, too few for 5,000"),
        ([1, np.nan, 2], "noise: {file: a.npy}", "noise.file lacks sample 2 of a.npy"),
        (np.zeros(9), "system: {file: a.npy}", "system.file is all zeros"),
        (np.arange(5000) % 7, "system: {file: a.npy}", "has 5,000 weights; give `taps`"),
        (np.arange(5000) % 7, "noise: {file: a.npy}, theory: true", "not recordings"),
        (np.arange(9000) % 7, "input: {file: a.npy}", "past 8,000 samples in all"),
        (np.eye(9, 2), "system: {file: a.npy}", "system.file: "),
        ([1], "input: {file: absent.wav}", "absent.wav is not a file"),
        ([1], "input: {file: '-'}", "is not a file"),
    ],
)
def test_a_fault_in_a_named_file_is_explained(read, save, monkeypatch, samples, text, message):
    monkeypatch.setattr("gmcc_cli.saved.experiment_scenes.MOST_RECORDED_SAMPLES", 8000)
    save("a.npy", np.array(samples, float))
    with pytest.raises((SettingError, DataError), match=r"mine\.yaml: ") as error:
        read(text)
    assert message in str(error.value)


@pytest.mark.parametrize("flags", [(), ("--print-config",)])
def test_a_named_file_is_never_overwritten(gmcc, save, flags):
    taps = save("taps.csv", "weight\n1\n-0.5\n0.7\n")
    path = save("mine.yaml", yaml.safe_dump(LEAST | {"system": {"file": "taps.csv"}}))
    gmcc("simulate", path, *flags, "-o", taps, status=2)
    assert taps.read_text().startswith("weight")
