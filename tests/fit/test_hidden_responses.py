"""Responses that coloured noise, a change of system or a long gap between echoes could hide."""

import numpy as np
import pytest
from scipy.signal import lfilter

from gmcc_cli import clean, identify
from tests.scenes import db, misalignment_db

pytestmark = pytest.mark.usefixtures("reused_fits")

TAPS = np.array([1, 0.5, -0.2])
TIME = np.arange(20_000)


@pytest.fixture
def x(rng):
    return rng.normal(size=len(TIME))


@pytest.fixture
def noise(rng):
    return 0.01 * rng.normal(size=len(TIME))


@pytest.mark.parametrize(
    "disturbance", [10 * np.sin(0.31 * TIME), TIME / 500], ids=["hum", "trend"]
)
def test_a_response_is_found_under_strong_coloured_noise(x, noise, disturbance):
    found = identify(x, lfilter(TAPS, 1, x) + disturbance + noise)
    assert (found.response.delay, found.response.taps, found.warnings) == (0, 3, [])
    assert np.all(np.abs(found.response.weights - TAPS) < 4 * found.standard_errors)


def test_two_unrelated_wandering_signals_stay_unrelated(rng):
    for x, d in np.cumsum(rng.normal(size=(6, 2, 3000)), axis=2):
        cleaning = clean(x, d)
        assert np.array_equal(cleaning.cleaned, d)
        assert "explains nothing" in cleaning.warnings[0]


@pytest.mark.parametrize("size", [0.1, 0.3])
def test_hum_leaves_a_heartbeat_to_its_last_row(x, noise, size):
    beats = np.convolve(TIME % 413 == 0, np.hanning(15), "same") + 0.3 * np.sin(TIME / 320)
    hum = size * np.sin(0.6286 * TIME + 1)
    cleaning = clean(np.sin(0.6286 * TIME) + 0.001 * x, beats + hum + noise)
    assert cleaning.response.delay >= 0
    assert (cleaning.output - hum)[-500:].std() < hum.std() / 10


def test_a_lone_late_echo_gets_no_taps_beyond_it(x, noise):
    taps = np.zeros(3001)
    taps[[0, -1]] = 1, 0.3
    found = identify(x, lfilter(taps, 1, x) + noise)
    assert found.response.taps < 3050
    assert not found.warnings
    assert misalignment_db(found.response.weights[0], taps, found.response.delay) < -45


@pytest.mark.parametrize(
    "gain",
    [np.where(TIME < 10_000, 1, -1), TIME < 9000],
    ids=["polarity flips", "sensor dies"],
)
def test_a_system_that_no_static_filter_fits_is_named_and_tracked(x, noise, gain):
    coupled = gain * lfilter(TAPS, 1, x)
    (warning,) = identify(x, coupled + noise).warnings
    assert "system changes" in warning
    assert db(coupled, clean(x, coupled + noise).output - coupled) > 20


def test_a_noisy_but_steady_system_gets_no_such_warning(x, noise):
    loudness = 10 + 300 * (TIME // 2500 % 2)
    assert not identify(x, lfilter(TAPS, 1, x) + loudness * noise).warnings
