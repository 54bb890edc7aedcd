"""Wanted signals that a fit's free state, or a long response, could take for the disturbance."""

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks import harm
from gmcc_cli import clean
from tests.scenes import db


@pytest.mark.parametrize(
    "seed",
    [32, 50, 27, 411, 139],
    ids=["a swing under hum", "a slope under hum", "a late step", "an early step", "two trends"],
)
def test_the_wanted_signal_is_not_eaten(seed):
    scene = harm.scene(seed)
    assert harm.gain_db(scene, harm.from_files(scene)) >= harm.HARM_DB


@pytest.mark.parametrize(
    "seed", [1, 73, 248, 279], ids=["two trends", "a random walk", "under hum", "before any step"]
)
def test_one_pass_does_not_take_its_first_rows_for_a_long_response(seed):
    scene = harm.scene(seed)
    assert harm.gain_db(scene, harm.in_one_pass(scene)) >= harm.HARM_DB


@pytest.mark.parametrize("seed", [1, 24, 33])
def test_a_slow_pole_does_not_claim_a_smooth_trend(seed):
    rng = np.random.default_rng(seed)
    season = 0.06 * np.cos(np.linspace(0, 6, 8000))
    x = 10 + season + lfilter([0.008], [1, -0.98], rng.normal(size=8000))
    swing = 0.6 * np.sin(np.linspace(0, 5.5, 8000) + rng.uniform(0, 6))
    wanted = swing + 1e-3 * (np.cumsum(rng.normal(size=8000)) + rng.normal(size=8000))
    left = clean(x, wanted + 0.5 * x).cleaned - wanted
    assert left.std() < 0.1 * (0.5 * x).std()


def test_hum_that_began_before_the_recording_is_removed_from_the_first_row(rng):
    phase, wanted = 0.4 * np.arange(2000), np.cumsum(0.01 * rng.normal(size=2000))
    hum = 0.3 * np.sin(phase + 2)
    left = clean(np.sin(phase) + 1e-3 * rng.normal(size=2000), wanted + hum).cleaned - wanted
    assert db(hum[:100], (left - left.mean())[:100]) > 25


def test_a_start_up_transient_is_removed(rng):
    x, noise = 5 + rng.normal(size=2000), 0.01 * rng.normal(size=2000)
    left = clean(x, lfilter([0.1], [1, -0.9], x) + noise).cleaned - noise
    assert np.abs(left - left.mean()).max() < 0.02
