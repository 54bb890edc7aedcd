"""Which signal is which, and how two files are set side by side."""

import os
import threading
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gmcc_cli.io import open_pair, read_signal
from gmcc_cli.io.tables.reader import LOOK_AHEAD_LINES
from gmcc_cli.io.two_files import MAX_SURPLUS
from gmcc_cli.signals.errors import DataError, SettingError
from tests.io.support import cut, piped, read

NOISE = np.random.default_rng(5).uniform(-1, 1, (500, 4))


@pytest.fixture
def table(save):
    return save("log.csv", NOISE, header='Ref [V],"a,b",1,Out')


@pytest.mark.parametrize(
    ("x", "d", "columns"),
    [
        ("ref [v]", "OUT", [0, 3]),
        ("ref", "4", [0, 3]),
        ("1", "2", [2, 1]),
        ("a,b", "out,1", [1, 3, 2]),
    ],
)
def test_columns_by_name_or_position(table, x, d, columns):
    assert_array_equal(read(table, x=x, d=d).both, NOISE[:, columns])


def test_the_one_column_left_needs_no_name(table):
    assert_array_equal(read(table, x="out,1,2").both, NOISE[:, [3, 2, 1, 0]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, r"1 Ref \[V\], 2 a,b, 3 1, 4 Out.* -x 'Ref \[V\]' -d 2"),
        ({"x": "nope", "d": "4"}, "no 'nope'. Its columns"),
        ({"x": "0", "d": "4"}, "no '0'"),
        ({"x": "4,out", "d": "2"}, "twice"),
    ],
)
def test_a_wrong_choice_of_columns(table, options, message):
    with pytest.raises(SettingError, match=message):
        read(table, **options)


def test_a_repeated_name_is_not_guessed(save):
    with pytest.raises(SettingError, match="columns 1 and 3"):
        read(save("a.csv", NOISE, header="v,a,v,b"), x="v", d="b")


@pytest.mark.parametrize(
    ("inputs", "desired", "x", "groups"),
    [
        (2, 2, None, [(0,), (1,)]),
        (2, 1, None, [(0, 1)]),
        (1, 2, None, [(0,), (0,)]),
        (2, 2, "left,right", [(0, 1)] * 2),
    ],
)
def test_channels_pair_up_or_explain_together(save, inputs, desired, x, groups):
    result = read(save("x.wav", NOISE[:, :inputs]), save("d.wav", NOISE[:, -desired:]), x=x)
    assert result.pair.groups == groups
    assert_array_equal(result.x, NOISE[:, :inputs])


@pytest.mark.parametrize("options", [{}, {"x": "1", "d": "3"}, {"x": "1,2", "d": "3,4"}])
def test_iq(save, options):
    assert_array_equal(read(save("a.csv", NOISE), iq=True, **options).both, NOISE.view(complex))


def test_iq_needs_pairs(save):
    with pytest.raises(DataError, match="pairs of I and Q"):
        read(save("a.csv", NOISE[:, :3]), iq=True)


def test_one_complex_side_makes_both_complex(save):
    result = read(save("x.npy", NOISE[:, 0]), save("d.npy", NOISE[:, 1] * 1j))
    assert result.x.dtype == result.d.dtype == complex


def test_input_alone(save):
    result = read(save("x.wav", NOISE[:, :2]), input_only_count=2)
    assert (result.x.shape, result.d.shape, result.pair.desired_names) == ((500, 2), (500, 0), [])


def test_the_same_signal_twice_is_pointed_out(save, table):
    path = save("a.wav", NOISE[:, 0])
    assert "same file" in read(path, path).warnings
    assert "same column" in read(table, x="out", d="4").warnings
    assert not read(table, table, x="1", d="4").warnings


def test_a_short_input_leaves_the_desired_whole(save):
    result = read(save("x.csv", NOISE[:300, 0]), save("mic.wav", NOISE[:, 1]))
    assert (result.overlap, result.pair.rate, result.pair.desired_names) == (300, 8000, ["mic"])
    assert_array_equal(result.x[:, 0], NOISE[:300, 0])
    assert_array_equal(result.d[:, 0], NOISE[:, 1])
    assert "lengths differ" in result.warnings


def test_a_long_input_is_read_whole_except_in_one_pass(save, rng):
    x = rng.normal(size=(200_000, 1))
    paths = save("x.wav", x), save("d.wav", NOISE[:, 0])
    result = read(*paths)
    assert_array_equal(result.x, x)
    assert "has 200,000 samples" in result.warnings
    with open_pair(*map(str, paths), warnings=[]) as pair:
        assert sum(len(rows.x) for rows in pair.blocks()) == 500
    assert_array_equal(pair.surplus_input, x[500 : 500 + MAX_SURPLUS])


def tone(rate):
    return np.sin(2 * np.pi * 440 * np.arange(rate) / rate)


