"""What the selector chooses."""

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks import trust
from gmcc_cli import Settings, identify
from gmcc_cli.fit.data import Record
from gmcc_cli.fit.fir.information import _inverse_roots
from gmcc_cli.fit.rational.regression import Regression
from gmcc_cli.fit.rational.stepwise import with_next_orders
from gmcc_cli.fit.selection.starts import white_weighting
from gmcc_cli.fit.structure import Branch, Structure
from gmcc_cli.lti import Window
from gmcc_cli.lti.transfer_function import TransferFunction


def lag(x, time_constant, dead_time=0):
    pole = np.exp(-1 / time_constant)
    return lfilter(np.pad([1 - pole], (dead_time, 0)), [1, -pole], x)


def gains(found):
    return found.response.weights.sum(1)


@pytest.mark.parametrize(
    ("b", "poles", "delay"),
    [
        ([0.1], [0.93], 17),
        ([0.02], [0.96, 0.7], 0),
        ([0.3, -0.34], [0.9, 0.8], 4),
        ([0.05], [0.8 + 0.5j, 0.8 - 0.5j, 0.6], 2),
        ([0.2j], [0.9j], 3),
    ],
    ids=["lag", "two lags", "inverse response", "resonance and lag", "complex"],
)
def test_the_structure_of_a_known_system_is_found(rng, b, poles, delay):
    x = np.repeat(rng.normal(size=300), 4) * np.exp(
        1j * rng.random(1200) if np.iscomplexobj(b) else 0
    )
    y = lfilter(np.pad(b, (delay, 0)), np.poly(poles), x)
    d = y + y.std() * (0.01 * rng.normal(size=1200) + 3 * (rng.random(1200) < 0.02))
    (found,) = identify(x, d).transfer_functions
    assert (found.delay, len(found.b)) == (delay, len(b))
    assert found.a == pytest.approx(np.poly(poles), abs=0.01)


def test_each_input_has_its_own_poles_and_delay(rng):
    shared = lag(rng.normal(size=1500), 10)
    x = shared[:, None] + 0.3 * lfilter([0.1], [1, -0.9], rng.normal(size=(1500, 3)), axis=0)
    d = lag(x[:, 0], 5, 2) - 2 * lag(x[:, 1], 25, 9) + x[:, 2] + 0.003 * rng.normal(size=1500)
    found = identify(x, d)
    assert gains(found) == pytest.approx([1, -2, 1], rel=0.02)
    assert [(len(f.a) - 1, f.delay) for f in found.transfer_functions] == [(1, 2), (1, 9), (0, 0)]


@pytest.mark.parametrize("poles", [0, 1, 3])
def test_a_given_order_is_kept(rng, poles):
    x = rng.normal(size=800)
    d = lag(lag(x, 3), 9) + 0.01 * rng.normal(size=800)
    assert len(identify(x, d, Settings(poles=poles)).transfer_functions[0].a) == poles + 1


def test_identify_and_filter_agree_on_a_gain_under_a_swing():
    rng, time = np.random.default_rng(33), np.linspace(0, 1, 8000)
    x = 10 + 0.06 * np.cos(6 * time) + lfilter([0.008], [1, -0.98], rng.normal(size=8000))
    swing = 0.6 * np.sin(5.5 * time + rng.uniform(0, 6))
    wanted = swing + 1e-3 * (np.cumsum(rng.normal(size=8000)) + rng.normal(size=8000))
    assert gains(identify(x, wanted + 0.5 * x)) == pytest.approx([0.5], rel=0.03)


def test_two_curves_that_both_rise_are_unrelated(rng):
    time = np.linspace(0, 1, 500)
    for x, d in (time, time), (time > 0.4, 1 - np.exp(-3 * time)), (np.sqrt(time), -(time**2)):
        noise = 0.02 * rng.normal(size=(2, 500))
        assert not identify(x + noise[0] * (x.dtype != bool), d + noise[1]).explains


def test_a_decay_that_only_a_free_state_can_draw_is_not_the_inputs(rng):
    for x in 40 + rng.normal(size=(3, 600)):
        assert not identify(x, np.exp(-np.arange(600) / 90) + 0.003 * rng.normal(size=600)).explains


def test_a_free_state_does_not_relate_steps_to_a_wave():
    rng, time = np.random.default_rng(2), np.arange(300) / 300
    x = np.repeat(rng.normal(size=3), 100)
    d = np.sin(time * rng.uniform(3, 9) + rng.uniform(0, 6)) + 0.01 * rng.normal(size=300)
    assert not identify(x, d).explains


@pytest.mark.parametrize("time_constant", [150, 400])
def test_a_plant_that_starts_far_from_rest_gets_a_state(rng, time_constant):
    x = np.repeat([0, 3, 1, 1, 5, 0, 2, 4.0], 230)
    decay = 4 * np.exp(-np.arange(len(x)) / time_constant)
    found = identify(x, lag(x, time_constant) + decay + 0.01 * rng.normal(size=len(x)))
    assert found.fit.percent > 95
    assert gains(found) == pytest.approx(1, rel=0.01)


def test_a_noisy_input_is_related_to_the_steps_that_it_follows(rng):
    steps = np.repeat(rng.normal(size=10), 150)
    x, d = np.array([lag(steps - steps[0], 25), steps]) + 0.004 * rng.normal(size=(2, 1500))
    assert identify(x, d).fit.percent > 80


@pytest.mark.parametrize("hold", [3, 9])
def test_held_readings_count_once(rng, hold):
    x = np.repeat(rng.random(20), 90)
    readings = 7 * lag(x, 60) + 0.05 * rng.normal(size=1800)
    found = identify(x, np.repeat(readings[::hold], hold))
    assert gains(found) == pytest.approx([7], rel=0.02)
    assert np.std(found.residual) < 0.06


