"""The commands as processes, among pipes, signals and terminals."""

import io
import os
import pty
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from itertools import cycle
from pathlib import Path
from threading import Timer

import numpy as np
import pytest
import soundfile

from tests.commands.support import ROWS, save_audio, table_text, through


@contextmanager
def started(*arguments, **options):
    """The running command, which is killed if it leaves the test waiting."""
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    call = [sys.executable, "-m", "gmcc_cli", *map(str, arguments)]
    with subprocess.Popen(call, **pipes | options) as process:
        watchdog = Timer(60, process.kill)
        watchdog.start()
        try:
            yield process
        finally:
            watchdog.cancel()
            process.kill()


def send(process, text):
    process.stdin.write(text.encode())
    process.stdin.flush()


class Trickle(io.RawIOBase):
    """Hands out its bytes in pieces of these sizes."""

    def __init__(self, content, sizes):
        self._content, self._sizes = io.BytesIO(content), cycle(sizes)

    def readable(self):
        return True

    def readinto(self, buffer):
        return self._content.readinto(memoryview(buffer)[: next(self._sizes)])


@pytest.mark.parametrize("kind", ["csv", "wav"])
@pytest.mark.parametrize(
    "options", ["", "--taps 200", "--algorithm gmcc", "--algorithm nlms --taps 9 --drift 300"]
)
def test_how_a_pipe_is_cut_changes_nothing(gmcc, rng, kind, options):
    x = rng.normal(size=6000)
    d = through(x, delay=-3) + x[::-1] / 100
    x[5000] = np.nan
    content = table_text(x=x, d=d).encode()
    if kind == "wav":
        content = Path(save_audio("pair.wav", np.column_stack([x, d]))).read_bytes()
    whole = gmcc("filter", *options.split(), stdin=content)
    cut = gmcc("filter", *options.split(), stdin=io.BufferedReader(Trickle(content, [7, 3001, 60])))
    assert (cut.stdout_bytes, cut.stderr) == (whole.stdout_bytes, whole.stderr)


def test_rows_come_out_as_they_arrive(gmcc, x, d):
    lines = table_text(x=x[:400], d=d[:400]).splitlines(keepends=True)
    expected = gmcc("filter", stdin="".join(lines)).stdout_bytes.splitlines(keepends=True)
    with started("filter") as process:
        send(process, "".join(lines[:300]))
        assert [process.stdout.readline() for _ in range(300)] == expected[:300]
        for line, answer in zip(lines[300:], expected[300:], strict=True):
            send(process, line)
            assert process.stdout.readline() == answer


@pytest.mark.parametrize("call", ["filter", "identify -q --taps 100"])
def test_a_closed_pipe_ends_quietly(pair, call):
    with started(*call.split(), pair) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, -2), (signal.SIGTERM, -15)])
def test_an_interrupt_leaves_the_old_file(gmcc, x, d, number, status):
    Path("s.json").write_text("old")
    with started("filter", "--save-state", "s.json") as process:
        send(process, table_text(x=x[:400], d=d[:400]))
        assert process.stdout.readline() == b"error\n"
        process.send_signal(number)
        assert process.wait() == status
        assert b"Traceback" not in process.stderr.read()
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"s.json": "old"}


@pytest.mark.parametrize(
    ("tool", "line"),
    [
        ("ffmpeg", "ffmpeg -v error -i pair.wav -f wav - | gmcc filter | ffmpeg -i - out.flac"),
        (
            "sox",
            "sox pair.wav -t raw - | sox -t raw -r 16000 -e signed -b 16 -c 2 - -t wav - "
            "| gmcc filter | sox -t wav - -b 24 out.flac",
        ),
    ],
)
def test_wav_of_unknown_length_streams_from_and_to_other_tools(
    gmcc, shell, x, d, noise, tool, line
):
    if not shutil.which(tool):
        pytest.skip(f"{tool} is not installed")
    save_audio("pair.wav", np.column_stack([x, d]) / 8, subtype="PCM_16")
    assert "Warning:" not in shell(line).stderr
    cleaned, rate = soundfile.read("out.flac")
    assert (len(cleaned), rate) == (ROWS, 16000)
    np.testing.assert_allclose(cleaned, noise / 8, atol=0.003)


def on_a_terminal(*arguments, **variables):
    """The exit status, and all that the screen got."""
    screen, device = pty.openpty()
    environment = {"TERM": "xterm", "COLUMNS": "80", "PYTHONPATH": os.pathsep.join(sys.path)}
    streams = dict.fromkeys(["stdin", "stdout", "stderr"], device)
    with started(*arguments, **streams, env=environment | variables) as process:
        os.close(device)
        shown = b""
        with os.fdopen(screen, "rb", 0) as file, suppress(OSError):  # which is how a terminal ends
            while more := file.read(4096):
                shown += more
        return process.wait(), shown.decode()


def test_a_terminal_gets_a_report_instead_of_csv(pair):
    status, shown = on_a_terminal("identify", pair)
    assert status == 0
    assert "\x1b[1mx -> d" in shown
    assert "lag,weight" not in shown


def test_no_color_leaves_plain_text(pair):
    status, shown = on_a_terminal("identify", pair, "-q", NO_COLOR="1")
    assert status == 0
    assert "x -> d" in shown
    assert "\x1b" not in shown


def test_filter_neither_waits_on_a_terminal_nor_writes_audio_to_it(gmcc, x, d):
    status, shown = on_a_terminal("filter")
    assert (status, "Name the files" in shown) == (2, True)
    status, shown = on_a_terminal("filter", save_audio("pair.wav", np.column_stack([x, d])))
    assert (status, "-o" in shown) == (2, True)
