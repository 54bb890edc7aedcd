"""Properties 1 to 10 and Theorems 1 to 5."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

from gmcc_cli.core.kernel import Kernel
from gmcc_cli.core.measures import (
    correntropy,
    gc_loss,
    gcim,
    ggd_kernel,
    gmcc_location,
    l_alpha_beta,
)
from gmcc_cli.signals.errors import DataError, SettingError

ALPHAS = [0.5, 1, 2, 4]


@pytest.mark.parametrize("alpha", [*ALPHAS, 30])
def test_the_kernel_is_the_generalized_normal_density(alpha):
    errors = np.linspace(-3, 3, 25)
    expected = stats.gennorm.pdf(errors, alpha, scale=1.7)
    assert ggd_kernel(errors, alpha=alpha, beta=1.7) == approx(expected)
    assert ggd_kernel(errors, alpha=alpha, lam=1.7**-alpha) == approx(expected)


@pytest.mark.parametrize("alpha", ALPHAS)
def test_properties_1_and_2_symmetric_and_bounded(rng, alpha):
    x, y = rng.normal(size=(2, 50))
    peak = stats.gennorm.pdf(0, alpha)
    assert correntropy(x, y, alpha=alpha, lam=1) == correntropy(y, x, alpha=alpha, lam=1)
    assert 0 < correntropy(x, y, alpha=alpha, lam=1) < peak
    assert correntropy(x, x, alpha=alpha, lam=1) == approx(peak)
    assert gc_loss(x, y, alpha=alpha, lam=1) == approx(peak - correntropy(x, y, alpha=alpha, lam=1))


@pytest.mark.parametrize("alpha", ALPHAS)
def test_property_3_a_series_of_moments(rng, alpha):
    e = rng.uniform(-1, 1, 50)
    terms = [(-0.7) ** n / math.factorial(n) * np.mean(abs(e) ** (alpha * n)) for n in range(20)]
    peak = ggd_kernel(0, alpha=alpha, lam=0.7)
    assert correntropy(e, 0, alpha=alpha, lam=0.7) == approx(peak * sum(terms))


def test_property_4_and_theorem_2_the_smoothed_error_density_at_zero(rng):
    x, y = rng.normal(size=(2, 200))
    parzen = stats.gaussian_kde(x - y)
    beta = math.sqrt(2 * parzen.covariance[0, 0])
    assert correntropy(x, y, alpha=2, beta=beta) == approx(parzen(0)[0])


@pytest.mark.parametrize("alpha", [*ALPHAS, 2.5])
def test_property_5_a_mercer_kernel_up_to_alpha_2(alpha):
    points = np.linspace(-3, 3, 40)
    gram = ggd_kernel(points[:, None] - points, alpha=alpha, lam=1)
    assert (np.linalg.eigvalsh(gram).min() > -1e-12) == (alpha <= 2)


@pytest.mark.parametrize("alpha", ALPHAS)
def test_property_6_a_metric_up_to_alpha_2(rng, alpha):
    x, y, z = rng.normal(0, 0.4, (3, 2000, 2))
    detour = gcim(x, y, alpha=alpha, lam=1) + gcim(y, z, alpha=alpha, lam=1)
    assert np.all(gcim(x, z, alpha=alpha, lam=1) <= detour) == (alpha <= 2)


@pytest.mark.parametrize("alpha", ALPHAS)
@pytest.mark.parametrize("lam", [0, 1e-30, 1e-9])
def test_property_7_the_alpha_norm_for_a_wide_kernel(rng, alpha, lam):
    x = rng.normal(size=20)
    assert l_alpha_beta(x, alpha=alpha, lam=lam) == approx(np.linalg.norm(x, alpha))


@pytest.mark.parametrize("alpha", ALPHAS)
def test_property_8_a_count_for_a_narrow_kernel(rng, alpha):
    vectors = rng.uniform(0.5, 9, (30, 8)) * (rng.random((30, 8)) < 0.5)
    counted = 1e4 * l_alpha_beta(vectors, alpha=alpha, lam=1e4) ** alpha
    assert counted == approx(np.count_nonzero(vectors, axis=1))


@pytest.mark.parametrize("alpha", ALPHAS)
@pytest.mark.parametrize("lam", [1e-6, 0.8])
def test_property_9_convex_near_zero_only_above_alpha_1(alpha, lam):
    e, nudges = np.linspace(0.05, 2, 40), np.array([[-1e-3], [0], [1e-3]])
    bend = [np.diff(gc_loss(size + nudges, 0, alpha=alpha, lam=lam), 2) for size in e]
    edge = (max(alpha - 1, 0) / (alpha * lam)) ** (1 / alpha)
    assert np.array_equal(np.ravel(bend) > 0, e < edge)


@pytest.mark.parametrize("alpha", [1.5, 2, 4])
def test_property_10_invex_so_zero_is_the_only_stationary_point(rng, alpha):
    for e in rng.uniform(-1.5, 1.5, (20, 4)):
        gradient = optimize.approx_fprime(e, lambda e: gc_loss(e, 0, alpha=alpha, lam=1))
        factor = alpha * ggd_kernel(0, alpha=alpha, lam=1) / len(e)
        assert gradient == approx(factor * Kernel(alpha, 1).influence(e), abs=1e-6)
        assert gradient @ e > 0


@pytest.mark.parametrize("alpha", [*ALPHAS, 8])
@pytest.mark.parametrize("beta", [0.05, 0.5, 5])
def test_theorem_1_the_mode_of_the_smoothed_density(rng, alpha, beta):
    samples = np.concatenate([rng.normal(-4, 1.5, 90), rng.normal(3, 0.3, 60)])
    places = np.append(np.linspace(-9, 6, 3001), samples)
    highest = stats.gennorm.pdf(places[:, None] - samples, alpha, scale=beta).mean(axis=1).max()
    found = gmcc_location(samples, alpha=alpha, beta=beta)
    assert correntropy(samples, found, alpha=alpha, beta=beta) >= highest * (1 - 1e-9)


def test_corollary_1_a_narrow_kernel_finds_the_mode(rng):
    assert gmcc_location(rng.gamma(3, size=20_000), alpha=2, beta=0.6) == approx(2, abs=0.3)
    assert gmcc_location([*rng.normal(size=999), 7, 7, 7], alpha=2, beta=1e-9) == approx(7)


@pytest.mark.parametrize("lam", [0, 1e-12])
def test_theorem_3_a_wide_kernel_gives_the_least_mean_p_power(rng, lam):
    samples = rng.exponential(size=501)
    (fourth,) = [
        r.real for r in np.roots(np.mean([np.poly([s] * 3) for s in samples], 0)) if not r.imag
    ]
    assert gmcc_location(samples, alpha=1, lam=lam) == np.median(samples)
    assert gmcc_location(samples, alpha=2, lam=lam) == approx(samples.mean())
    assert gmcc_location(samples, alpha=4, lam=lam) == approx(fourth)


@pytest.mark.parametrize("alpha", [2, 4])
def test_theorems_4_and_5_a_weighted_wiener_solution_and_for_gaussians_the_plain_one(rng, alpha):
    x = rng.normal(size=(20_000, 3)) @ [[1, 0.5, 0], [0, 1, 0.5], [0, 0, 1]]
    d = x @ [0.5, -0.3, 0.4] + rng.normal(0, 0.5, len(x))
    best = optimize.minimize(
        lambda w: gc_loss(d, x[:, :2] @ w, alpha=alpha, beta=1.5), np.zeros(2), tol=1e-9
    ).x
    x = x[:, :2]
    weighted = x.T * Kernel.from_width(alpha, 1.5).weight(d - x @ best)
    assert best == approx(np.linalg.solve(weighted @ x, weighted @ d), abs=1e-5)
    assert best == approx(np.linalg.lstsq(x, d)[0], abs=0.02)


def test_the_location_ignores_outliers_gaps_and_units(rng):
    samples = np.append(rng.normal(5, 1, 500), [1e30, np.nan, -np.inf])
    found = gmcc_location(samples, alpha=2, beta=3)
    assert found == approx(5, abs=0.2)
    assert gmcc_location(samples * 1e-9, alpha=2, beta=3e-9) * 1e9 == approx(found)
    assert gmcc_location([3, 3], alpha=2, beta=1) == 3


def test_integer_samples_do_not_wrap_round():
    x, y = np.array([0], np.uint8), np.array([1], np.uint8)
    assert correntropy(x, y, alpha=2, lam=1) == approx(stats.gennorm.pdf(1, 2))


@pytest.mark.parametrize(
    "kernel", [{}, {"lam": 1, "beta": 1}, {"lam": 0}, {"lam": -1}, {"beta": math.nan}]
)
def test_a_kernel_that_makes_no_sense_is_refused(kernel):
    with pytest.raises(SettingError):
        correntropy([1], [2], alpha=2, **kernel)


@pytest.mark.parametrize(("x", "y"), [([1, 2], [1, 2, 3]), ([], []), ([[1], [2]], [1, 2])])
def test_unpaired_samples_are_refused(x, y):
    with pytest.raises(DataError, match="shapes"):
        gc_loss(x, y, alpha=2, lam=1)
