"""The shell, the limits and the settings that the command runs among."""

import os
import signal
import subprocess
import sys
import time
import tracemalloc
from io import BytesIO

import matplotlib
import numpy as np
import pytest

from gmcc_cli.report.figures import figure
from gmcc_cli.saved.config import load_config
from gmcc_cli.saved.documents import load_document

NOISE = np.random.default_rng(4).uniform(-0.5, 0.5, (30_000, 2))
QUICK = "gmcc filter a.wav -q --algorithm nlms --taps 1"


@pytest.fixture(autouse=True)
def recording(save):
    save("a.wav", NOISE)


@pytest.mark.parametrize("extension", ["flac", "ogg"])
def test_a_write_that_fails_in_its_last_bytes_leaves_the_old_file(shell, tmp_path, extension):
    shell(f"{QUICK} -o out.{extension}")
    old = (tmp_path / f"out.{extension}").read_bytes()
    shell(f"prlimit --fsize={len(old) - 20} {QUICK} -o out.{extension}", status=1)
    assert (tmp_path / f"out.{extension}").read_bytes() == old


def test_a_closed_pipe_that_costs_a_file_is_a_failure(shell, tmp_path):
    result = shell(f"{QUICK} --save-state s.json | true", status=1)
    assert result.stderr.startswith("Error: s.json was not written")
    assert result.stderr.count("\n") == 1
    assert [path.name for path in tmp_path.iterdir()] == ["a.wav"]


def test_a_descriptor_is_written_where_it_stands(shell, save):
    log = save("log", "earlier\n")
    shell(f"{QUICK} -o /dev/fd/3 3>>log")
    assert log.read_bytes().startswith(b"earlier\nRIFF")


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("gmcc filter <&-", 1, "it is closed"),
        (f"{QUICK} >&-", 1, "is closed"),
        (f"{QUICK} -o b.wav >&- <&- 2>&-", 0, ""),
        ("gmcc --help > /dev/full", 1, "No space"),
    ],
)
def test_closed_and_full_streams(shell, line, status, message):
    said = shell(line, status).stderr
    assert message in said
    assert said.count("\n") == status


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGHUP])
def test_it_dies_of_the_signal_and_leaves_nothing(tmp_path, number):
    call = [sys.executable, "-m", "gmcc_cli", "filter", "-o", "b.wav"]
    pipes = dict.fromkeys(["stdin", "stderr"], subprocess.PIPE)
    with subprocess.Popen(
        call, cwd=tmp_path, preexec_fn=lambda: signal.signal(number, signal.SIG_DFL), **pipes
    ) as process:
        process.stdin.write(b"RIFF\xff\xff\xff\xff" + (tmp_path / "a.wav").read_bytes()[8:2000])
        process.stdin.flush()
        while process.poll() is None and len(os.listdir(tmp_path)) < 2:  # noqa: PTH208
            time.sleep(0.02)
        process.send_signal(number)
        assert (process.wait(), process.stderr.read()) == (-number, b"")
    assert [path.name for path in tmp_path.iterdir()] == ["a.wav"]


def test_a_saved_file_takes_memory_in_step_with_its_size(save):
    path = save("m.json", '{"format": 1}' + " " * 100)
    tracemalloc.start()
    load_document(str(path), "model", 1, "")
    assert tracemalloc.get_traced_memory()[1] < 1 << 22
    tracemalloc.stop()


def test_names_in_a_config_stay_as_written_and_numbers_keep_their_value(save):
    text = "format: 1\nx: [03, 1.10, 0x1A]\ndesired_column: NO\no: 2026-03-02\ntaps: 0x10\nrate:"
    assert load_config(str(save("c.yaml", text))) == {
        "x": "03,1.10,0x1A",
        "desired_column": "NO",
        "o": "2026-03-02",
        "taps": "16",
        "rate": None,
    }


def drawn(title):
    file = BytesIO()
    with figure(file, "a.png", size=(2, 1)) as drawing:
        drawing.subplots().set_title(title)
    return file.getvalue()


def test_a_users_matplotlibrc_does_not_change_a_plot():
    plain = drawn("a_b")
    with matplotlib.rc_context({"text.usetex": True, "axes.formatter.use_mathtext": True}):
        assert drawn("a_b") == plain


def test_letters_come_from_any_font_that_has_them_or_get_a_warning(capsys):
    assert drawn("\u210a") != drawn("\u210b")  # The first is only in matplotlib's STIX fonts.
    assert not capsys.readouterr().err
    drawn("\U00013000\U0001b170")
    assert "No installed font has" in capsys.readouterr().err
