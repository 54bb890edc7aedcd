"""The regularised inverse as taps."""

import numpy as np
import pytest
from scipy import signal

from gmcc_cli import Response, SettingError
from gmcc_cli.lti.inverse import equaliser

PLACES = np.linspace(0.001, 0.499, 500)


def values(response):
    return np.exp(-2j * np.pi * PLACES[:, None] * response.lags) @ response.weights[0]


@pytest.mark.parametrize(
    "taps", [[1, 0.5], [0.4, -1, 0.2], [0.3j, 1, 0.2 - 0.2j], [-3e-9]], ids=str
)
@pytest.mark.parametrize("delay", [0, 700, -5])
def test_the_two_in_series_are_an_impulse_at_lag_0(taps, delay):
    system = Response(np.array(taps), delay)
    found = equaliser(system)
    np.testing.assert_allclose(values(system) * values(found.response), 1, atol=0.03)
    assert found.latency == -found.response.delay - system.peak_lag


def test_the_boost_at_a_null_is_bounded_and_stated():
    system = Response(np.ones(8))
    found = equaliser(system)
    boost = 20 * np.log10(abs(values(found.response)).max() * 8**0.5)
    assert boost == pytest.approx(found.boost_db, abs=0.3)
    assert 19 < found.boost_db <= 20


def test_a_rooms_inverse_is_at_most_twice_as_long_as_the_room(rng):
    found = equaliser(Response(rng.normal(size=5000) * 0.999 ** np.arange(5000)))
    assert found.response.taps <= 10_001 and found.latency <= 5000 and found.boost_db <= 20


def test_a_band_that_was_never_played_is_left_flat():
    system = Response(signal.lfilter(*signal.butter(2, 0.4), np.eye(1, 60)[0]))
    found = equaliser(system, lambda places: places < 0.2).response
    rms = np.sqrt(np.mean(abs(values(system)[PLACES < 0.2]) ** 2))
    np.testing.assert_allclose(abs(values(found)[PLACES > 0.205]) * rms, 1, atol=0.02)
    np.testing.assert_allclose((values(system) * values(found))[PLACES < 0.19], 1, atol=0.02)


@pytest.mark.parametrize(
    ("weights", "reason"), [(np.ones((2, 3)), "2 inputs"), (np.zeros(3), "zero")]
)
def test_what_has_no_inverse_is_refused(weights, reason):
    with pytest.raises(SettingError, match=reason):
        equaliser(Response(weights))
