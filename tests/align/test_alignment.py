"""`align` finds what is there, and nothing that is not."""

import numpy as np
import pytest
import soundfile
from scipy.signal import butter, chirp, lfilter, max_len_seq, sosfilt

from gmcc_cli.align.alignment import Alignment, align
from gmcc_cli.signals.errors import DataError
from tests.align.scenes import LAG, heard, noisy, path, radio, slipped, sound, stretched, turning
from tests.scenes import db

ROWS = 100_000


def found(x, d, **given):
    return align(x.reshape(len(x), -1), d, **given)


def is_plain(alignment):
    return (alignment.drift_ppm, alignment.carrier, alignment.slips) == (0, 0, ())


@pytest.fixture
def echo(rng):
    x = sound(rng, ROWS)
    return x, heard(x, path(rng))


@pytest.mark.parametrize(
    ("played", "early", "kept"),
    [
        (slice(None), 85_000, slice(ROWS)),
        (slice(9000), 700_000, slice(None)),
        (slice(None), 0, slice(70_000, 78_000)),
    ],
    ids=["they barely overlap", "the input is short", "the desired is short"],
)
def test_either_signal_may_hold_the_other_anywhere(rng, played, early, kept):
    x = sound(rng, ROWS)[played]
    d = noisy(rng, np.pad(heard(x, path(rng)), (early, 5000)), 0.1)[kept]
    alignment = found(x, d)
    assert alignment.lag == LAG + early - (kept.start or 0)
    assert is_plain(alignment)


def test_the_lag_shows_through_gaps_clicks_levels_and_idle_inputs(rng, echo):
    x, d = echo
    x = np.column_stack([rng.normal(size=ROWS), 1e-9 * (x + 1e4), np.ones(ROWS)])
    d = 1e12 * (d + 100 * rng.normal(size=ROWS) * (rng.random(ROWS) < 0.01))
    x[rng.random(x.shape) < 0.02] = d[20_000:30_000] = np.nan
    assert found(x, d) == Alignment(LAG, rows=ROWS)


def test_a_smooth_sensor_has_a_lag(rng):
    x = sosfilt(butter(3, 0.02, output="sos"), rng.normal(size=6000))
    assert found(x[150:] + 9, noisy(rng, x[:-150], 0.3)).lag == pytest.approx(150, abs=8)


def test_the_best_of_many_good_lags_wins(rng):
    music = np.tile(sound(rng, 12_000), 12) + 0.15 * sound(rng, 144_000)
    d = noisy(rng, heard(music, path(rng))[87_000:130_000], 0.2)
    assert found(music, d).lag == LAG - 87_000


def test_an_exact_loop_is_heard_from_where_it_starts(rng):
    loop = np.tile(sound(rng, 12_000), 10)
    d = noisy(rng, np.pad(heard(loop, path(rng)), (30_000, 0))[: len(loop)])
    assert found(loop, d).lag == LAG + 30_000


def test_of_equal_lags_the_nearest_wins(rng):
    x = np.tile(max_len_seq(7)[0] - 0.5, 16)
    assert found(x, noisy(rng, np.roll(x, 40), 0.1)).lag == 40


@pytest.mark.parametrize("more_rows", [2, -13, 100, -200, 200])
def test_drift_is_found_beside_a_talker(rng, echo, more_rows):
    d, ppm = stretched(echo[1], more_rows)
    alignment = found(echo[0], d + sound(rng, len(d)))
    assert alignment.drift_ppm == pytest.approx(ppm, abs=0.7)
    assert alignment.lag == pytest.approx(LAG, abs=1)
    assert not alignment.slips


def test_fast_drift_is_found_far_off_and_without_low_notes(rng):
    x = sound(rng, 3 * ROWS)
    d, ppm = stretched(sosfilt(butter(4, 0.06, "high", output="sos"), heard(x, path(rng))), -590)
    alignment = found(x, noisy(rng, d[170_000:], 0.2))
    assert alignment.drift_ppm == pytest.approx(ppm, abs=1)
    assert alignment.lag == pytest.approx(LAG - 170_000, abs=6)


@pytest.mark.parametrize("more_rows", [450, 520, 800, -2000])
def test_drift_beyond_the_search_is_found_rightly_or_not_at_all(rng, echo, more_rows):
    d, ppm = stretched(echo[1], more_rows)
    assert found(echo[0], noisy(rng, d)).drift_ppm in (0, pytest.approx(ppm, abs=1))


@pytest.mark.parametrize("size", [1, 160, -600, 9000, -20_000])
def test_a_slip_is_undone_and_then_put_at_its_very_row(rng, echo, size):
    x, clean = echo
    d = slipped(clean, 45_678, size)
    alignment = found(x, noisy(rng, d))
    assert (alignment.lag, alignment.drift_ppm) == (LAG, 0)
    undone = alignment.lined_up(x[:, None], d)[1]
    known = ~np.isnan(undone)
    np.testing.assert_array_equal(undone[known], clean[known])

    alignment = alignment.placed(noisy(rng, d, 1e-4), clean)
    assert [slip[:2] for slip in alignment.slips] == [(45_678, size)]
    np.testing.assert_array_equal(alignment.restored(clean), d)
    assert f"by {size:+,} at sample 45,679" in alignment.warnings()[0]


def test_a_pause_is_left_silent(rng, echo):
    x, clean = echo
    d = np.insert(clean, 52_000, np.zeros(7000))
    alignment = found(x, noisy(rng, d)).placed(noisy(rng, d, 1e-4), clean)
    assert db(d, alignment.restored(clean) - d) > 45