def test_the_input_is_resampled_and_its_gaps_stay_narrow(save):
    x = tone(44100)
    x[22050] = np.nan
    paths = save("x.wav", x, 44100), save("d.wav", tone(48000), 48000)
    result = read(*paths)
    assert "resampled" in result.warnings
    assert "lengths" not in result.warnings
    assert np.flatnonzero(np.isnan(result.x)).tolist() == list(range(23998, 24003))
    assert_allclose(result.x[500:23000], result.d[500:23000], atol=1e-6)
    with piped(cut(paths[0].read_bytes(), 777)):
        assert_array_equal(read("-", paths[1]).x, result.x)


@pytest.mark.parametrize(("rate", "other"), [(1000, 6000), (6000, 1000)])
def test_a_level_its_ends_and_its_gaps_cause_no_ringing(save, rate, other):
    def pressure(rate):
        seconds = np.arange(rate) / rate
        return 1000 + np.c_[np.cos(2 * np.pi * seconds), np.cos(4 * np.pi * seconds)]

    x = pressure(rate)
    x[: rate // 200, 0] = x[rate // 4 : rate // 2, 0] = x[-rate // 200 :, 1] = np.nan
    paths = save("x.wav", x, rate), save("d.wav", pressure(other), other)
    result = read(*paths)
    assert len(result.x) == other
    assert 0.12 < np.isnan(result.x).mean() < 0.14
    assert np.nanmax(abs(result.x - result.d)) < 1e-3
    with piped(cut(paths[0].read_bytes(), 333)):
        assert_array_equal(read("-", paths[1]).x, result.x)


@pytest.mark.parametrize("level", [0, 1000])
def test_in_one_pass_a_short_input_rests_at_its_level(save, level):
    paths = save("x.npy", level + NOISE[:300, 0]), save("d.npy", NOISE[:, 1])
    with open_pair(*map(str, paths), warnings=[]) as pair:
        x = np.vstack([rows.x for rows in pair.blocks()])
    assert_allclose(x[300:], level, rtol=1e-3)


def test_each_side_can_be_read_at_its_own_pace(save):
    paths = save("x.wav", NOISE[:, 0]), save("d.wav", NOISE[:300, 1])
    with open_pair(*map(str, paths), warnings=[]) as pair:
        x, d = pair.sides()
        assert (pair.rows, sum(map(len, x)), len(next(d)[0])) == (300, 500, 300)


def test_a_lone_file_may_be_all_desired(table):
    result = read(table, needs_input=False)
    assert (result.x.shape, result.pair.groups) == ((500, 0), [()] * 4)
    assert_array_equal(result.d, NOISE)


def test_rounded_times_are_not_another_rate(save):
    timed = np.c_[np.arange(500) / 44100, NOISE[:, 0]]
    assert not read(save("x.csv", timed, fmt="%.5f"), save("d.wav", NOISE[:, 1], 44100)).warnings


def test_tables_that_start_at_different_times(save):
    x, d = (save(f"{k}.csv", np.c_[k + np.arange(500) / 100, NOISE[:, k]]) for k in (0, 2))
    assert "start 2 s apart" in read(x, d).warnings


def test_files_that_cannot_be_opened(tmp_path):
    with pytest.raises(DataError, match="No such file"):
        read(tmp_path / "nothing.wav")
    with pytest.raises(DataError, match="directory"):
        read(tmp_path)
    with pytest.raises(SettingError, match="only one"):
        read("-", "-")


def test_rows_from_a_named_pipe_come_out_as_they_arrive(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    taken = threading.Semaphore(0)
    waits = []

    def feed():
        with path.open("wb", buffering=0) as pipe:
            pipe.write(b"0.5,1.5\n" * LOOK_AHEAD_LINES)
            for _ in range(3):
                waits.append(taken.acquire(timeout=20))
                pipe.write(b"2.5,3.5\r")

    feeder = threading.Thread(target=feed)
    feeder.start()
    sizes = []
    with open_pair(str(path), None, warnings=[]) as pair:
        for rows in pair.blocks():
            sizes.append(len(rows.d))
            taken.release()
    feeder.join()
    assert (sizes, waits, pair.is_stream) == ([LOOK_AHEAD_LINES, 1, 1, 1], [True] * 3, True)


def test_reading_everything_needs_little_more_than_the_arrays(save):
    path = save("a.wav", np.zeros((4_000_000, 2), np.int16), subtype="PCM_16")
    with open_pair(str(path), None, warnings=[]) as pair:
        tracemalloc.start()
        rows = pair.read_all()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 1.5 * (rows.x.nbytes + rows.d.nbytes)


def test_read_signal(table):
    assert_array_equal(read_signal(str(table), "out", warnings=[]), NOISE[:, 3])
    with pytest.raises(SettingError, match="4 signals"):
        read_signal(str(table), None, warnings=[])
