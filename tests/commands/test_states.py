"""`--save-state` and `--resume` go on exactly where a run stopped."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import soundfile

from tests.commands.support import (
    ONE_PASS,
    ROWS,
    save_audio,
    save_table,
    table_text,
    through,
    warnings_of,
)

RESUME = ["--resume", "s.json", "--save-state", "s.json"]


def in_parts(gmcc, columns, cuts, options=()):
    """The rows that come of filtering the parts one after another."""
    rows = []
    for start, stop in pairwise([0, *cuts, None]):
        text = table_text(**{name: values[start:stop] for name, values in columns.items()})
        call = RESUME if start else [*options, "--save-state", "s.json"]
        rows += gmcc("filter", *call, stdin=text).stdout.splitlines()[1:]
    return rows


@pytest.mark.parametrize("taps", [[], ["--taps", 40]])
@pytest.mark.parametrize("algorithm", ONE_PASS)
def test_every_algorithm_goes_on_exactly(gmcc, x, d, algorithm, taps):
    x[700], d[1000] = np.nan, np.nan
    columns, options = {"x": x[:1500], "d": d[:1500]}, ["--algorithm", algorithm, *taps]
    assert in_parts(gmcc, columns, [301, 702, 703], options) == in_parts(gmcc, columns, [], options)


@pytest.mark.parametrize("options", [[], ["--taps", 200], ["--algorithm", "gmcc", "--taps", 4]])
def test_complex_signals_go_on_exactly(gmcc, x, noise, options):
    z = (x + 1j * x[::-1])[:1200]
    columns = {"x": z, "d": through(z, [1, 0.5j]) + noise[:1200] + 1j}
    assert in_parts(gmcc, columns, [777], options) == in_parts(gmcc, columns, [], options)


def test_a_delay_that_shows_only_after_the_break_is_found_as_without_it(gmcc, x, noise):
    columns = {"x": x, "d": through(x, delay=900) + noise}
    assert in_parts(gmcc, columns, [500, 1000]) == in_parts(gmcc, columns, [])


@pytest.mark.parametrize(("delay", "cut"), [(0, 100), (-20, 2000)])
def test_rows_that_were_still_waiting_are_written_with_a_warning(gmcc, x, noise, delay, cut):
    columns = {"x": x, "d": through(x, delay=delay) + noise}
    parts, whole = in_parts(gmcc, columns, [cut]), in_parts(gmcc, columns, [])
    assert len(parts) == ROWS
    assert parts[cut:] == whole[cut:]
    first = save_table(x=x[:cut], d=columns["d"][:cut])
    assert "waiting for later input" in warnings_of(gmcc("filter", first, "--save-state", "t.json"))


@pytest.mark.parametrize("options", [[], ["--algorithm", "block", "--taps", 100, "--delay", 1]])
def test_audio_of_several_channels_goes_on_exactly(gmcc, rng, options):
    x = rng.normal(size=(9000, 2))
    d = np.column_stack([through(x[:, 0], delay=3), through(x[:, 1], delay=40)]) + x[::-1] / 100

    def cleaned(rows, *call):
        files = save_audio("x.wav", x[rows]), save_audio("d.wav", d[rows])
        gmcc("filter", *files, *call, "-o", "out.wav", "--subtype", "DOUBLE")
        return soundfile.read("out.wav")[0]

    first = cleaned(slice(5001), *options, "--save-state", "s.json")
    joined = np.concatenate([first, cleaned(slice(5001, None), *RESUME)])
    assert np.array_equal(joined, cleaned(slice(None), *options, "--passes", 1))


def test_a_model_goes_on_with_its_history(gmcc, pair, x):
    gmcc("identify", pair, "-o", "m.json")
    columns, options = {"x": x}, ["--model", "m.json"]
    assert in_parts(gmcc, columns, [1234], options) == in_parts(gmcc, columns, [], options)


def test_the_same_flags_may_be_repeated_but_not_changed(gmcc, pair):
    options = ["--algorithm", "lms", "--eta", 0.01, "--taps"]
    gmcc("filter", pair, *options, 3, "--save-state", "s.json")
    gmcc("filter", pair, *options, 3, *RESUME)
    assert "leave out --taps" in gmcc("filter", pair, *options, 4, *RESUME, status=2).stderr


def test_a_state_is_refused_for_other_signals_and_kept(gmcc, pair, x):
    gmcc("filter", pair, "--rate", 100, "--save-state", "s.json")
    before = Path("s.json").read_bytes()
    assert "100 Hz" in gmcc("filter", pair, "--rate", 200, *RESUME, status=1).stderr
    wider = save_table("wide.csv", a=x, b=-x, d=x)
    assert "1 input(s)" in gmcc("filter", wider, "-x", "a,b", *RESUME, status=1).stderr
    assert "real" in gmcc("filter", save_table(x=x * 1j, d=x), *RESUME, status=1).stderr
    assert Path("s.json").read_bytes() == before


def test_a_model_and_a_state_are_told_apart(gmcc, pair):
    gmcc("identify", pair, "-o", "m.json")
    gmcc("filter", pair, "--save-state", "s.json")
    assert "not a state file" in gmcc("filter", pair, "--resume", "m.json", status=1).stderr
    assert "not a model file" in gmcc("filter", pair, "--model", "s.json", status=1).stderr


def test_a_state_finds_its_columns_by_name(gmcc, feed, pair, x, d):
    gmcc("filter", pair, "--save-state", "s.json")
    expected = gmcc("filter", pair, "--resume", "s.json").stdout
    shuffled = save_table(d=d, idle=x**2, x=x)
    assert feed(shuffled, "--resume", "s.json").stdout == expected
    assert "Swapped?" in feed(shuffled, "--resume", "s.json", "-x", "d", "-d", "x").stderr
