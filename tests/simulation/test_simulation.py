"""The noise models, and the size of what a simulation keeps."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from gmcc_cli.saved.experiments import figure_path, read_experiment
from gmcc_cli.simulation.results import run_experiment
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


def test_a_long_curve_is_thinned_and_ends_at_the_last_iteration():
    experiment = read_experiment(figure_path(5), {"runs": 1, "iterations": 50_000})
    line = run_experiment(experiment).series[-1]
    assert len(line.x) == len(line.y) <= 20_000
    assert line.x[-1] == 50_000


def test_memory_does_not_grow_with_the_runs():
    experiment = read_experiment(figure_path(5))
    peaks = []
    for runs in 60, 400:
        tracemalloc.start()
        run_experiment(replace(experiment, cases=experiment.cases[1:2], runs=runs), jobs=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 500_000
