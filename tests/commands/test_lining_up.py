"""Two recordings that do not start together or keep in step, through the commands."""

import io
import re

import numpy as np
import pytest
import soundfile
from scipy.signal import butter, lfilter, resample, sosfiltfilt

from tests.align.scenes import LAG, heard, path, radio, slipped, sound, stretched, turning
from tests.commands.support import Found, numbers, save_audio, save_table
from tests.scenes import db

pytestmark = pytest.mark.usefixtures("reused_fits")

ROWS = 40_000


@pytest.fixture
def echo(rng):
    x = sound(rng, ROWS)
    return x, heard(x, path(rng, taps=100))


@pytest.fixture
def removed(gmcc, rng):
    """Filters x.wav and d.wav. Gives the decibels of the echo removed, and the result."""

    def run(x, echo, *options, input_rate=16000):
        noise = 1e-3 * rng.normal(size=echo.shape)
        files = save_audio("x.wav", x, input_rate), save_audio("d.wav", echo + noise)
        result = gmcc("filter", *files, "-o", "out.wav", *options)
        return db(echo, soundfile.read("out.wav")[0] - noise), result

    return run


def test_the_end_of_a_long_input_is_found_and_kept_in_the_model(gmcc, removed, rng):
    x = sound(rng, 200_000)
    echo = heard(x, path(rng, taps=100))[180_000:195_000]
    decibels, result = removed(x, echo)
    assert decibels > 60
    assert f"lag {LAG - 180_000}" in result.stderr
    gmcc("identify", "x.wav", "d.wav", "-o", "model.json")
    assert removed(x, echo, "--model", "model.json")[0] > 60


@pytest.mark.parametrize("delay", [None, 50_000 + LAG, 20_000], ids=["found", "given", "guessed"])
def test_a_short_input_late_in_a_recording_rings_on_past_its_end(removed, rng, delay):
    x = sound(rng, 12_000)
    echo = np.pad(np.convolve(x, path(rng, taps=100)), (50_000, 3000))
    assert removed(x, echo, *(["--delay", delay] if delay else []))[0] > 60


@pytest.mark.parametrize("more_rows", [80, -80])
def test_the_fastest_drift_is_removed_and_stated(removed, echo, more_rows):
    d, ppm = stretched(echo[1], more_rows)
    decibels, result = removed(echo[0], d)
    assert decibels > 45
    assert float(re.search(r"drift (\S+) ppm", result.stderr)[1]) == pytest.approx(ppm, abs=0.2)


def test_filter_follows_a_slip_and_identify_says_where(gmcc, removed, echo):
    decibels, result = removed(echo[0], slipped(echo[1], 17_000, 256))
    assert decibels > 55
    assert result.stderr.count("by +256 at sample 17,001") == 1
    found = Found(gmcc("identify", "x.wav", "d.wav", "--json"))
    assert found.delay == pytest.approx(LAG, abs=20)
    assert "by +256 at sample 17,001" in found.warnings


def test_a_carrier_offset_is_stated_and_kept_in_the_model(gmcc, removed, rng):
    x, clean = radio(rng, 8000)
    x, d = (np.column_stack([z.real, z.imag]) for z in (x, turning(clean, 123 / 16000)))
    decibels, result = removed(x, d, "--iq")
    assert decibels > 60
    assert "carrier offset +123.0" in result.stderr
    gmcc("identify", "x.wav", "d.wav", "--iq", "-o", "model.json")
    assert removed(x, d, "--iq", "--model", "model.json")[0] > 60


def test_an_input_at_another_rate_may_stand_at_a_level(removed, echo):
    assert removed(resample(echo[0], 3 * ROWS) + 50, echo[1], input_rate=48000)[0] > 45


@pytest.fixture
def air(rng):
    return 1000 + sosfiltfilt(butter(3, 0.02, output="sos"), 40 * rng.normal(size=2400))[200:-200]


@pytest.mark.parametrize(
    "lacking", [np.s_[900:1200], np.r_[:300, 1500:2000]], ids=["a long gap", "both ends"]
)
def test_rows_without_input_do_not_mislead_the_fit(gmcc, rng, air, lacking):
    well = 50 - 0.01 * air + 5e-4 * rng.normal(size=len(air))
    air[lacking] = np.nan
    left = np.genfromtxt(io.StringIO(gmcc("filter", save_table(x=air, d=well)).stdout))[1:]
    np.testing.assert_array_equal(np.isnan(left), np.isnan(air))
    assert np.nanstd(left) < 5.5e-4


@pytest.mark.parametrize("before", [1000, 0], ids=["it stood there", "it stepped up"])
def test_a_model_meets_a_standing_level_without_a_transient(gmcc, rng, before):
    x = 1000 + rng.normal(size=(2, 500))
    taps, noise = [0.5, 0.3, 0.2], 1e-3 * rng.normal(size=500)
    gmcc("identify", save_table(x=x[0], d=lfilter(taps, 1, x[0] - 1000) + noise), "-o", "m.json")
    d = lfilter(taps, 1, x[1] - before) + before - 1000 + noise
    left = numbers(gmcc("filter", save_table(x=x[1], d=d), "--model", "m.json").stdout)
    assert np.abs(left).max() < 2
