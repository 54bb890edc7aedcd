"""Each kind of measurement that people make, against its known system and with no flags."""

import numpy as np
import pytest
from scipy.signal import lfilter

from gmcc_cli import Settings, identify
from tests import plants

LEAST_FITS = {
    plants.short_record: 75,
    plants.oven: 99,
    plants.tank: 99,
    plants.drifting: 90,
    plants.humming: 98,
    plants.trending: 98,
    plants.servo: 96,
    plants.hammer: 99,
    plants.sweep: 99.5,
}


def fit_of(plant):
    response = identify(plant.x, plant.d).response
    return plant.fit(response.weights[0], response.delay)


@pytest.mark.parametrize("has_outliers", [False, True], ids=["clean", "outliers"])
@pytest.mark.parametrize("make", plants.PLANTS, ids=lambda make: make.__name__)
def test_the_response_is_found(rng, make, has_outliers):
    plant = make(rng).spoiled(rng) if has_outliers else make(rng)
    assert fit_of(plant) > LEAST_FITS[make]


def test_a_distorted_sweep_begins_at_its_direct_sound(rng):
    plant = plants.sweep(rng, lead=6000, distortion=0.03)
    response = identify(plant.x, plant.d).response
    assert response.delay == pytest.approx(6000, abs=20)
    assert plant.fit(response.weights[0], response.delay) > 99


def test_the_recording_is_not_cut_to_the_sweeps_length(rng):
    plant = plants.sweep(rng, rows=8000, reverberation=12_000)
    assert fit_of(plant) > 99


def test_a_step_at_the_first_row_is_a_step(rng):
    plant = plants.oven(rng)
    assert fit_of(plant._replace(x=plant.x[11:], d=plant.d[11:])) > 98


@pytest.mark.parametrize("lag", [0, 5, 12, 20])
def test_a_spike_just_after_a_lone_step_is_no_part_of_the_response(rng, lag):
    x, system = 1.0 * (np.arange(400) >= 30), ([0] * 12 + [0.02], [1, -0.98])
    d = 21 + lfilter(*system, x) + 0.003 * rng.normal(size=400)
    d[30 + lag] += 0.4
    response = identify(x, d).response
    assert response.apply(x) - response.offset == pytest.approx(lfilter(*system, x), abs=0.02)


@pytest.mark.parametrize("pole", [0, 0.9, 1])
def test_unrelated_signals_explain_nothing(rng, pole):
    for x, d in lfilter([1], [1, -pole], rng.normal(size=(3, 2, 800))):
        found = identify(x, d)
        assert not found.explains
        assert found.kernel_gain_db is None


def test_standard_errors_cover_the_truth_in_coloured_noise(rng):
    covered = []
    for _ in range(40):
        x, truth = lfilter([1], [1, -0.7], rng.normal(size=1000)), rng.normal(size=8)
        noise = lfilter([0.3], [1, -0.95], rng.normal(size=1000))
        found = identify(x, lfilter(truth, 1, x) + noise, Settings(taps=8, delay=0))
        covered.append(np.abs(found.response.weights - truth) < 1.96 * found.standard_errors)
    assert 0.9 < np.mean(covered) < 0.99
