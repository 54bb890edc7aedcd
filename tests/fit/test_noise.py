"""The noise model against noise of a known colour, level and outliers."""

import numpy as np
import pytest
from scipy.signal import lfilter

from gmcc_cli.noise.drift import with_drift
from gmcc_cli.noise.model import Noise


@pytest.mark.parametrize("poles", [[], [0.9], [0.95, 0.8], [0.9j]], ids=str)
@pytest.mark.parametrize("share", [0, 0.03])
def test_the_colour_and_the_outliers_are_found(rng, poles, share):
    whitener = np.atleast_1d(np.poly(poles))
    white = rng.normal(size=6000)
    if np.iscomplexobj(whitener):
        white = (white + 1j * rng.normal(size=6000)) / 2**0.5
    wanted, hit = lfilter([1], whitener, white), rng.random(6000) < share
    spoiled = wanted + hit * rng.choice([-50, 50], 6000)
    noise = Noise.of(spoiled)
    np.testing.assert_allclose(noise.whitener[: len(whitener)], whitener, atol=0.06)
    assert noise.typical_variance == pytest.approx(1, rel=0.1)
    assert (
        noise.outliers(spoiled)[hit].mean() > 0.99 if share else noise.outliers(spoiled).sum() < 5
    )
    assert np.mean(abs(noise.repaired(spoiled) - wanted) ** 2) < 0.01 + 3 * share


def test_a_loud_stretch_has_a_level_of_its_own(rng):
    loudness = np.where(np.arange(6400) // 640 == 3, 30, 1)
    noise = Noise.of(loudness * rng.normal(size=6400))
    np.testing.assert_allclose(np.sqrt(noise.variances), loudness, rtol=0.3)


def test_the_deviance_of_white_noise_is_the_gaussian_one(rng):
    values = 3 * rng.normal(size=2000)
    values[::7] = np.nan
    rows, variance = np.count_nonzero(~np.isnan(values)), np.nanmean(values**2)
    assert Noise.of(values).deviance == pytest.approx(rows * (np.log(variance) + 1), abs=3)


@pytest.mark.parametrize("missing", [0, 0.8])
def test_a_random_walk_in_white_noise_is_measured_through_gaps_and_spikes(rng, missing):
    values = 0.02 * np.cumsum(rng.normal(size=8000)) + 0.1 * rng.normal(size=8000)
    hit, gaps = rng.random(8000) < 0.02, rng.random(8000) < missing
    residual = np.where(gaps, np.nan, values + 3 * hit)
    noise = with_drift(residual, Noise.of(residual))
    assert noise.typical_variance == pytest.approx(0.01, rel=0.15)
    assert noise.drift.walk == pytest.approx(0.04, rel=0.5)
    # Two equal spikes in a row may as well be a jump and a jump back.
    seen = hit[~gaps]
    assert noise.is_outlier[~gaps][seen & ~np.roll(seen, 1) & ~np.roll(seen, -1)].all()


def test_white_noise_gets_no_drift(rng):
    for values in rng.normal(size=(5, 1000)):
        assert with_drift(values, Noise.of(values)).is_white
