"""Rows in their place in time: within one table, and between two."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gmcc_cli.io.pairing import open_pair
from tests.io.support import cut, piped, read, read_text, written

START = datetime(2026, 3, 2)
VALUES = np.random.default_rng(11).normal(size=(3000, 2)).round(4)
ROWS = np.arange(600)
WORKING_HOURS = ROWS[ROWS // 24 % 7 < 5]


def spelled(spelling, moment):
    return spelling(moment) if callable(spelling) else moment.strftime(spelling)


def log(rows, values, seconds=3600, spelling="%Y-%m-%d %H:%M:%S", header="time,v", start=START):
    cells = np.reshape(values, (len(rows), -1))
    times = (spelled(spelling, start + timedelta(seconds=float(row) * seconds)) for row in rows)
    lines = (",".join(map(str, [t, *row])) for t, row in zip(times, cells, strict=True))
    return "\n".join([header, *lines, ""])


def both(rows, **options):
    return log(rows, VALUES[rows], header=options.pop("header", "time") + ",x,d", **options)


def serial(moment):
    return f"{(moment - datetime(1899, 12, 30)) / timedelta(days=1):.10f}"


def unix(moment):
    return moment.replace(tzinfo=UTC).timestamp()


def in_one_pass(*paths):
    with open_pair(str(paths[0]), (paths[1:] and str(paths[1])) or None, warnings=[]) as pair:
        return np.vstack([np.hstack([rows.x, rows.d]) for rows in pair.blocks()])


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%dT%H:%MZ", "%Y/%m/%d %H:%M", "%d.%m.%Y %H:%M:%S", "%d/%m/%Y %H:%M"),
        *("%m/%d/%y %I:%M %p", "%y-%m-%d %H:%M", "%d-%b-%Y %H:%M:%S", '"%b %d, %Y %H:%M"'),
        *("%a %b %d %H:%M:%S %Y", "%H:%M:%S %d.%m.%Y", "%d.%m.%Y,%H:%M", serial, unix),
    ],
)
def test_absent_rows_keep_their_place_in_any_spelling(spelling):
    header = "date,time" if spelling == "%d.%m.%Y,%H:%M" else "time"
    result = read_text(both(WORKING_HOURS, spelling=spelling, header=header), 700)
    assert result.pair.rate == pytest.approx(1 / 3600)
    assert_array_equal(result.both[WORKING_HOURS], VALUES[WORKING_HOURS])
    assert np.isnan(np.delete(result.both, WORKING_HOURS, axis=0)).all()
    assert "at line 122, rows are absent (144 " in result.warnings
    assert written(result)[0].count(b"\n") == 1 + len(WORKING_HOURS)


@pytest.mark.parametrize("spelling", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%Y%m%d", "%d %B %Y"])
def test_working_days(spelling):
    rows = ROWS[ROWS % 7 < 5]
    result = read_text(both(rows, seconds=86400, spelling=spelling, header="date"))
    assert_array_equal(result.both[rows], VALUES[rows])


@pytest.mark.parametrize("spelling", ["%Y-%m", "%d/%m/%Y"])
def test_months_are_evenly_spaced(spelling):
    months = (f"{datetime(2001 + n // 12, n % 12 + 1, 1):{spelling}}" for n in range(100))
    result = read_text("".join(f"{m},{x},{d}\n" for m, (x, d) in zip(months, VALUES, strict=False)))
    assert (len(result.d), result.warnings) == (100, "")


@pytest.mark.parametrize("spelling", ["%d/%m/%Y %H:%M:%S", "%m/%d/%Y %H:%M:%S", "%H:%M:%S"])
def test_a_first_midnight_after_the_first_rows_is_no_gap(spelling):
    result = read_text(both(np.arange(2000), seconds=60, spelling=spelling), 5000)
    assert (len(result.d), result.warnings) == (2000, "")


def test_jitter_and_stalls_are_no_gaps_however_the_stream_is_cut(rng):
    stamps = np.arange(2000) + rng.uniform(-0.3, 0.3, 2000)
    stamps[700:730] = 729 + np.arange(30) / 1000
    stamps[900] = 1e6
    rows = np.delete(np.arange(2000), np.s_[1500:1504])
    stamps[[1499, 1504]] = 1499, 1504
    text = log(stamps[rows], VALUES[rows], 1, "%H:%M:%S.%f %Y-%m-%d", "time,x,d")
    for piece in 61, 1 << 20:
        with piped(cut(text.encode(), piece)):
            found = in_one_pass("-")
        assert len(found) == 2000
        assert_array_equal(found[rows], VALUES[rows])


@pytest.mark.parametrize("seconds", [0.1, 0.25, 0.8, 1.25])
def test_times_rounded_to_whole_seconds_are_no_gaps(seconds):
    result = read_text(both(np.arange(601), seconds=seconds))
    assert_array_equal(result.both, VALUES[:601])


def test_a_third_of_the_rows_absent(rng):
    rows = np.flatnonzero(np.r_[True, rng.random(999) > 0.35])
    assert_array_equal(read_text(both(rows)).both[rows], VALUES[rows])


def test_a_given_rate_closes_the_gaps():
    assert_array_equal(read_text(both(WORKING_HOURS), rate=1).both, VALUES[WORKING_HOURS])


def test_a_pause_of_years_takes_little_memory():
    result = read_text(log(np.r_[:300, 10**9 : 10**9 + 300], VALUES[:600], 1, header="t,x,d"))
    assert len(result.d) < 5000
    assert "shortened" in result.warnings


def test_the_grid_is_that_of_the_shortest_interval():
    rows = np.r_[:1800:6, 1800:3000]
    result = read_text(both(rows, seconds=300))
    assert result.pair.rate == pytest.approx(1 / 300)
    assert_array_equal(result.both[rows], VALUES[rows])


def test_newest_first_is_read_in_time_and_written_as_it_came():
    text = both(WORKING_HOURS[::-1])
    result = read_text(text, 999)
    assert_array_equal(result.both[WORKING_HOURS], VALUES[WORKING_HOURS])
    cells = [line.split(",") for line in text.splitlines()[1:]]
    assert written(result)[0].decode().splitlines()[1:] == [f"{t},{d}" for t, _, d in cells]


def test_a_table_without_times_stays_beside_its_partner(save):
    x = save("x.csv", log(WORKING_HOURS[::-1], VALUES[WORKING_HOURS[::-1], 0]))
    result = read(x, save("d.csv", VALUES[WORKING_HOURS[::-1], 1]))
    assert_array_equal(result.both, VALUES[WORKING_HOURS])
    assert_array_equal(np.array(written(result)[0].split(), float), VALUES[WORKING_HOURS[::-1], 1])


@pytest.mark.parametrize(("seconds", "rate"), [(1, 1), (0.1, 10), (900, 1 / 900)])
def test_a_spreadsheets_day_numbers(seconds, rate):
    text = both(ROWS, seconds=seconds, spelling=serial, header="timestamp")
    assert read_text(text).pair.rate == pytest.approx(rate, rel=1e-4)


def test_seconds_of_the_day_are_not_day_numbers():
    assert (
        read_text(both(ROWS, seconds=0.25, spelling=lambda m: unix(m) % 86400 + 46085)).pair.rate
        == 4
    )


def paired(save, x_rows, d_rows, x_values=None, x_options=None, **options):
    """The input beside each of the desired's rows, which is the same in one pass and whole."""
    x_values = VALUES[x_rows, 0] if x_values is None else x_values
    x = save("x.csv", log(x_rows, x_values, **options | (x_options or {})))
    d = save("d.csv", log(d_rows, VALUES[np.rint(d_rows).astype(int), 1], **options))
    result = read(x, d)
    inputs = result.x[: len(result.d), 0][~np.isnan(result.d[:, 0])]
    with piped(cut(x.read_bytes(), 83)):
        streamed = in_one_pass("-", d)
    assert_array_equal(streamed[~np.isnan(streamed[:, 1]), 0], inputs)
    return inputs, result


