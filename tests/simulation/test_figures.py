"""The paper's claims, held against its figures."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pytest import approx

from gmcc_cli.saved.experiments import figure_path, read_experiment
from gmcc_cli.simulation.results import run_experiment
from gmcc_cli.theory.prediction import predict

GMCC = ["GMCC alpha=2", "GMCC alpha=4", "GMCC alpha=6"]


@cache
def lines(figure, **options):
    results = run_experiment(read_experiment(figure_path(figure), options), jobs=1)
    return {(line.panel, line.name): line for line in results.series}


def final_db(line):
    return 10 * math.log10(line.y[-1000:].mean())


@pytest.mark.parametrize(
    ("figure", "runs", "iterations"), [(2, 1000, 1000), (3, 100, 50_000), (4, 100, 6000)]
)
def test_the_figures_are_full_size_unless_told(figure, runs, iterations):
    experiment = read_experiment(figure_path(figure))
    assert (experiment.runs, experiment.iterations) == (runs, iterations)


def test_fig_1_is_the_gcim():
    for (_, x2), line in lines(1).items():
        shortfall = 1 - (np.exp(-(line.x**4)) + math.exp(-(float(x2) ** 4))) / 2
        assert line.y == approx(np.sqrt(2 / math.gamma(1 / 4) * shortfall))


def test_fig_2_lmf_diverges_where_gmcc_does_not():
    found = lines(2, runs=300)
    lmf = dict(zip(found["pod", "LMF"].x, found["pod", "LMF"].y, strict=True))
    assert [lmf[eta] for eta in (0.003, 0.006, 0.008, 0.01, 0.02)] == approx(
        [0, 0.06, 0.37, 0.79, 1], abs=0.09
    )
    assert not found["pod", "GMCC alpha=4"].y.any()


def test_fig_2_gmcc_is_stranded_but_finite_at_a_larger_step():
    experiment = read_experiment(figure_path(2), {"runs": 50})
    case = experiment.cases[-1]
    case = replace(case, settings=replace(case.settings, eta=0.3))
    stranded, finite = case, replace(case, diverged_above=1e4)
    (line,) = run_experiment(replace(experiment, cases=(stranded, finite))).series
    assert list(line.y) == [1, 0]


@pytest.mark.parametrize(("panel", "small"), [("step-size", 0.006), ("noise-variance", 1.25)])
def test_fig_3_theory_is_within_a_tenth_of_simulation_at_small_steps(panel, small):
    found = lines(3, runs=20, iterations=25_000, average_last=10_000)
    theory, simulation = found[panel, "theory"], found[panel, "simulation"]
    near = theory.x <= small
    assert theory.y[near] == approx(simulation.y[near], rel=0.1)
    assert theory.y[-1] != approx(simulation.y[-1], rel=0.06)
    assert np.all(np.diff(simulation.y) > 0)


@pytest.mark.parametrize("panel", ["binary", "uniform"])
def test_fig_4_alpha_6_wins_in_bounded_noise(panel):
    levels = {name: final_db(line) for (at, name), line in lines(4).items() if at == panel}
    assert min(levels, key=levels.get) == "GMCC alpha=6"
    assert levels["GMCC alpha=6"] <= levels["GMCC alpha=2"] - 3


@pytest.mark.parametrize("panel", ["gaussian", "binary", "laplace", "uniform"])
def test_fig_4_all_start_as_fast_as_lms(panel):
    for name in "SA", *GMCC:
        falls = [10 * math.log10(0.85 / lines(4)[panel, n].y[99]) for n in (name, "LMS")]
        assert falls[0] == approx(falls[1], rel=0.2)


@pytest.mark.parametrize("panel", ["gaussian", "binary", "laplace", "uniform"])
@pytest.mark.parametrize("name", GMCC)
def test_fig_4_the_predicted_curve_is_within_1_db(panel, name):
    line = lines(4)[panel, name]
    case = line.outcomes[0].case
    given = {key: getattr(case.settings, key) for key in ("alpha", "lam", "eta")}
    prediction = predict(**given, taps=9, noise=case.scene.noise, initial_error=0.85)
    # Stretches of 200 iterations, because the mean of 100 runs itself wanders by half a dB.
    ratios = (line.y / prediction.learning_curve(line.x)).reshape(-1, 200).mean(axis=1)
    assert np.abs(10 * np.log10(ratios)).max() < 1


def test_fig_5_lmf_diverges_and_gmcc_does_not():
    found = lines(5, runs=400)
    assert found["uniform", "LMF"].outcomes[0].diverged > 0
    assert final_db(found["uniform", "LMF"]) > 5
    for name in GMCC:
        assert found["uniform", name].outcomes[0].diverged == 0
        assert final_db(found["uniform", name]) < min(final_db(found["uniform", "SA"]), -18)
