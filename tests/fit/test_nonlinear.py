"""Powers of the input, against systems whose own are known."""

import numpy as np
import pytest
from scipy import signal

from gmcc_cli import Settings, StreamFilter, clean, identify
from tests.commands.support import through


def spoiled(rng, y):
    noise = rng.normal(size=len(y)) * np.where(rng.random(len(y)) < 0.03, 3, 0.005)
    return y + y.std() * noise


def error_db(found, x, y):
    """On the second half, which the fit did not see."""
    errors = (y - found.response.apply(x))[len(x) // 2 :]
    return 10 * np.log10(np.mean(abs(errors) ** 2) / y.var())


def fitted(rng, x, y, degree):
    return identify(x[: len(x) // 2], spoiled(rng, y)[: len(x) // 2], Settings(degree=degree))


@pytest.mark.parametrize("base", [0, 5000])
def test_a_valve_gives_its_slope_at_the_mean_opening(rng, base):
    x = np.repeat(np.append(0, rng.uniform(0, 100, 199)), 8)
    y = signal.lfilter([0, 0, 0.1], [1, -0.9], 0.01 * x**2)
    found = fitted(rng, x + base, y, 2)
    assert error_db(found, x + base, y) < -45
    assert found.response.weights.sum() == pytest.approx(0.02 * x[:800].mean(), rel=0.01)
    assert found.transfer_functions[0].a == pytest.approx([1, -0.9], abs=0.002)
    assert found.powers_gain_db > 20


@pytest.mark.parametrize(
    "filters",
    [
        ([1, 0.5], [0.3, 0.15], [-0.1, -0.05]),
        ([1, 0.5], [0, 0, 0.2], [0.1]),
        ([0], [0, 1, 0.5], [0]),
        ([0], [0], [1, -0.4]),
    ],
    ids=["one filter", "a filter each", "only a square", "only a cube"],
)
def test_each_power_gets_its_filter(rng, filters):
    x = rng.normal(size=1200)
    y = sum(through(x**k, taps) for k, taps in enumerate(filters, 1))
    found = fitted(rng, x, y, 3)
    assert found.explains
    assert error_db(found, x, y) < -48
    assert found.response.weights.sum() == pytest.approx(sum(filters[0]), abs=0.01)


def test_long_filters_may_differ_too(rng):
    x, rooms = rng.normal(size=5000), rng.normal(size=(2, 150)) * np.geomspace(1, 0.1, 150)
    y = through(x, rooms[0]) + through(0.2 * x**2, rooms[1])
    assert error_db(fitted(rng, x, y, 2), x, y) < -45


def test_a_complex_amplifier_with_two_inputs_streams_as_it_applies(rng):
    x = rng.normal(size=(1200, 2, 2)) @ [0.3, 0.3j]
    a, b = x.T
    y = through(a, [1, 0.2j]) + through(a * abs(a) ** 2, [-0.2j, 0, 0.1]) + b * (1 - 0.3 * abs(b))
    found = fitted(rng, x, y, 3)
    assert error_db(found, x, y) < -50
    stream = StreamFilter(model=found.response)
    blocks = [stream.process(x[n : n + 700], y[n : n + 700]) for n in range(0, 1200, 700)]
    np.testing.assert_allclose(np.concatenate([*blocks, stream.finish()]), found.response.apply(x))


def test_a_linear_system_gains_no_powers_and_gets_no_suggestion(rng):
    x = rng.normal(size=1200)
    assert not fitted(rng, x, through(x), 5).response.powers.weights.any()
    assert fitted(rng, x, through(x), None)._distortion is None


def test_two_levels_show_no_curve(rng):
    x = rng.choice([0.0, 1.0], 1000)
    found = fitted(rng, x, through(x), 3)
    assert "too few distinct levels" in found.warnings[0]
    assert error_db(found, x, through(x)) < -50


def test_gaps_and_glitches_in_the_input_do_not_bend_the_curve(rng):
    x = rng.normal(size=2000)
    y, seen = through(x + 0.05 * x**3), x.copy()
    seen[100:1000:300], seen[250:1000:300] = np.nan, 60
    assert error_db(fitted(rng, seen, y, 3), x, y) < -45


def test_distortion_is_suggested_and_not_called_outliers(rng):
    x = rng.normal(size=1200)
    d = through(x + 0.05 * x**3) + 0.01 * rng.normal(size=1200)
    found = identify(x, d)
    assert found._distortion.gain_db > 10
    assert found.outlier_share < 0.002
    assert np.std(clean(x, d, Settings(degree=3)).cleaned) < 0.011
