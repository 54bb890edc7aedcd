"""Simulated curves against padasip, plain NumPy loops, closed forms and `gmcc filter`."""

import math
import runpy
from pathlib import Path

import numpy as np
import padasip
import pytest
from pytest import approx

from gmcc_cli import Kernel, SettingError, Settings, StreamFilter, simulate
from gmcc_cli.core.native import twin
from tests.simulation.support import drawn, plain_loop

EXAMPLES = Path(__file__).parents[2] / "examples"
SMALL = {"runs": 2, "iterations": 150, "noise": {"snr": 20, "kind": "laplace"}}
SCENES = {
    "constant": {"system": [1, 0.5, -0.2]},
    "one tap": {"system": {"weights": [2], "change_at": 1}},
    "changing": {"system": {"taps": 19, "nonzero": 3, "change_at": 70}, "input": {"ar": [1, -0.5]}},
    "walking": {"system": {"taps": 5, "walk": 1e-3, "change_at": 99}},
    "complex": {"system": {"taps": 6, "random": True, "walk": 1e-4}, "complex": True},
}
LOOPED = ["gmcc", "normalized", "variable-step", "recursive"]
KERNEL = Kernel(3, 0.1)


def huber(error):
    return error / np.maximum(abs(error) / 0.7, 1)


@pytest.mark.parametrize("scene", SCENES)
def test_equation_31_and_a_function_match_a_plain_loop_on_the_same_signals(scene):
    algorithms = [{"alpha": 3, "lambda": 0.1, "eta": 0.01}, {"algorithm": huber, "eta": 0.01}]
    experiment = SMALL | SCENES[scene] | {"algorithms": algorithms}
    runs = drawn(**experiment)
    powers = np.array([np.sum(abs(run.weights) ** 2, axis=1) for run in runs])
    for name, f in ("GMCC alpha=3", KERNEL.influence), ("huber", huber):
        expected = [plain_loop(run, lambda e, x, f=f: 0.01 * f(e) * x.conj()) for run in runs]
        assert simulate(experiment)[name].y == approx(np.mean(expected, axis=0))
        misalignment = simulate(experiment | {"measure": "misalignment"})[name].y
        assert misalignment == approx(np.mean(expected / powers, axis=0))


@pytest.mark.parametrize(
    ("algorithm", "peer", "options", "tolerance"),
    [
        ({"alpha": 3, "lambda": 0.1, "eta": 0.03}, "GMCC", {"lambd": 0.1, "alpha": 3}, 1e-9),
        ({"algorithm": "nlms", "eta": 0.1}, "NLMS", {"eps": 0.08}, 0.02),
        ({"algorithm": "rls", "forgetting": 0.95}, "RLS", {"mu": 0.95, "eps": 1e-3}, 0.02),
    ],
)
def test_a_curve_is_the_mean_of_what_padasip_does(algorithm, peer, options, tolerance):
    experiment = SMALL | {"system": {"taps": 8, "random": True, "change_at": 90}}
    expected = []
    for run in drawn(**experiment):
        other = getattr(padasip.filters, f"Filter{peer}")(8, w="zeros", **{"mu": 0.1} | options)
        after = np.vstack([other.run(run.d, run.regressors)[2][1:], other.w])
        expected.append(np.sum((after - run.weights) ** 2, axis=1))
    (curve,) = simulate(experiment | {"algorithms": [algorithm]}).curves
    assert curve.y[20:] == approx(np.mean(expected, axis=0)[20:], rel=tolerance)


@pytest.mark.parametrize("unit", [1, 0.6 + 0.8j])
@pytest.mark.parametrize("algorithm", [*LOOPED, "nlms", "rls"])
def test_on_whole_recordings_it_learns_the_weights_of_gmcc_filter(rng, save, algorithm, unit):
    x, v, system = rng.normal(size=200) * unit, 0.1 * rng.standard_t(2, 200), rng.normal(size=4)
    arrays = {"input": x, "noise": v, "system": system}
    files = {key: {"file": save(f"{key}.npy", values)} for key, values in arrays.items()}
    entry = {"alpha": 2, "lambda": "auto", "eta": "auto"} if algorithm == "gmcc" else algorithm
    (curve,) = simulate(files | {"algorithms": [entry]}, runs=1, iterations=200).curves
    d = np.convolve(x, system)[:200] + v
    for rows in 30, 200:
        stream = StreamFilter(Settings(algorithm=algorithm, taps=4))
        stream.process(x[:rows], d[:rows])
        stream.finish()
        assert curve.y[rows - 1] == approx(np.sum(abs(stream.response.weights - system) ** 2))


@pytest.mark.parametrize("scene", ["changing", "complex"])
def test_the_numpy_loops_give_the_same_curves(monkeypatch, scene):
    experiment = (
        SMALL | SCENES[scene] | {"algorithms": [*LOOPED[1:], {"algorithm": huber, "eta": 0.01}]}
    )
    compiled = simulate(experiment).curves
    monkeypatch.setattr("gmcc_cli.core.adaptive.looped.loops", twin)
    monkeypatch.setattr("gmcc_cli.core.native.many_runs.IS_COMPILED", False)
    for fast, slow in zip(compiled, simulate(experiment).curves, strict=True):
        assert fast.y == approx(slow.y)


def test_tracking_a_random_walk_has_the_textbook_emse():
    """LMS: N (eta v + q / eta) / 2. RLS: N ((1 - f) v + q / (1 - f)) / 2."""
    scene = {"system": {"taps": 4, "walk": 1e-6}, "noise": {"variance": 0.01}, "runs": 20}
    steps = np.array([0.004, 0.02])
    for algorithm, sweep in ("lms", {"eta": steps}), ("rls", {"forgetting": 1 - steps[::-1]}):
        experiment = scene | {"measure": "steady-state", "algorithms": [algorithm], "sweep": sweep}
        (curve,) = simulate(experiment | {"average_last": 3000}).curves
        rates = np.minimum(curve.x, 1 - curve.x)
        assert curve.y == approx(2 * (rates * 0.01 + 1e-6 / rates), rel=0.12)


