"""Charts and quantities, as a person reads them."""

import io

import numpy as np
import pytest
from rich.console import Console

from gmcc_cli.report.charts import print_chart
from gmcc_cli.signals.units import frequency_text, lag_text, time_text

X = np.arange(1001.0)


def drawn(lines, encoding="utf-8", **options):
    file = io.TextIOWrapper(io.BytesIO(), encoding)
    print_chart(Console(file=file, width=60), lines, x_label="lag", **options)
    file.seek(0)
    return file.read().splitlines()


def test_a_peak_of_one_sample_reaches_the_top_above_its_tick():
    top, *_, numbers, _ = drawn([(X, 1.0 * (X == 600))])
    assert top.split()[0] == "1.00"
    assert 0x2800 < ord(top[-1]) <= 0x28FF
    assert abs(len(top) - 1 - numbers.index("600") - 1) <= 1


def test_each_line_carries_its_letter():
    rows = drawn([(X, np.full(len(X), level)) for level in (3, 2, 1)], height=7)
    assert [rows[row][-1] for row in (0, 3, 6)] == ["a", "b", "c"]


def test_a_gap_stays_empty():
    top = drawn([(X, np.where(abs(X - 500) < 200, np.nan, X > 0))])[0]
    assert 15 < top.partition("│")[2].count(" ") < 25


def test_a_terminal_without_braille_gets_ascii(monkeypatch):
    assert "." in drawn([(X, X)], "ascii")[6]
    monkeypatch.setenv("TERM", "linux")
    assert "".join(drawn([(X, X)])).isascii()


def test_a_log_axis_is_marked_by_decades():
    x = np.geomspace(0.7, 20_000)
    assert drawn([(x, x)], log_x=True)[-2].split() == ["1", "10", "100", "1,000", "10,000"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (time_text(1.1376e6), "13.2 days"),
        (time_text(0.99996), "1 s"),
        (time_text(0.0354), "35.4 ms"),
        (time_text(-2.5e-7), "-250 ns"),
        (time_text(150), "150 s"),
        (time_text(900), "15 min"),
        (time_text(0), "0 s"),
        (lag_text(7, 1 / 3600), "7 h"),
        (lag_text(1, None), "1 sample"),
        (lag_text(12345, None), "12,300 samples"),
        (frequency_text(0.125, 10_000), "1.25 kHz"),
        (frequency_text(1 / 12, 1 / 3600), "2 cycles a day"),
        (frequency_text(0.25, None), "0.25 cycles a sample"),
    ],
)
def test_quantities_are_in_everyday_units(text, expected):
    assert text == expected
