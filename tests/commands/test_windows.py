"""Cleaning in windows: a pipe with --look-ahead, and files too long to hold."""

import io
import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.signal import butter, lfilter, sosfilt

from gmcc_cli import Settings
from gmcc_cli.align.outline import Outline, Route, find_route
from gmcc_cli.align.slips import Slip
from gmcc_cli.cleaning.windows.windows import Windows
from gmcc_cli.commands import filter_windows
from tests.align.scenes import LAG, heard, path, sound, stretched
from tests.commands.support import Cleaned, numbers, save_audio, table_text, through, warnings_of
from tests.scenes import db

ROWS = 200_000


@pytest.fixture
def in_windows(gmcc, monkeypatch):
    """Cleans files as if a tenth of ROWS were long. Gives the cleaned signal and the summary."""
    monkeypatch.setattr(filter_windows, "MOST_WHOLE_ROWS", ROWS // 10)
    monkeypatch.setattr(filter_windows, "MOST_LOOK_AHEAD", 1 << 15)

    def run(x, d, *options):
        files = save_audio("x.wav", x), save_audio("d.wav", d)
        result = gmcc("filter", *files, "-o", "out.wav", *options)
        return soundfile.read("out.wav")[0], result.stderr

    return run


def hiss(rng, rows):
    return 1e-3 * rng.normal(size=rows)


def pieces(x, d, look_ahead, size):
    """How many rows had been given when each piece of the output came, and that piece."""
    windows = Windows([(0,)], Settings(), look_ahead)
    for start in range(0, len(d), size):
        rows = slice(start, start + size)
        for arrays in windows.process(x[rows, None], d[rows, None], []):
            yield rows.stop, arrays[0]
    yield from ((len(d), arrays[0]) for arrays in windows.finish(x[:0, None]))


@pytest.mark.parametrize("early", [0, 9000, -70_000])
def test_a_long_file_is_cleaned_from_its_first_row_at_any_offset(in_windows, rng, early):
    x = sound(rng, ROWS)
    echo = np.pad(heard(x, path(rng)), (max(early, 0), 0))[max(-early, 0) :]
    noise = hiss(rng, len(echo))
    cleaned, summary = in_windows(x, echo + noise)
    first = slice(max(early, 0), max(early, 0) + 5000)
    assert db(echo, cleaned - noise) > 55
    assert db(echo[first], (cleaned - noise)[first]) > 50
    assert f"{LAG + early}" in summary


def test_a_long_file_keeps_in_step_with_a_drifting_clock(in_windows, rng):
    x = sound(rng, ROWS)
    echo, ppm = stretched(heard(x, path(rng)), 30)
    noise = 10 * hiss(rng, len(echo))
    cleaned, summary = in_windows(x, echo + noise)
    assert db(echo, cleaned - noise) > 40
    assert float(re.search(r"drift (\S+) ppm", summary)[1]) == pytest.approx(ppm, abs=0.3)


def test_a_given_delay_holds_in_every_window(in_windows, rng):
    x = sound(rng, ROWS)
    echo, noise = heard(x, path(rng, 50_000)), hiss(rng, ROWS)
    cleaned, summary = in_windows(x, echo + noise, "--delay", 49_990, "--taps", 420)
    assert db(echo, cleaned - noise) > 55
    assert "420 taps from lag 49990" in summary


def test_a_long_file_loses_a_room_that_changes(in_windows, monkeypatch, rng):
    monkeypatch.setattr(filter_windows, "MOST_LOOK_AHEAD", 1 << 14)
    x = sound(rng, ROWS // 5)
    echo = np.append(heard(x, path(rng, 9, 40))[:20_000], heard(x, -path(rng, 2, 40))[20_000:])
    noise = hiss(rng, len(x))
    left = in_windows(x, echo + noise)[0] - noise
    assert min(db(echo[side], left[side]) for side in (slice(19_000), slice(21_000, None))) > 40


def test_later_rows_improve_the_filter_through_clicks_and_a_talker(rng):
    x, near = sound(rng, 2 * ROWS), sound(rng, 2 * ROWS)
    echo = heard(x, path(rng))
    near += 30 * rng.normal(size=len(x)) * (rng.random(len(x)) < 1e-3)
    left = np.concatenate([rows for _, rows in pieces(x, echo + near, 1 << 15, 9999)]) - echo
    early, late = slice(20_000), slice(-100_000, None)
    assert db(echo[late], left[late]) > max(db(echo[early], left[early]) + 3, 36)


def test_no_row_waits_longer_than_the_look_ahead_and_cuts_change_nothing(rng):
    x = rng.normal(size=3000)
    d = through(x, delay=-3) + hiss(rng, 3000)
    single, whole = (list(pieces(x, d, 300, size)) for size in (1, 3000))
    answered = np.cumsum([0] + [len(rows) for _, rows in single[:-1]])
    assert max(np.array([given for given, _ in single]) - answered) == 300
    outputs = [np.concatenate([rows for _, rows in run]) for run in (single, whole)]
    np.testing.assert_array_equal(*outputs)
    assert db(d, d - outputs[0]) > 55


def test_memory_does_not_grow_with_the_length(rng):
    windows, taps, held = Windows([(0,)], Settings(), 1 << 15), path(rng, 0), []
    x = np.zeros(1 << 15)
    tracemalloc.start()
    for _ in range(24):
        x = np.append(x[-1000:], rng.normal(size=1 << 15))
        d = heard(x, taps) + hiss(rng, len(x))
        list(windows.process(x[1000:, None], d[1000:, None], [x[1000:]]))
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] < held[7] + x.nbytes


def test_a_sensor_with_a_trend_and_gaps_gets_no_steps_between_windows(gmcc, rng):
    heat = 20 + lfilter([1], [1, -0.9], rng.normal(size=6000))
    wanted = 500 + 0.01 * np.cumsum(rng.normal(0.3, 1, 6000))
    d = wanted + lfilter([2, 1], 1, heat - 20)
    heat[3000:3010] = np.nan
    result = gmcc("filter", "--look-ahead", 400, stdin=table_text(x=heat, d=d))
    left = np.genfromtxt(io.StringIO(result.stdout), skip_header=1) - wanted
    assert np.nanstd(np.delete(left, np.s_[3000:3015])[2:]) < 0.01


def test_an_unrelated_input_leaves_a_pipe_as_it_was(gmcc, rng):
    x, d = rng.normal(size=(2, 3000))
    result = gmcc("filter", "--look-ahead", 500, stdin=table_text(x=x, d=d))
    np.testing.assert_allclose(numbers(result.stdout), d)
    assert "explains nothing" in warnings_of(result)


def test_a_look_ahead_too_short_to_study_is_a_plain_pass(gmcc, pair):
    short = Cleaned(gmcc("filter", "--look-ahead", 9, stdin=Path(pair).read_bytes()))
    np.testing.assert_array_equal(short.values, Cleaned(gmcc("filter", pair, "--passes", 1)).values)
    assert "at least 256 rows" in short.warnings


@pytest.mark.parametrize(
    "options", ["--passes 2", "--algorithm nlms", "--model m.json", "--save-state s.npz"]
)
def test_what_contradicts_a_look_ahead_is_refused(gmcc, pair, options):
    result = gmcc("filter", pair, "--look-ahead", 500, *options.split(), status=2)
    assert "--look-ahead" in result.stderr


@pytest.mark.parametrize("lowest", [1e-4, 0.3], ids=["a faint echo", "no low notes"])
def test_outlines_give_the_offset(rng, lowest):
    x = sound(rng, 5 * ROWS)
    echo = sosfilt(butter(8, lowest, "high", output="sos"), heard(x, path(rng)))
    d = (echo + sound(rng, len(x)) * (5 if lowest < 0.1 else 0.3))[600_000:]
    outlines = (Outline.of(np.array_split(signal[:, None], 77)) for signal in (x, d))
    assert find_route(*outlines).lag == pytest.approx(LAG - 600_000, abs=200)


def test_a_route_gives_both_lags_near_a_slip():
    route = Route(100, 1000.0, (Slip(50_100, -30, margin=1000),))
    assert route.lags(100, 10_100) == (100, 110)
    assert route.lags(49_100, 49_200) == (119, 149)
    assert route.lags(60_070, 60_070) == (130, 130)