@pytest.mark.parametrize(
    "scene",
    [
        {"system": [1, 0.5], "input": {"correlation": 0.6}, "noise": "laplace"},
        {"system": [1, 0.5], "noise": {"kind": "alpha-stable", "stability": 1.2}},
        {"system": [1, 0.5, 2, 1], "input": {"ar": [1, -0.5]}, "noise": {"variance": 0}},
        {"system": {"taps": 8, "nonzero": 2}, "input": {"variance": 3}, "complex": True},
    ],
)
def test_equal_speed_matches_the_first_update_of_lms(scene):
    kernel = {"alpha": 3, "lambda": 0.1}
    algorithms = [kernel, huber, "nlms", kernel | {"algorithm": "normalized"}]
    result = simulate(scene | {"algorithms": algorithms, "equal_speed": 0.01}, runs=1, iterations=1)
    runs = drawn(**scene, runs=100, iterations=2000, seed=5)
    x, a_priori, e = (
        np.concatenate([getattr(run, name) for run in runs])
        for name in ("regressors", "output", "d")
    )
    energy = np.sum(abs(x) ** 2, axis=1)
    energy += 0.01 * energy.mean()
    updates = KERNEL.influence(e), huber(e), e / energy, KERNEL.influence(e) / energy
    for curve, update in zip(result.curves, updates, strict=True):
        if curve.name != "NLMS" or "stability" not in str(scene):  # e has no variance there
            speed = curve.eta * np.vdot(a_priori, update).real / np.vdot(a_priori, a_priori).real
            assert speed == approx(0.01, rel=0.03)


def test_equal_speed_allows_for_a_kernel_that_follows_the_error():
    experiment = {"system": {"taps": 16}, "equal_speed": 0.001, "algorithms": ["lms", "normalized"]}
    lms, normalized = simulate(experiment, iterations=200).curves
    assert math.log(normalized.y[-1]) == approx(math.log(lms.y[-1]), rel=0.1)


def test_a_function_gives_the_steady_state_and_divergence_of_its_built_in_twin():
    experiment = {"system": {"taps": 9}, "algorithms": ["lmf", lambda e: e**3], "runs": 300}
    experiment |= {"sweep": {"eta": [0.001, 0.009]}, "iterations": 300}
    for measure in "steady-state", "divergence":
        built_in, own = simulate(experiment | {"measure": measure}, jobs=2).curves
        assert own.y == approx(built_in.y)
        assert own.diverged[1] == built_in.diverged[1] > 0


@pytest.mark.parametrize(
    ("algorithm", "message"),
    [
        (math.tanh, "element by element"),
        (lambda e: e if abs(e) < 1 else 0, "but it failed"),
        (lambda e: e / np.median(abs(e)), "element by element"),
        (np.sum, "element by element"),
        (lambda e: 1j * e, "element by element"),
        (np.negative, "equal_speed finds none"),
        (lambda e: e**3, "equal_speed finds none"),
        ({"algorithm": np.tanh, "alpha": 2}, "alpha is not a setting of a function"),
        ({"algorithm": np.tanh, "eta": "auto"}, "eta must be a number"),
    ],
)
def test_an_unusable_function_is_refused(algorithm, message):
    noise = {"kind": "alpha-stable", "stability": 1.5}
    with pytest.raises(SettingError, match=message):
        simulate({"system": [1], "noise": noise, "algorithms": [algorithm], "equal_speed": 0.01})


def test_theory_is_drawn_where_it_applies_and_explained_where_it_does_not():
    experiment = {"system": [3, 4], "measure": "misalignment", "theory": True, "equal_speed": 0.005}
    result = simulate(experiment | {"algorithms": ["lms", "rls", np.tanh]}, iterations=300)
    assert result["LMS theory"].y == approx(result["1", "LMS"].y, rel=0.1)
    assert [warning.split(" (")[0] for warning in result.warnings] == [
        "No theory for RLS",
        "No theory for tanh",
    ]
    with pytest.raises(KeyError, match="LMS theory"):
        result["RLS theory"]


def test_a_change_after_the_last_iteration_gets_a_warning():
    experiment = {"system": {"taps": 2, "change_at": 500}, "algorithms": ["nlms"]}
    assert "never changes" in simulate(experiment, runs=1, iterations=500).warnings[0]


def test_jobs_change_no_digit_with_a_recording(rng, save):
    source = {"file": save("x.npy", rng.normal(size=3000))}
    experiment = {"system": {"taps": 4, "random": True}, "input": source, "algorithms": ["nlms"]}
    one, two = (simulate(experiment, runs=400, iterations=1000, jobs=n)["NLMS"].y for n in (1, 2))
    assert np.array_equal(one, two)


def test_the_echo_path_example_shows_the_kernel_ahead_before_and_after_the_change():
    result = simulate(EXAMPLES / "echo_path.yaml", runs=5)
    for robust, classical in ("normalized GMCC", "NLMS"), ("recursive GMCC", "RLS"):
        gains = (result[classical].y / result[robust].y).reshape(2, -1)[:, -500:]
        assert np.all(gains.mean(axis=1) > 2)


def test_the_huber_example_shows_gmcc_ahead(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = runpy.run_path(EXAMPLES / "huber.py")["result"]
    assert result["GMCC alpha=2"].y[-1000:].mean() < result["huber"].y[-1000:].mean()
    assert Path("huber.png").exists()
