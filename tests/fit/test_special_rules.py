"""The selector's penalties and step-test rules. Each test fails if its rule is switched off."""

import numpy as np
import pytest
from scipy.signal import fftconvolve, lfilter

from benchmarks import harm, trust
from gmcc_cli import identify
from gmcc_cli.fit.data import Record
from gmcc_cli.fit.selection.long_start import fit_fir
from tests.fit.test_selection import gains, lag
from tests.scenes import db


def test_the_integrator_penalty_keeps_a_trend_out_of_the_gain():
    plant = trust.draw(40_018)
    assert gains(identify(plant.x, plant.d)) == pytest.approx(plant.gains, rel=0.2)


def test_the_fit_of_least_error_is_refined_too():
    scene = harm.scene(4064)
    assert harm.gain_db(scene, harm.from_files(scene)) > 5


@pytest.mark.parametrize("seed", [2, 12, 24])
def test_a_lone_step_does_not_explain_a_random_walk(seed):
    walk = np.cumsum(np.random.default_rng(seed).normal(size=400))
    assert not identify(1.0 * (np.arange(400) >= 200), walk).explains


def test_the_zeros_before_a_noiseless_step_are_no_dropout():
    x = 1.0 * (np.arange(1000) >= 300)
    found = identify(x, lag(x, 30, 3))
    assert (gains(found)[0], found.response.delay) == (pytest.approx(1, abs=0.01), 3)


@pytest.mark.parametrize("seed", [2, 18])
def test_a_step_test_may_begin_before_the_plant_has_settled(seed):
    rng, time = np.random.default_rng(seed), np.arange(400)
    x, time_constant = 1.0 * (time >= rng.integers(20, 200)), rng.uniform(20, 200)
    noise, dead_time = 10 ** rng.uniform(-2.5, -1), rng.integers(0, 9)
    d = lag(x, time_constant, dead_time) + rng.normal() * np.exp(-time / time_constant)
    assert gains(identify(x, d + noise * rng.normal(size=400))) == pytest.approx(1, abs=0.05)


def test_an_idle_input_does_not_widen_the_response():
    rng = np.random.default_rng(2)
    x = rng.normal(size=(800, 2))
    x[:, 1] = lag(x[:, 1], 5)
    d = lfilter([0] * 30 + [1, 0.5], 1, x[:, 0]) + 0.1 * rng.normal(size=800)
    response = identify(x, d).response
    assert (response.delay, response.taps) == (30, 2)


def test_a_short_pulse_is_not_scaled_by_the_silence_around_it():
    x = 1.0 * (abs(np.arange(400) - 65) < 15)
    assert gains(identify(x, 20 + lag(x, 8, 4))) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("seed", [1, 3], ids=["too short", "too long"])
def test_the_end_of_an_echo_is_found_under_double_talk(seed):
    rng, rows = np.random.default_rng(seed), 100_000
    far, near = harm._talker(rng, rows), harm._talker(rng, rows)
    echo = fftconvolve(far, rng.normal(size=1500) * 10 ** (-4 * np.arange(1500) / 1500))[:rows]
    echo /= echo.std()
    record = Record.of(far[:, None], echo + near + 3e-3 * rng.normal(size=rows))
    left = echo - fit_fir(record).filter.output * record.d_unit
    assert db(echo, left - left.mean()) > 54


@pytest.mark.parametrize(
    ("taps", "dead_time", "seed"),
    [([1, 0.5, -0.2], 1, 1), ([1, 0.5, -0.2], 1, 50), ([0.6, -1.7, -1.4, 1], 16, 0)],
    ids=["noise that seems coloured", "a chance peak nearby", "a tap before the strongest"],
)
def test_the_response_to_an_impulse_is_no_outlier(taps, dead_time, seed):
    x, noise = np.eye(1, 400, 30)[0], 0.003 * np.random.default_rng(seed).normal(size=400)
    response = identify(x, lfilter(np.pad(taps, (dead_time, 0)), 1, x) + noise).response
    assert (response.delay, response.weights[0]) == (dead_time, pytest.approx(taps, abs=0.015))


def test_a_later_and_larger_click_is_not_the_response_to_an_impulse(rng):
    x = np.eye(1, 400, 100)[0]
    d = lfilter([0, 0, 0, 0, 0.4, -0.5], 1, x) + 3 * np.roll(x, 170) + 0.003 * rng.normal(size=400)
    response = identify(x, d).response
    assert (response.delay, response.weights[0]) == (4, pytest.approx([0.4, -0.5], abs=0.015))


def test_a_free_state_does_not_take_the_place_of_the_robot_arms_poles(shared):
    x, d = np.loadtxt(shared / "sensors/robot_arm.dat").T
    split = int(0.7 * len(d))
    errors = (d - identify(x[:split], d[:split]).response.apply(x))[split:]
    assert errors.std() < 0.1 * d[split:].std()