def test_many_slips_are_told_from_drift(rng):
    x = sound(rng, 2 * ROWS)
    d, ppm = stretched(heard(x, path(rng)), 60)
    for row, size in (40_000, -480), (80_000, -480), (120_000, 700), (160_000, -480):
        d = slipped(d, row, size)
    alignment = found(x, noisy(rng, d, 0.1))
    assert [slip.size for slip in alignment.slips] == [-480, -480, 700, -480]
    assert alignment.drift_ppm == pytest.approx(ppm, abs=0.5)


@pytest.mark.parametrize(("rows", "carrier"), [(800, 0.01), (30_000, 4e-5), (30_000, -0.31)])
def test_a_carrier_offset_is_found_and_undone(rng, rows, carrier):
    x, clean = radio(rng, rows)
    d = turning(clean, carrier)
    alignment = found(x, noisy(rng, d, 0.1))
    assert (alignment.lag, alignment.drift_ppm, alignment.slips) == (5, 0, ())
    assert alignment.carrier == pytest.approx(carrier, abs=0.02 / rows)
    np.testing.assert_allclose(alignment.restored(alignment.lined_up(x[:, None], d)[1]), d)


def test_samples_lost_by_a_radio_also_turn_its_phase(rng):
    x, clean = radio(rng, 60_000)
    d = slipped(turning(clean, 0.0041), 30_000, -333)
    alignment = found(x, noisy(rng, d))
    undone = alignment.lined_up(x[:, None], d)[1]
    known = ~np.isnan(undone)
    assert db(clean[known], (undone - clean)[known]) > 30


def test_a_residual_refines_the_drift(rng, echo):
    clean = echo[1]
    late, ppm = stretched(np.tile(clean, 10), 1)
    errors = noisy(rng, late[:ROWS], 1e-3) - clean
    better = Alignment(LAG, rows=ROWS).refined(clean, errors, np.ones(ROWS))
    assert better.drift_ppm == pytest.approx(ppm, rel=0.03)
    assert better.refined(clean, rng.normal(size=ROWS), np.ones(ROWS)) is None


def test_a_residual_refines_the_carrier(rng):
    clean = radio(rng, 5000)[1]
    errors = noisy(rng, turning(clean, 2e-6)) - clean
    better = Alignment(5, rows=5000).refined(clean, errors, np.ones(5000))
    assert better.carrier == pytest.approx(2e-6, rel=0.05)


@pytest.mark.parametrize("first", [0, 1])
def test_two_microphones_that_hear_each_other_by_turns_have_not_slipped(rng, first):
    turns = np.arange(4 * ROWS) // ROWS % 2 == first
    near, far = sound(rng, 4 * ROWS) * turns, sound(rng, 4 * ROWS) * ~turns
    x, d = (
        noisy(rng, own + 0.2 * np.roll(other, 90), 1e-3)
        for own, other in ((far, near), (near, far))
    )
    alignment = found(x, d)
    assert (alignment.lag, alignment.is_mutual) == (90, True)
    assert is_plain(alignment)


def test_what_is_given_is_kept(rng, echo):
    x, near = echo
    d = noisy(rng, near + 0.3 * heard(x, path(rng, 40_000)))
    assert found(x, d, delay=39_900).lag == 40_000
    assert found(x, stretched(d, 10)[0], drift_ppm=0).drift_ppm == 0
    with pytest.raises(DataError, match="Check --delay"):
        found(x, d, delay=ROWS)


def unrelated(rng, rows):
    time, step = np.arange(rows), np.arange(rows) > rows // 8
    yield np.cumsum(rng.normal(size=(2, rows)), 1)
    yield rng.normal(size=(2, rows)) * (rng.random((2, rows)) < 0.004)
    yield sound(rng, rows), sound(rng, rows)
    yield np.sin(0.87 * time), noisy(rng, np.sin(0.87 * time + 1), 0.3)
    yield 1.0 * step, rng.normal(size=rows) + 500 * (time == rows // 2)
    yield np.zeros(rows), np.full(rows, np.nan)
    yield np.exp(0.3j * time), noisy(rng, np.exp(0.5j * time))


@pytest.mark.parametrize("rows", [20, 900, 30_000])
def test_walks_clicks_tones_and_steps_that_prove_nothing_have_no_lag(rng, rows):
    for x, d in unrelated(rng, rows):
        assert found(x, d) == Alignment(rows=rows)


def test_a_distorted_sweep_is_not_its_harmonics(rng):
    x = chirp(np.arange(ROWS), 0.0005, ROWS, 0.45, "logarithmic", -90)
    d = heard(np.pad(np.tanh(3 * x) + 0.3 * x**2, (0, 40_000)), path(rng, 30_000, 8000))
    assert found(x, noisy(rng, d)) == Alignment(30_000, rows=len(d))


def test_a_chirp_is_delayed_and_not_shifted(rng):
    x = np.exp(2e-5j * (np.arange(20_000) - 10_000) ** 2)
    assert found(x, noisy(rng, np.pad(x, (70, 0)))) == Alignment(70, rows=20_070)


def test_a_room_that_changes_has_not_slipped(rng, echo):
    x, before = echo
    for after in heard(x, path(rng, LAG + 9)), lfilter(rng.normal(size=900), 30, x):
        assert is_plain(found(x, noisy(rng, np.append(before[:50_000], after[50_000:]))))


@pytest.mark.parametrize(
    ("name", "ppm"),
    [("farend_singletalk", -125), ("doubletalk", 0), ("device3", 0), ("device5", 35)],
)
def test_real_devices_drift_but_do_not_slip(shared, name, ppm):
    x, d = (soundfile.read(shared / f"echo/{name}_{side}.wav")[0] for side in ("lpb", "mic"))
    alignment = found(x, d)
    assert alignment.drift_ppm == pytest.approx(ppm, rel=0.03)
    assert not alignment.slips
