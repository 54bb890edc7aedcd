"""Time columns, and the sample rates they give."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from gmcc_cli.signals.errors import DataError
from tests.io.support import read_text, written

NOISE = np.random.default_rng(1).normal(size=(600, 2)).round(3)


def table(name, times):
    header = "" if name is None else f"{name},x,d\n"
    return header + "".join(f"{t},{x},{d}\n" for t, (x, d) in zip(times, NOISE, strict=False))


N = range(600)
BEFORE_MIDNIGHT = datetime(2024, 3, 1, 23, 59, 50)
CLOCKS = [f"{BEFORE_MIDNIGHT + timedelta(seconds=n / 10):%H:%M:%S.%f}"[:-5] for n in N]


@pytest.mark.parametrize(
    ("name", "times", "rate"),
    [
        ("time", [f"{n / 44100:.6f}" for n in N], 44100),
        (None, [n / 250 for n in N], 250),
        ("Time [ms]", [2 * n for n in N], 500),
        ("t_us", [125 * n for n in N], 8000),
        ("time/ms", [n / 2 for n in N], 2000),
        ("timestamp", [1_700_000_000_000 + 4 * n for n in N], 250),
        ("timestamp", [f"{1_700_000_000 + n / 100:.2f}" for n in N], 100),
        ("clock", CLOCKS, 10),
        ("when", [f"2024-03-01T12:00:{n / 20:06.3f}Z" for n in N], 20),
        ("when", [f"3/1/2024 1:{n // 60:02}:{n % 60:02} PM" for n in N], 1),
        ("index", N, None),
        ("Sample", [n % 256 for n in N], None),
        (None, N, None),
    ],
)
def test_the_rate_comes_from_the_time_column(name, times, rate):
    result = read_text(table(name, times), 999)
    assert (result.pair.rate, result.warnings) == (rate, "")
    assert np.array_equal(result.both, NOISE)
    assert result.time.tolist() == list(map(str, times))


def test_a_given_rate_wins():
    assert read_text(table("time", [n / 10 for n in N]), rate=48000).pair.rate == 48000


@pytest.mark.parametrize("lost", [5, 500])
@pytest.mark.parametrize("times", [[n / 10 for n in N], CLOCKS])
def test_a_lost_row_is_pointed_out_and_does_not_bend_the_rate(times, lost):
    result = read_text(table("time", times[:lost] + times[lost + 1 :]))
    assert f"uneven: at line {lost + 2}," in result.warnings
    assert result.pair.rate == 10


def test_a_first_row_without_a_time_is_a_setting():
    result = read_text(table("time", [n / 10 for n in N]).replace("\n", "\n,600,600\n", 1))
    assert np.array_equal(result.both, NOISE)
    assert "Line 2" in result.warnings


def test_time_that_runs_backwards_is_pointed_out():
    assert "backwards" in read_text(table("time", [-n / 10 for n in N])).warnings


def test_a_signal_with_a_timely_name_is_a_signal():
    square = [n // 50 % 2 for n in N]
    text = "clock,T\n" + "".join(f"{c},{20 + n // 200}\n" for n, c in enumerate(square))
    assert read_text(text).x[:, 0].tolist() == square


def test_a_ramp_is_the_input_only_if_nothing_else_can_be():
    assert "rises steadily" in read_text("1,5\n2,3\n3,6\n4,1\n").warnings
    index_and_signal = "".join(f"{n},{x}\n" for n, x in enumerate(NOISE[:, 0]))
    with pytest.raises(DataError, match=r"1 \(time\), 2"):
        read_text(index_and_signal)
    named = read_text(index_and_signal, x="1", d="2")
    assert (named.x[:, 0].tolist(), named.time) == (list(N), None)


def test_date_and_clock_are_both_kept():
    text = "Tag;Zeit;x;d\n" + "".join(f"01.03.2024;12:00:0{n},5;{-n},5;1,5\n" for n in range(3))
    assert written(read_text(text))[0].startswith(b"Tag,Zeit,error\n01.03.2024,12:00:00.5,1.5\n")
