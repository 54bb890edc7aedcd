"""What `gmcc filter` prints and writes."""

import io
from pathlib import Path

import numpy as np
import pytest
import soundfile

from tests.commands.support import (
    ROWS,
    numbers,
    rms,
    save_audio,
    save_table,
    table_text,
    through,
    warnings_of,
)

pytestmark = pytest.mark.usefixtures("reused_fits")


def test_data_goes_to_stdout_and_a_summary_to_stderr(feed, pair):
    result = feed(pair)
    assert result.stdout.startswith("error\n")
    assert len(numbers(result.stdout)) == ROWS
    assert result.stderr.startswith("d: removed 4")
    quiet = feed(pair, "--quiet")
    assert (quiet.stdout, quiet.stderr) == (result.stdout, "")


def test_a_dash_is_stdin_and_one_pass_treats_a_file_alike(gmcc, pair):
    piped = gmcc("filter", "-", stdin=Path(pair).read_bytes())
    assert gmcc("filter", pair, "--passes", 1).stdout == piped.stdout


def test_either_of_two_files_may_be_stdin(gmcc, x, d):
    files = save_table("x.csv", x=x), save_table("d.csv", d=d)
    expected = gmcc("filter", *files, "--passes", 1).stdout
    assert gmcc("filter", "-", "d.csv", stdin=Path("x.csv").read_bytes()).stdout == expected
    assert gmcc("filter", "x.csv", "-", stdin=Path("d.csv").read_bytes()).stdout == expected


def test_a_pipe_may_be_studied_whole_on_request(gmcc, pair):
    piped = gmcc("filter", "--algorithm", "batch", stdin=Path(pair).read_bytes())
    assert piped.stdout == gmcc("filter", pair, "--algorithm", "batch").stdout


def test_emit_keeps_its_order_and_numbers_read_back_exactly(feed, pair, x, d):
    printed = feed(pair, "--emit", "desired,Output, error,input").stdout
    assert printed.startswith("desired,output,error,input\n")
    desired, output, error, given = numbers(printed).T
    assert np.array_equal([desired, given, error], [d, x, d - output])


def test_a_table_keeps_its_time_column_and_has_a_header_only_if_it_came_with_one(feed, x, d):
    times = [f"{n / 100:.2f}" for n in range(ROWS)]
    rows = "".join(f"{t};{a};{b}\n" for t, a, b in zip(times, x, d, strict=True))
    for header, heading in ("", []), ("Time [s];x;d\n", ["Time [s]"]):
        Path("log.csv").write_text(header + rows.replace(".", ","))
        cells = [line.split(",") for line in feed("log.csv").stdout.splitlines()]
        assert [row[0] for row in cells] == heading + times
        assert rms(np.array(cells[1:], float)[:, 1]) < 0.011


def test_audio_comes_out_as_float_audio_unless_asked_otherwise(feed, x, d, noise):
    path = save_audio("pair.wav", np.column_stack([x, d]) / 8, 8000, "PCM_16")
    piped = feed(path).stdout_bytes
    assert soundfile.info(io.BytesIO(piped)).subtype == "FLOAT"
    cleaned, rate = soundfile.read(io.BytesIO(piped))
    assert rate == 8000
    np.testing.assert_allclose(cleaned, noise / 8, atol=0.003)
    feed(path, "-o", "out.wav", "--subtype", "pcm_16")
    assert soundfile.info("out.wav").subtype == "PCM_16"
    feed(path, "-o", "out.csv")
    np.testing.assert_allclose(np.loadtxt("out.csv"), cleaned, atol=1e-8)


def test_several_desired_signals_stay_aligned_whatever_their_delays(feed, x, noise):
    early, late = (through(x, delay=delay) + noise for delay in (-20, 30))
    printed = feed(save_table(x=x, a=early, b=late), "-x", "x", "-d", "a,b").stdout
    assert printed.startswith("a_error,b_error\n")
    assert np.abs(numbers(printed) - noise[:, None])[:-20].max() < 0.03


def test_a_warning_says_which_signal_it_is_about(feed, x, d):
    result = feed(save_table(x=x, a=d, b=x[::-1]), "-x", "x", "-d", "a,b")
    assert warnings_of(result).startswith("Warning: b: The input explains nothing")


def test_complex_signals_come_out_as_they_came_in(feed, x, noise):
    x = x + 1j * x[::-1]
    d = through(x, [1, 0.5j]) + noise
    cells = numbers(feed(save_table(x=x, d=d)).stdout, complex)
    np.testing.assert_allclose(cells, noise, atol=0.02)
    printed = feed(save_table(a=x.real, b=x.imag, c=d.real, e=d.imag), "--iq").stdout
    assert printed.startswith("error_i,error_q\n")
    assert np.array_equal(numbers(printed) @ [1, 1j], cells)


def test_a_system_that_changes_is_tracked(clean, rng):
    x, noise = rng.normal(size=(2, 16_000)) * [[1], [0.01]]
    cleaned = clean(x, np.where(np.arange(len(x)) < 6000, through(x), -x) + noise)
    assert "tracking filter" in cleaned.stderr
    assert cleaned.left(noise) < 0.03


@pytest.mark.parametrize("path", ["out.png", "out.svg", "out.pdf"])
def test_plots_take_their_format_from_the_extension(gmcc, x, d, path):
    gmcc("filter", "--plot", path, stdin=table_text(x=x[:300], d=d[:300]))
    assert (
        Path(path).read_bytes().startswith({"n": b"\x89PNG", "v": b"<?xml", "d": b"%PDF"}[path[5]])
    )
