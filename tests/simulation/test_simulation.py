"""The random signals, and the runs on them."""

import tracemalloc
from dataclasses import replace

import numpy as np
import padasip
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from pytest import approx
from scipy import stats

from gmcc_cli.core.kernel import Kernel
from gmcc_cli.saved.experiments import figure_path, read_experiment
from gmcc_cli.simulation.results import simulate
from gmcc_cli.simulation.scene import Signals, Source
from gmcc_cli.simulation.steps import equal_speed_step
from gmcc_cli.theory.noise import Noise


@pytest.mark.parametrize(
    ("noise", "distribution"),
    [
        (Noise(variance=4), stats.norm(0, 2)),
        (Noise(kind="uniform", variance=3), stats.uniform(-3, 6)),
        (Noise(kind="laplace", variance=2), stats.laplace()),
        (Noise(kind="alpha-stable", stability=2), stats.norm()),
        (Noise(kind="alpha-stable", stability=1, variance=2), stats.cauchy()),
        (Noise(kind="alpha-stable", stability=1.5, variance=2), stats.levy_stable(1.5, 0)),
    ],
)
def test_noise_has_its_distribution(rng, noise, distribution):
    places = np.linspace(-5, 5, 11)
    shares = np.mean(noise.draw(rng, 100_000)[:, None] < places, axis=0)
    assert shares == approx(distribution.cdf(places), abs=0.007)


def test_outliers_replace_their_share_of_the_noise(rng):
    samples = Noise(kind="binary", outlier_prob=0.06, outlier_var=15).draw(rng, 200_000)
    outliers = samples[abs(samples) != 1]
    assert (len(outliers), outliers.var()) == approx((12_000, 15), rel=0.05)


def test_coloured_input_has_its_variance_and_correlation(rng):
    source = Source((1, 0.5, -0.2), variance=3, correlation=0.8)
    _, x, output = source.draw(rng, 400_000)
    assert (x.var(), np.corrcoef(x[1:], x[:-1])[0, 1]) == approx((3, 0.8), rel=0.02)
    assert output.var() == approx(source.initial_excess, rel=0.02)


@pytest.mark.parametrize(
    "noise", [Noise(kind="laplace"), Noise(kind="alpha-stable", stability=1.2), Noise(variance=0)]
)
def test_equal_speed_matches_the_first_update_of_lms(rng, noise):
    source, kernel = Source((1, 0.5), correlation=0.6), Kernel(3, 0.05)
    a_priori = source.draw(rng, 10**6)[2]
    pull = np.mean(a_priori * kernel.influence(a_priori + noise.draw(rng, 10**6)))
    step = equal_speed_step(kernel, source, noise, 0.01)
    assert step * pull == approx(0.01 * np.mean(a_priori**2), rel=0.02)


def test_a_curve_is_the_mean_of_what_padasip_does():
    experiment = read_experiment(figure_path(5), {"runs": 3, "iterations": 300})
    case, curves = experiment.cases[-1], []
    for run in range(3):
        signals = Signals(experiment.seed, run, 300)
        signals.stage(case.source, case.noise)
        rows = sliding_window_view(np.append(signals.history, signals.x), 9)[:, ::-1]
        alpha, lam = case.kernel.alpha, case.kernel.lam
        peer = padasip.filters.FilterGMCC(
            9, mu=case.eta / (lam * alpha), lambd=lam, alpha=alpha, w="zeros"
        )
        before = peer.run(rows @ signals.truth + signals.v, rows)[2]
        curves.append(np.sum((np.vstack([before[1:], peer.w]) - signals.truth) ** 2, axis=1))
    assert simulate(experiment).series[-1].y == approx(np.mean(curves, axis=0), rel=1e-9)


def test_a_long_curve_is_thinned_and_ends_at_the_last_iteration():
    experiment = read_experiment(figure_path(5), {"runs": 1, "iterations": 50_000})
    line = simulate(experiment).series[-1]
    assert len(line.x) == len(line.y) <= 20_000
    assert line.x[-1] == 50_000


def test_memory_does_not_grow_with_the_runs():
    experiment = read_experiment(figure_path(5))
    peaks = []
    for runs in 100, 1500:
        tracemalloc.start()
        simulate(replace(experiment, cases=experiment.cases[1:2], runs=runs), jobs=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 500_000