def test_a_log_at_three_rates_shows_its_slow_pole(rng):
    x, time = np.repeat([0, 1, 0, -1, 0.0], 4000), np.arange(20_000)
    d = 3 * x + lag(x, 30) + 2 * lag(x, 900) + 0.003 * rng.normal(size=20_000)
    since = time % 4000
    is_logged = (since < 50) | ((since < 500) & (since % 10 == 0)) | (since % 100 == 0)
    assert gains(identify(x, np.where(is_logged, d, np.nan))) == pytest.approx([6], rel=0.01)


def test_an_integrator_has_no_settled_gain(rng):
    x = np.pad(np.repeat(rng.choice([-1.0, 1], 40), 10), (20, 0))
    assert identify(x, np.cumsum(x) + rng.normal(size=420)).steady_gain_errors[0] == np.inf


@pytest.mark.parametrize("rows", [2000, 40_000])
def test_the_error_of_a_plain_gain_is_near_least_squares(rng, rows):
    x = rng.normal(size=rows)
    error = identify(x, 2 * x + 0.1 * rng.normal(size=rows)).steady_gain_errors[0]
    assert 1 <= error / (0.095 / rows**0.5) < 6


def test_rounding_errs_once_a_level(rng):
    x = 1.0 * (np.arange(3000) > 1000)
    found = identify(x, np.round(7.4 * lag(x, 60) + 0.05 * rng.normal(size=3000)))
    assert abs(gains(found)[0] - 7.4) < 2 * found.steady_gain_errors[0] < 1.2


@pytest.mark.parametrize(("time_constant", "dead_time"), [(8, 4), (12, 2), (20, 7)])
def test_rounding_is_the_noise_of_a_quiet_sensor(time_constant, dead_time):
    x = 1.0 * (abs(np.arange(400) - 65) < 15)
    found = identify(x, np.round(20 + lag(x, time_constant, dead_time), 3))
    assert abs(gains(found)[0] - 1) < 2 * found.steady_gain_errors[0] < 0.03
    assert not found.warnings


def test_the_intervals_of_random_plants_hold_the_gain():
    draws = [one for one in map(trust.draw, range(600, 680)) if one.x.size < 900]
    scores = np.concatenate([trust.verdict(one).standard_scores for one in draws])
    assert len(scores) > 20
    assert np.mean(scores < 1.96) > 0.8
    assert np.median(scores) > 0.2


def test_an_idle_input_has_a_settled_gain_only_in_white_noise(rng):
    x, noise = rng.normal(size=(1000, 2)), rng.normal(size=1000)
    assert identify(x, x[:, 0] + 0.1 * noise).steady_gain_errors[1] < 0.05
    assert identify(x, x[:, 0] + lag(noise, 30)).steady_gain_errors[1] == np.inf


def test_inputs_that_step_together_get_a_warning(rng):
    x = 1.0 * (np.arange(600)[:, None] > [100, 110])
    d = lag(x[:, 0], 30) - lag(x[:, 1], 50) / 2 + 0.01 * rng.normal(size=600)
    assert any("nearly the same times" in warning for warning in identify(x, d).warnings)


def test_a_fit_that_cannot_forecast_says_so(rng):
    """The gain falls as the input rises, which a linear model can hide between its steps."""
    x = np.repeat([0, 1, 2, 3, 6.0], 100)
    d = lag(np.tanh(x / 3), 60) + 0.002 * rng.normal(size=500)
    assert identify(x, d).fit.percent < 80


def test_the_heaters_forecast_holds_with_a_row_more_or_less(shared):
    log = np.loadtxt(shared / "sensors/two_heaters_steps.txt", delimiter=",", skiprows=1)
    x, d = log[:, 1:3], log[:, 4]
    for rows in 430, 431, 520:
        errors = d - identify(x[:rows], d[:rows]).response.apply(x)
        assert np.sqrt(np.mean(errors**2)) < 0.4 * d.std()


def test_a_tide_in_a_well_is_no_resonance(shared):
    log = np.genfromtxt(shared / "sensors/well_baldry.csv", delimiter=",", skip_header=1)
    assert identify(log[:3000, 1], log[:3000, 2]).response.taps < 200


def test_a_zero_that_cancels_half_of_a_pole_pair_is_dropped_with_it(rng):
    x = rng.normal(size=2000)
    record = Record.of(x[:, None], lag(x, 10) + 0.01 * rng.normal(size=2000))
    weighting = white_weighting(record)
    branch = Branch(Window(0, 2), np.poly([0.905 + 0.002j, 0.905 - 0.002j]))
    start = Regression(record, weighting).solve(Structure({0: branch}, record.initial_inputs[0]))
    assert with_next_orders(start, weighting).structure.order == 1


def test_a_pole_pair_that_zeros_all_but_cancel_is_no_mode():
    pair = 0.98 * np.exp(np.array([0.3j, -0.3j]))
    a = np.poly([0.9, *pair])
    assert len(TransferFunction(np.ones(1), a).prominent_poles) == 3
    assert TransferFunction(np.poly(0.998 * pair), a).prominent_poles == pytest.approx([0.9])


def test_the_preconditioner_survives_inputs_that_rounding_makes_dependent():
    column = np.array([[1.0], [3e4j], [0.2]])
    matrix = column @ column.conj().T
    root = _inverse_roots(matrix[None])[0]
    np.testing.assert_allclose(matrix @ root @ root.conj().T @ matrix, matrix, rtol=1e-2)
    assert (root.diagonal().real > 0).all()
