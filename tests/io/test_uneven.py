"""Tables whose rows are unevenly spaced in time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gmcc_cli.io.pairing import open_pair
from tests.io.support import read, read_text, written


def table(t, *columns, header="time (s),x,d"):
    rows = zip(np.round(t, 6), *columns, strict=True)
    return "\n".join([header, *(",".join(map(str, row)) for row in rows), ""])


def battery(pulses, rest=1200, first=0):
    """Times at 0.1, 1 and 60 s, and a current that flows for the first 10 s of each period."""
    period = np.r_[0:10:0.1, 10:60:1.0, 60:rest:60.0]
    t = np.concatenate([np.r_[-60.0 * first : 0 : 60], *(rest * k + period for k in range(pulses))])
    return t, ((t >= 0) & (t % rest < 9.99)) * 5.0


@pytest.mark.parametrize("first", [0, 300], ids=["fast first", "slow first"])
@pytest.mark.parametrize("noise", [0, 0.002])
def test_a_stepped_input_is_held_and_the_desired_is_not_invented(rng, first, noise):
    t, x = battery(4, first=first)
    d = rng.normal(size=len(t))
    result = read_text(table(t, x + noise * rng.normal(size=len(t)), d))
    places = np.rint(10 * (t - t[0])).astype(int)
    assert result.pair.rate == 10
    assert_array_equal(np.flatnonzero(~np.isnan(result.d)), places)
    assert_array_equal(result.d[places, 0], d)
    assert_allclose(result.x[:-1, 0], x[:-1].repeat(np.diff(places)), atol=0.01)
    assert written(result)[0].decode() == table(t, d, header="time (s),error")


@pytest.mark.parametrize("least", [0, 0.05, 0.3])
def test_a_smooth_input_is_interpolated_at_random_times(rng, least):
    t = np.cumsum(least + rng.exponential(0.3, 800))
    result = read_text(table(t, np.sin(t / 9), t))
    grid = t[0] + np.arange(len(result.d)) / result.pair.rate
    assert_allclose(result.x[:, 0], np.sin(grid / 9), atol=0.04)
    assert np.nanmax(abs(result.d[:, 0] - grid)) < 3.5 / result.pair.rate
    assert written(result)[0].count(b"\n") == 801


def test_later_times_may_show_more_digits():
    t, x = battery(2, first=300)
    result = read_text(table(t, x, t + 0.25).replace(".0,", ","))
    assert_allclose(np.flatnonzero(~np.isnan(result.d)) / 10, t - t[0])


def test_a_loop_that_only_jitters_stays_even(rng):
    values = rng.normal(size=(2, 900))
    assert_array_equal(
        read_text(table(rng.uniform(0.75, 1.25, 900).cumsum(), *values)).both, values.T
    )


def test_an_input_is_not_invented_across_an_outage():
    t = np.r_[:400, 403:700, 900:1300]
    x = read_text(table(t, np.sin(t / 20), t % 7)).x[:, 0]
    assert_array_equal(np.flatnonzero(np.isnan(x)), np.r_[700:900])
    assert_allclose(x[400:403], np.sin(np.r_[400:403] / 20), atol=0.01)


def test_a_rate_that_changes_by_less_than_a_row(rng):
    t = np.r_[:400, 400:960:1.4]
    result = read_text(table(t, np.sin(t / 9), t))
    assert len(result.d) / result.pair.rate == pytest.approx(960, abs=2)


@pytest.mark.parametrize("batch", [4, 25])
def test_even_samples_stamped_in_batches_stay_even(rng, batch):
    n = np.arange(1000)
    values = rng.normal(size=(2, 1000))
    t = (n // batch * batch + rng.uniform(0.001, 0.02, 1000).cumsum() % 0.5) / 250
    assert_array_equal(read_text(table(np.sort(t), *values)).both, values.T)


def test_the_grid_is_bounded_and_every_row_is_still_written(rng):
    t, x = battery(3, rest=36000)
    result = read_text(table(t, x, t))
    assert len(result.d) <= 1 << 18
    assert np.nanmax(abs(result.d[:, 0] - np.arange(len(result.d)) / result.pair.rate)) < 0.3
    assert "averaged" in result.warnings
    lines = [line.split(",") for line in written(result)[0].decode().splitlines()[1:]]
    assert [line[0] for line in lines] == list(map(str, t.round(6)))
    assert_allclose([float(line[1]) for line in lines], t, atol=0.3)


def test_two_files_with_the_same_uneven_times(save):
    t, x = battery(3)
    paths = [save(f"{k}.csv", table(t, v, header="time (s),v")) for k, v in enumerate([x, t])]
    assert_array_equal(read(*paths).both, read_text(table(t, x, t)).both)


def test_a_saved_filter_sets_the_step(rng, save):
    t = np.cumsum(0.1 + rng.exponential(0.5, 500))
    with open_pair(str(save("log.csv", table(t, t // 40 % 2, t))), None, warnings=[]) as pair:
        pair.check_fits("model.json", 1, 1, 20.0)
        assert sum(len(rows.d) for rows in pair.blocks()) == round(20 * (t[-1] - t[0])) + 1


@pytest.mark.parametrize("minutes", [60, 10])
@pytest.mark.parametrize(
    ("start", "change", "hours"),
    [("2023-10-28", "2023-10-29T03", -1), ("2023-03-11", "2023-03-12T02", 1)],
)
def test_rows_follow_on_when_summer_time_starts_or_ends(rng, minutes, start, change, hours):
    even = np.datetime64(start) + np.arange(400) * np.timedelta64(minutes, "m")
    local = even + (even >= np.datetime64(change)) * np.timedelta64(hours, "h")
    values = rng.normal(size=(400, 2))
    result = read_text("".join(f"{t},{x},{d}\n" for t, (x, d) in zip(local, values, strict=True)))
    assert_array_equal(result.both, values)
    assert result.pair.rate == pytest.approx(1 / 60 / minutes)
    assert "uneven" not in result.warnings
