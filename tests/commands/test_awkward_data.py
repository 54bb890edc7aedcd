"""Honest data that is far from white noise through a filter."""

from pathlib import Path

import numpy as np
import pytest

from tests.commands.support import (
    ROWS,
    TAPS,
    Cleaned,
    Found,
    numbers,
    rms,
    save_table,
    through,
    warnings_of,
)
from tests.scenes import tap_matrix

pytestmark = pytest.mark.usefixtures("reused_fits")

TIME = np.arange(ROWS)
TEST_SIGNALS = {
    "impulse at the start": 1.0 * (TIME == 0),
    "impulse": 1.0 * (TIME == 100),
    "early step": 1.0 * (TIME >= 10),
    "step": 1.0 * (TIME >= 1000),
    "step from a level": 5.0 + (TIME >= 1000),
    "slow square wave": 1.0 * (TIME // 200 % 2),
    "fast square wave": 1.0 * (TIME // 20 % 2),
    "sweep": np.sin(np.pi * TIME**2 / (2 * ROWS)),
}


@pytest.mark.parametrize("rows", [1, 2])
def test_one_or_two_rows_pass_through_and_identify_nothing(gmcc, clean, x, d, rows):
    assert np.array_equal(clean(x[:rows], d[:rows]).values, d[:rows])
    assert "fewer than 3 samples" in gmcc("identify", "pair.csv", status=1).stderr


def test_three_rows_get_a_warning(identify, clean, x, d):
    assert "too few" in identify(x[:3], d[:3]).warnings
    assert clean(x[:3], d[:3]).warnings


def test_ten_noiseless_rows_are_enough_for_two_taps(identify, x):
    assert identify(x[:10], through(x[:10], [1, 0.5])).is_close_to([1, 0.5], within=1e-6)


@pytest.mark.parametrize("command", ["identify", "filter"])
@pytest.mark.parametrize("text", ["", "x,d\n"])
def test_a_file_without_rows_is_named(gmcc, command, text):
    Path("bare.csv").write_text(text)
    assert "bare.csv" in gmcc(command, "bare.csv", status=1).stderr


@pytest.mark.parametrize(
    ("x_gain", "d_gain", "level"), [(0, 1, 3), (1, 0, 3), (0, 0, 3), (1, 0, 0)]
)
def test_a_constant_signal_explains_nothing(identify, clean, x, d, x_gain, d_gain, level):
    x, d = x_gain * x + level, d_gain * d + level
    assert "explains nothing" in identify(x, d).warnings
    assert np.array_equal(clean(x, d).values, d)


@pytest.mark.parametrize("column", ["x", "d"])
def test_a_column_may_be_all_missing(gmcc, clean, x, d, column):
    cleaned = clean(**{"x": x, "d": d, column: x * np.nan})
    assert np.isnan(cleaned.values).sum() == ROWS
    assert "4,000 missing samples" in warnings_of(gmcc("identify", "pair.csv", status=1))


@pytest.mark.parametrize("marker", [np.nan, np.inf, 9.9e37, -9.9e37, 9.91e37])
@pytest.mark.parametrize("column", ["x", "d"])
def test_a_missing_sample_keeps_its_place(identify, clean, x, d, noise, column, marker):
    gaps = [0, 100, 2000]
    {"x": x, "d": d}[column][gaps] = marker
    cleaned = clean(x, d)
    assert np.flatnonzero(np.isnan(cleaned.values)).tolist() == gaps
    assert "3 missing samples" in cleaned.warnings
    assert cleaned.left(noise) < 0.003
    assert identify(x, d).is_close_to(within=1e-3)


@pytest.mark.parametrize("column", ["x", "d"])
def test_a_sample_too_large_to_square_teaches_nothing(identify, clean, x, d, noise, column):
    {"x": x, "d": d}[column][100] = 1e300
    assert identify(x, d).is_close_to(within=1e-3)
    assert clean(x, d).left(noise) < 0.003


def test_a_glitch_in_the_input_stays_out_of_the_cleaned_signal(identify, clean, x, d, noise):
    x[3000] = 1e6
    assert "has 1 spike " in identify(x, d).warnings
    assert np.abs(clean(x, d).values - noise).max() < 2 * np.abs(d).max()


@pytest.mark.parametrize("x_is_silent_too", [False, True])
def test_digital_silence_does_not_outvote_the_sound(gmcc, identify, x, noise, x_is_silent_too):
    sound = TIME >= 3600
    x = x * sound if x_is_silent_too else x
    assert identify(x, (through(x) + noise) * sound).is_close_to()
    cleaned = numbers(gmcc("filter", "pair.csv").stdout)
    assert not cleaned[~sound].any()
    assert rms((cleaned - noise)[sound]) < 0.005


def test_a_stream_starts_cleaning_soon_after_its_input_starts(clean, x, noise):
    x[:2100] = 0
    assert clean(x, through(x) + noise).left(noise) < 0.003


def test_coarse_rounding_does_not_hide_the_taps(identify, x, d):
    assert identify(x, np.rint(0.4 * d)).is_close_to(0.4 * np.array(TAPS), within=0.02)
    x = np.rint(0.6 * x)
    # Most of these errors are alike, and must not outvote the rest.
    d = np.rint(0.6 * through(x))
    assert identify(x, d).is_close_to(np.linalg.lstsq(tap_matrix(x, 3), d)[0], within=0.02)


@pytest.mark.parametrize("spoiler", ["nothing", "noise", "clicks"])
@pytest.mark.parametrize("name", TEST_SIGNALS)
def test_the_classic_test_signals_measure_the_response(identify, rng, noise, name, spoiler):
    x = TEST_SIGNALS[name]
    d = through(x) + noise / 10 * (spoiler != "nothing")
    if spoiler == "clicks":
        d[rng.choice(TIME[1500:], 40)] += 5 * rng.normal(size=40)
    found = identify(x, d)
    assert found.is_close_to()
    assert found.weights.size < 6
    assert not found.warnings


@pytest.mark.parametrize("name", ["impulse", "step", "slow square wave", "sweep"])
def test_their_delay_is_found_and_their_response_removed(gmcc, identify, noise, name):
    x = TEST_SIGNALS[name]
    assert identify(x, through(x, delay=130) + noise / 10).is_close_to(delay=130)
    np.testing.assert_allclose(numbers(gmcc("filter", "pair.csv").stdout), noise / 10, atol=0.01)


def test_a_periodic_input_gets_the_lags_from_zero_on(identify):
    x = np.sin(0.314 * TIME)
    found = identify(x, through(x))
    assert found.delay == 0
    assert "swapped" not in found.warnings


@pytest.mark.parametrize(("copy", "own"), [(1, 0), (1, 1e-3), (0, 0)])
def test_a_second_input_may_add_nothing(gmcc, feed, x, d, noise, copy, own):
    path = save_table(a=x, b=copy * x + own * x[::-1], d=d)
    weights = Found(gmcc("identify", path, "-x", "a,b", "--json")).weights
    np.testing.assert_allclose(weights[0] + copy * weights[1], TAPS, atol=2e-3)
    assert Cleaned(feed(path, "-x", "a,b")).left(noise) < 0.005


@pytest.mark.parametrize(("x_level", "d_level"), [(1e6, 0), (0, 1e9)])
def test_a_huge_level_changes_only_the_offset(identify, clean, x, d, noise, x_level, d_level):
    found, cleaned = identify(x + x_level, d + d_level), clean(x + x_level, d + d_level)
    assert found.is_close_to(within=1e-3)
    assert found.output["offset"] == pytest.approx(d_level - sum(TAPS) * x_level, rel=1e-3)
    assert cleaned.left(noise) < 0.003
    removed = float(cleaned.stderr.split("removed ")[1].split()[0])
    assert removed == pytest.approx(10 * np.log10(d.var() / cleaned.values.var()), abs=0.1)


@pytest.mark.parametrize("past", ["zero", "held"])
def test_an_input_with_a_level_is_cleaned_from_its_first_row(gmcc, x, noise, past):
    x = x + 50
    d = through(np.pad(x, (2, 0), "constant" if past == "zero" else "edge"))[2:] + noise
    cleaned = numbers(gmcc("filter", save_table(x=x, d=d)).stdout)
    np.testing.assert_allclose(cleaned, noise, atol=0.03)


def test_a_named_algorithm_points_out_the_offset_that_it_leaves(identify, x, d):
    assert "An offset of about" in identify(x, d + 0.5, "--algorithm", "rls").warnings


@pytest.mark.parametrize("unit", [1e12, 1e-12, 1e100, 1e-100])
def test_extreme_units_with_noise_that_favours_a_high_alpha(identify, clean, rng, x, unit):
    noise = rng.uniform(-0.01, 0.01, ROWS) * unit
    x, d = x * unit, through(x) * unit + noise
    assert identify(x, d).is_close_to(within=1e-3)
    assert clean(x, d).left(noise) < 0.003 * unit


def test_more_taps_than_rows_get_a_warning(gmcc, identify, x, d):
    found = identify(x[:100], d[:100], "--taps", 500)
    assert found.weights.shape == (1, 500)
    assert "too few" in found.warnings
    assert "too few" in warnings_of(gmcc("filter", "pair.csv", "--taps", 500))


@pytest.mark.parametrize("command", ["identify", "filter"])
@pytest.mark.parametrize("delay", [5000, -5000])
def test_a_delay_beyond_the_file_is_an_error(gmcc, pair, command, delay):
    message = gmcc(command, pair, "--delay", delay, status=1).stderr
    assert f"pair.csv: At a delay of {delay} samples the signals do not overlap" in message


def test_taps_from_a_quiet_start_cannot_wreck_a_stream(clean, x, noise):
    d = through(x) + noise
    cleaned = clean(np.where(TIME < 2000, 1e-4, 1) * x, d)
    assert np.abs(cleaned.values).max() < 3.1 * np.abs(d).max()


def test_an_input_that_never_changes_is_named(gmcc, feed, x, d):
    steady = np.where(np.arange(len(x)) == 7, np.nan, 3.5)
    path = save_table(x=x, valve=steady, d=d)
    for result in feed(path, "-x", "x,valve"), gmcc("identify", path, "-x", "x,valve"):
        assert result.stderr.count("never changes") == 1
        assert "The input valve never changes: it is 3.5" in result.stderr
    steady[-1] = 4
    assert "never" not in feed(save_table(valve=steady, d=d)).stderr
