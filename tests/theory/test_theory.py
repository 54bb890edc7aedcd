"""The predictions, against reference values, closed forms and quadrature."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, special, stats

from gmcc_cli.signals.errors import DataError, SettingError
from gmcc_cli.theory.noise import Noise
from gmcc_cli.theory.prediction import predict

OUTLIERS = {"outlier_prob": 0.06, "outlier_var": 15}
UNIFORM = Noise(kind="uniform")
VALUES = (
    *("emse", "emse_small_step", "emse_gaussian"),
    *("eta_max_steady", "eta_max_initial", "eta_max_monotone"),
)


# By mpmath quadrature of the paper's formulas as they are written.
@pytest.mark.parametrize(
    ("alpha", "lam", "eta", "taps", "noise", "expected"),
    [
        (4, 0.03, 0.001, 20, UNIFORM, (0.01260888, 0.01205446, 0.02274244)),
        (4, 0.03, 0.005, 20, UNIFORM, (0.07725766, 0.06027231, 0.02274244)),
        (4, 0.03, 0.03, 20, UNIFORM, (None, 0.3616339, 0.02274244)),
        (4, 0.03, 0.002, 20, Noise(kind="uniform", variance=2), (0.08467971, 0.08923480, None)),
        (2, 0, 0.01, 9, Noise(), (0.04712042, 0.045, 0.2222222)),
        (2, 0.05, 0.005, 9, Noise(kind="laplace", **OUTLIERS), (0.01950579, 0.01919067, 0.309504)),
        (
            6,
            0.01,
            5e-4,
            9,
            Noise(kind="binary", **OUTLIERS),
            (1.546511e-3, 1.516366e-3, 0.02565079),
        ),
    ],
)
def test_steady_state_reference_values(alpha, lam, eta, taps, noise, expected):
    found = predict(alpha=alpha, lam=lam, eta=eta, taps=taps, noise=noise)
    assert (found.emse, found.emse_small_step, found.eta_max_steady) == approx(expected)


@pytest.mark.parametrize(
    ("alpha", "lam", "taps", "noise", "expected"),
    [(4, 0.03, 20, UNIFORM, (0.0004094, 0.02475)), (2, 0, 9, Noise(), (0.001149, 0.1111))],
)
def test_step_bound_reference_values(alpha, lam, taps, noise, expected):
    found = predict(alpha=alpha, lam=lam, eta=1e-3, taps=taps, noise=noise, emse_floor=0.01)
    assert (found.eta_max_monotone, found.eta_max_initial) == approx(expected, rel=3e-4)


@pytest.mark.parametrize("alpha", [0.51, 0.8, 1, 1.2, 1.5, 3, 20])
def test_least_mean_p_power_in_gaussian_noise_has_a_closed_form(alpha):
    def moment(order):
        return 2 ** (order / 2) * special.gamma((order + 1) / 2) / math.sqrt(math.pi)

    found = predict(alpha=alpha, lam=0, eta=1e-20, taps=2, noise=Noise())
    assert 1e20 * found.emse_small_step == approx(moment(2 * alpha - 2) / moment(alpha))
    if alpha >= 1.5:
        limit = moment(alpha) / (alpha - 1) / moment(2 * alpha - 2)
        assert found.eta_max_steady / limit == approx(1)


@pytest.mark.parametrize(
    ("kind", "density"),
    [("laplace", stats.laplace(0, 0.5**0.5)), ("uniform", stats.uniform(-(3**0.5), 12**0.5))],
)
@pytest.mark.parametrize("alpha", [0.8, 3])
def test_equation_41_against_a_double_integral(kind, density, alpha):
    def f(e):
        return np.sign(e) * abs(e) ** (alpha - 1) * np.exp(-0.2 * abs(e) ** alpha)

    v = density.ppf((np.arange(20_000) + 0.5) / 20_000)

    def expectation(term):
        def at(e):
            return np.mean(term(e - v, f(e)) * np.exp(-((e - v) ** 2) / 2)) / math.sqrt(2 * math.pi)

        return integrate.quad(at, 0, 20, epsrel=1e-6)[0]

    bound = 2 * expectation(lambda e_a, f: e_a * f) / (5 * expectation(lambda _, f: f * f))
    found = predict(alpha=alpha, lam=0.2, eta=1e-3, taps=5, noise=Noise(kind=kind))
    assert found.eta_max_initial == approx(bound, rel=2e-4)


def test_the_learning_curve_of_lms_is_geometric():
    found = predict(alpha=2, lam=0, eta=0.002, taps=9, noise=Noise(), input_var=2, initial_error=3)
    rate, steady = 1 - 2 * 0.004 + 9 * 0.004**2, 0.002 * 9 / (2 - 0.036)
    iterations = np.arange(0, 2000, 50)
    expected = steady + (3 - steady) * rate**iterations
    assert found.learning_curve(iterations) == approx(expected, rel=5e-3)
    settled = math.log((10**0.1 - 1) * steady / (3 - steady), rate)
    assert found.iterations_to_converge == approx(settled, rel=5e-3)


def test_a_filter_that_starts_at_the_answer_rises_to_its_steady_state():
    found = predict(alpha=2, lam=0, eta=0.01, taps=9, noise=Noise(), initial_error=1e-30)
    assert found.learning_curve(10**6) == approx(found.emse, rel=2e-3)


@pytest.mark.parametrize("scale", [1e-6, 1e4])
def test_units_change_nothing(scale):
    plain = predict(alpha=4, lam=0.03, eta=0.001, taps=20, noise=UNIFORM)
    scaled = predict(
        alpha=4,
        lam=0.03 / scale**4,
        eta=0.001 / scale**4,
        taps=20,
        noise=Noise(kind="uniform", variance=scale**2),
        input_var=scale**2,
    )
    assert scaled.emse / scale**2 == approx(plain.emse)
    assert scaled.eta_max_monotone * scale**4 == approx(plain.eta_max_monotone)


@pytest.mark.parametrize("kind", ["gaussian", "uniform", "laplace", "binary"])
@pytest.mark.parametrize("alpha", [0.01, 0.5, 0.7, 1, 1.4, 100])
def test_every_value_is_a_positive_number_or_has_a_reason(alpha, kind):
    found = predict(alpha=alpha, lam=0.05, eta=1e-3, taps=9, noise=Noise(kind=kind))
    reasons = [line.split(":")[0].replace(",", "").split() for line in found.warnings]
    for name in VALUES:
        if (value := getattr(found, name)) is None:
            assert any(name in words for words in reasons)
        else:
            assert 0 < value < math.inf


def test_an_unstable_point_is_not_given_an_emse():
    found = predict(alpha=2, lam=2, eta=1e-3, taps=9, noise=Noise(kind="binary"))
    assert found.emse is None
    assert any("not a stable point" in warning for warning in found.warnings)


@pytest.mark.parametrize(("eta", "warns"), [(0.001, False), (0.015, True)])
def test_it_warns_outside_the_range_of_equation_56(eta, warns):
    found = predict(alpha=4, lam=0.03, eta=eta, taps=20, noise=UNIFORM)
    assert any("outside its range" in warning for warning in found.warnings) == warns


@pytest.mark.parametrize("kind", ["gaussian", "uniform", "laplace", "binary"])
def test_samples_of_a_noise_predict_what_its_model_does(rng, kind):
    noise = Noise(kind=kind, **OUTLIERS)
    samples = np.append(noise.draw(rng, 400_000), np.nan)
    setting = {"alpha": 4, "lam": 0.02, "eta": 1e-3, "taps": 9}
    modelled, recorded = predict(noise=noise, **setting), predict(noise=samples, **setting)
    assert recorded.emse == approx(modelled.emse, rel=0.04)


@pytest.mark.parametrize(
    "samples", [np.ones(5), np.zeros(500), np.ones(500) * 1j, np.ones((500, 2))]
)
def test_samples_that_describe_no_noise_are_refused(samples):
    with pytest.raises(DataError):
        predict(alpha=2, lam=0, eta=0.01, taps=9, noise=samples)


@pytest.mark.parametrize("wrong", [{"eta": 0}, {"taps": 2.5}, {"input_var": math.nan}])
def test_settings_that_make_no_sense_are_refused(wrong):
    with pytest.raises(SettingError):
        predict(**{"alpha": 2, "lam": 0, "eta": 0.01, "taps": 9, "noise": Noise()} | wrong)
