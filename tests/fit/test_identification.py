"""The batch fit against known systems, least squares and real recordings."""

import numpy as np
import pytest
from scipy.signal import lfilter

from gmcc_cli import DataError, Kernel, Response, Settings, identify
from gmcc_cli.io.pairing import open_pair
from tests import scenes
from tests.scenes import misalignment_db, tap_matrix

pytestmark = pytest.mark.usefixtures("reused_fits")

SEEDS = (50, 51, 52)


def read(*paths, x=None, d=None):
    first, second = (*map(str, paths), None)[:2]
    with open_pair(first, second, input_columns=x, desired_columns=d, warnings=[]) as pair:
        rows = pair.read_all()
    return rows.x, rows.d[:, 0]


def error_on_the_rest(x, d):
    """Fits the first 70%, and returns the rest of d with what the fit leaves of it."""
    split = int(0.7 * len(d))
    return d[split:], (d - identify(x[:split], d[:split]).response.apply(x))[split:]


@pytest.mark.parametrize(
    ("noise", "most_above_oracle"),
    [
        ({}, 1),
        ({"outliers": 0.06}, 1),
        ({"outliers": 0.06, "pole": 0.9}, 1),
        ({"outliers": 0.15, "bursts": True}, 1),
        ({"outliers": 0.3}, 1.5),
        ({"glitches": 0.002}, 2),
        ({"noise": "uniform", "outliers": 0.06}, -4),
        ({"noise": "binary"}, -10),
    ],
    ids=str,
)
def test_a_short_system_against_the_oracle(noise, most_above_oracle):
    errors = []
    for seed in SEEDS:
        scene = scenes.short_system(seed, **noise)
        found = [identify(scene.x, scene.d, Settings(taps=taps)).response for taps in (32, None)]
        fits = [(scenes.oracle(scene), 0), *((r.weights[0], r.delay) for r in found)]
        errors.append([misalignment_db(taps, scene.taps, delay) for taps, delay in fits])
    oracle, given_taps, chosen_taps = np.mean(errors, axis=0)
    assert given_taps <= oracle + most_above_oracle
    assert chosen_taps <= max(given_taps + 2, -120)


def test_a_room_is_found_through_clicks(shared):
    scene = scenes.room(shared, 50)
    found = identify(scene.x, scene.d)
    assert scenes.db(scene.coupled, scene.coupled - found.response.apply(scene.x)) >= 50
    assert found.outlier_share == pytest.approx(0.01, abs=0.002)
    assert found.fit.inlier_percent > found.least_squares_fit.inlier_percent + 2
    assert found.warnings == []


@pytest.mark.parametrize("taps", [6, 300])
def test_alpha_2_and_lambda_0_is_least_squares(rng, taps):
    x = lfilter([1], [1, -0.8], rng.normal(size=8000))
    d = lfilter(rng.normal(size=taps), 1, x) + 3 + rng.standard_t(2, 8000)
    wanted = np.linalg.lstsq(np.column_stack([np.ones(8000), tap_matrix(x, taps)]), d)[0]
    found = identify(x, d, Settings(algorithm="batch", taps=taps, delay=0, alpha=2, lam=0)).response
    np.testing.assert_allclose([found.offset, *found.weights[0]], wanted, atol=1e-6)


@pytest.mark.parametrize("alpha", [1.5, 2, 4])
def test_a_given_kernel_reaches_the_fixed_point_of_theorem_4(rng, alpha):
    x = rng.normal(size=3000)
    d = lfilter([1, 0.5], 1, x) + 0.3 * rng.normal(size=3000) + 9 * (rng.random(3000) < 0.1)
    found = identify(x, d, Settings(taps=2, delay=0, alpha=alpha, beta=1))
    assert found.kernel.lam == pytest.approx(1)
    pulls = Kernel(alpha, 1).influence(d - found.response.apply(x))
    np.testing.assert_allclose(pulls @ tap_matrix(x, 2) / 3000, 0, atol=1e-6)


def test_units_change_nothing(rng):
    x = rng.normal(size=(3000, 2))
    d = (
        lfilter([0, 0, 1, 0.5], 1, x[:, 0])
        - 0.3 * np.roll(x[:, 1], 2)
        + rng.standard_cauchy(3000) / 20
    )
    plain, scaled = identify(x, d), identify(x * [1e-7, 1e3], d * 1e9 + 5e9)
    assert (scaled.response.delay, scaled.kernel.alpha) == (2, plain.kernel.alpha)
    weights = scaled.response.weights * [[1e-16], [1e-6]]
    np.testing.assert_allclose(weights, plain.response.weights, atol=1e-6)
    assert scaled.response.offset / 1e9 == pytest.approx(5 + plain.response.offset)


@pytest.mark.parametrize(("taps", "rows", "runs"), [(24, 1000, 20), (600, 40_000, 1)])
def test_standard_errors_cover_the_truth(rng, taps, rows, runs):
    covered = []
    for _ in range(runs):
        x, truth = lfilter([1], [1, -0.7], rng.normal(size=rows)), rng.normal(size=taps)
        d = lfilter(truth, 1, x) + rng.normal(size=rows) * np.where(rng.random(rows) < 0.1, 30, 0.3)
        found = identify(x, d, Settings(taps=taps, delay=0))
        covered.append(np.abs(found.response.weights - truth) < 1.96 * found.standard_errors)
    assert 0.92 < np.mean(covered) < 0.98


def test_the_dryer_fit_carries_over(shared):
    d, errors = error_on_the_rest(*read(shared / "sensors/dryer.dat"))
    assert 1 - np.linalg.norm(errors) / np.linalg.norm(d - d.mean()) >= 0.85


def test_the_radio_is_cancelled(shared):
    pair = read(shared / "radio/tx_complex.csv", shared / "radio/rx_complex.csv")
    assert scenes.db(*error_on_the_rest(*pair)) >= 37


def test_the_gas_furnace_has_box_and_jenkins_delay_and_gain(shared):
    response = identify(*read(shared / "sensors/gas-furnace.csv")).response
    assert response.delay == 3
    assert response.weights.sum() == pytest.approx(-3.2, abs=0.4)


def test_the_mothers_beats_are_signal_not_glitches(shared):
    found = identify(*read(shared / "sensors/foetal_ecg.dat", x="7,8,9", d="3"))
    assert found.fit.percent > 70
    assert not any("glitch" in warning for warning in found.warnings)


@pytest.mark.parametrize("unit", [1e-120, 1e120])
def test_a_long_fit_to_a_steep_spectrum_loses_nothing_to_single_precision(rng, unit):
    x = lfilter([1], [1, -1.8, 0.81], rng.normal(size=40_000))
    taps = rng.normal(size=600) * np.exp(-np.arange(600) / 200)
    d = lfilter(taps, 1, x) + 1e-3 * rng.normal(size=len(x))
    found = identify(x * unit, d * unit, Settings(taps=600, delay=0))
    assert np.abs(found.response.weights - taps).max() < 1e-4


def test_masked_samples_are_missing(rng):
    x, mask = rng.normal(size=3000), np.arange(3000) % 3 > 0
    d = np.ma.array(np.where(mask, -999, 2 * x), mask=mask)
    np.testing.assert_allclose(identify(x, d).response.weights, [[2]], atol=1e-6)


def test_inputs_in_rows_are_refused_and_plain_taps_accepted(rng):
    x = rng.normal(size=(2, 100))
    with pytest.raises(DataError, match=r"use x\.T"):
        identify(x, x[0])
    np.testing.assert_allclose(Response([1, 0.5]).apply(x[0]), lfilter([1, 0.5], 1, x[0]))