@pytest.mark.parametrize(
    "x_options",
    [
        {},
        {"spelling": "%d/%m/%Y %H:%M:%S"},
        {"spelling": "%H:%M:%S"},
        {"spelling": unix},
        {"spelling": serial},
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_two_tables_are_paired_by_time(save, x_options, order):
    inputs, result = paired(save, ROWS[::order], ROWS[200:500], x_options=x_options, seconds=10)
    assert_array_equal(inputs, VALUES[200:500, 0])
    assert_array_equal(result.x[:, 0], VALUES[125:600, 0])
    assert "paired by time" in result.warnings


def test_equal_times_need_no_word(save):
    assert not paired(save, ROWS, ROWS)[1].warnings


@pytest.mark.parametrize("spelling", ["%Y-%m-%dT%H:%M:%S%z", "%Y-%m-%d %H:%M:%S %Z"])
def test_time_zones(save, spelling):
    start = START.replace(tzinfo=UTC)
    east = start.astimezone(timezone(timedelta(hours=5, minutes=30)))
    inputs, _ = paired(save, ROWS, ROWS, x_options={"start": east}, start=start, spelling=spelling)
    assert_array_equal(inputs, VALUES[ROWS, 0])


def test_a_clock_without_a_zone_is_in_the_others(save):
    zoned = {"spelling": "%Y-%m-%dT%H:%M-05:00"}
    assert_array_equal(paired(save, ROWS, ROWS, x_options=zoned)[0], VALUES[ROWS, 0])


def test_a_clock_put_back_in_autumn(save):
    local = np.where(ROWS < 400, ROWS, ROWS - 12)
    x = save("x.csv", log(local, VALUES[ROWS, 0], 300))
    result = read(x, save("d.csv", log(ROWS, VALUES[ROWS, 1], 300)))
    assert_array_equal(result.both, VALUES[ROWS])
    assert "put back an hour at line 402" in result.warnings


@pytest.mark.parametrize(
    "x_rows",
    [
        np.r_[:601:6],
        np.r_[:300:6, 300:600],
        np.r_[:300, 300:601:12],
        np.r_[:99, 102:600],
        ROWS * 1.5,
    ],
    ids=["slower", "quickens", "slackens", "short gap", "between"],
)
def test_the_input_is_interpolated(save, x_rows):
    values = 1000 + VALUES[: len(x_rows), 0]
    inputs, result = paired(save, x_rows, ROWS, values, seconds=300)
    assert_allclose(inputs, np.interp(ROWS, x_rows, values))
    assert_array_equal(result.d[:, 0], VALUES[ROWS, 1])


def test_but_not_across_a_long_gap_nor_beyond_its_ends(save):
    x_rows = np.r_[20:300, 330:590]
    inputs, result = paired(save, x_rows, ROWS)
    assert_array_equal(np.flatnonzero(~np.isnan(inputs)), x_rows)
    assert "For 60 of 600 rows there is no input" in result.warnings


def test_each_loggers_own_jitter_does_not_blur_the_input(save, rng):
    x_rows, d_rows = ROWS + rng.uniform(0, 0.2, (2, 600))
    inputs, _ = paired(save, x_rows, d_rows, VALUES[ROWS, 0], seconds=60)
    assert_array_equal(inputs, VALUES[ROWS, 0])


def test_dated_waveforms_are_resampled_not_joined_by_lines(save):
    def tone(seconds):
        return np.sin(2 * np.pi * 30 * seconds)

    fine = "%Y-%m-%d %H:%M:%S.%f"
    x = save("x.csv", log(ROWS, tone(ROWS / 100), 1 / 100, fine))
    result = read(x, save("d.csv", log(ROWS + 500, tone(ROWS / 250 + 2), 1 / 250, fine)))
    assert_allclose(result.x[:600], result.d, atol=1e-4)


def test_spans_that_do_not_overlap_are_paired_by_row(save):
    for x_rows, d_rows in (ROWS, ROWS + 900), (ROWS + 900, ROWS):
        inputs, result = paired(save, x_rows, d_rows)
        assert_array_equal(inputs, VALUES[x_rows, 0])
        assert "do not overlap" in result.warnings
