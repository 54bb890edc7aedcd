"""How many times faster than each peer gmcc is."""

import json
import sys
from pathlib import Path

import numpy as np
import soundfile

from benchmarks import peers
from benchmarks.timing import GMCC, best_seconds, run, signals, wav_pair
from gmcc_cli import Settings, StreamFilter
from gmcc_cli.signals.units import time_text
from tests import scenes

ROOT = Path(__file__).resolve().parents[1]
SLICE = 20_000
"""The samples on which padasip is timed."""


def _row(work, ours, peer, theirs):
    return work, time_text(ours), peer, time_text(theirs), f"{theirs / ours:.3g}"


def equation_31(folder):
    x, d = signals(1_000_000, 9)
    for taps in (9, 32, 256):
        settings = Settings(taps=taps, alpha=4, lam=0.1, eta=0.01 / taps)
        works = lambda s=settings: StreamFilter(s).process(x, d), peers.padasip_pass(taps, SLICE)
        ours, theirs = best_seconds(*works, repeats=15) / (len(d), SLICE)
        yield _row(f"Equation 31, {taps} taps, a sample", ours, "padasip", theirs)


def audio(folder):
    x, d = wav_pair(folder, 120, 48000, 200)
    output = folder / "out.wav"
    for flags, taps in ("--algorithm gmcc", 256), ("--algorithm gmcc", 1024), ("--passes 1", 4096):
        command = f"{GMCC} filter {x} {d} -o {output} {flags} --taps {taps}"
        ours, theirs = best_seconds(command, peers.anlms_command(x, d, output, taps), repeats=3)
        work = f"`filter {flags} --taps {taps}`, 120 s at 48 kHz"
        yield _row(work, ours, "ffmpeg anlms", theirs)
    samples = [soundfile.read(path)[0] for path in (x, d)]
    theirs = best_seconds(lambda: peers.speexdsp(*samples, 48000, 4096))
    yield _row("The same", ours, "speexdsp, in process", theirs)


def table(folder):
    path = folder / "rows.csv"
    np.savetxt(path, np.column_stack(signals(2_000_000, 32)), "%.17g", ",")
    ours, theirs = best_seconds(
        f"cat {path} | {GMCC} filter --taps 32 --alpha 4 --lambda 0.1 --eta 0.01 > /dev/null",
        f"""cat {path} | {peers.program("awk")} -F, '{{printf "%.17g\\n", $1-$2}}' > /dev/null""",
    )
    yield _row("2 million CSV rows through a pipe, 32 taps", ours, "awk", theirs)


def start(folder):
    x, d = wav_pair(folder, 0.125, 8000, 8)
    path = folder / "tiny.csv"
    np.savetxt(path, np.column_stack(signals(1000, 8)), delimiter=",")
    audio, table, step, help_text, theirs = best_seconds(
        f"{GMCC} filter {x} {d} -o {folder / 'out.wav'}",
        f"{GMCC} filter {path} -o {folder / 'out.csv'}",
        f"{GMCC} identify {ROOT / 'sample_data/step.csv'} --json",
        f"{GMCC} --help",
        f"{sys.executable} -c 'import numpy, click, soundfile'",
        repeats=15,
    )
    peer = "importing NumPy, click and soundfile"
    yield _row("`filter`, 1,000 samples of WAV", audio, peer, theirs)
    yield _row("`filter`, 1,000 rows of CSV", table, "the same", theirs)
    yield _row("`identify`, a step test of 600 rows", step, "the same", theirs)
    yield _row("`--help`", help_text, "the same", theirs)


def room(folder):
    scene = scenes.room(peers.shared_data(), 100)
    x, d = folder / "room_x.wav", folder / "room_d.wav"
    for path, signal in (x, scene.x), (d, scene.d):
        soundfile.write(path, signal, scenes.RATE, "FLOAT")
    works = f"{GMCC} identify {x} {d} --json", peers.padasip_pass(2816, SLICE)
    ours, theirs = best_seconds(*works, repeats=5) * (1, len(scene.d) / SLICE)
    yield _row("`identify`, 19 s of a room", ours, "one padasip pass, 2816 taps", theirs)


def sweep(folder):
    files = " ".join(f"{peers.shared_data()}/sweep/{name}.wav" for name in ("sweep", "ears"))
    ours, theirs = best_seconds(
        f"{GMCC} identify {files} -o {folder / 'out.wav'}",
        f"{sys.executable} {ROOT / 'benchmarks/division.py'} {files} {folder / 'out.wav'}",
        repeats=5,
    )
    yield _row("`identify`, a sweep at two ears", ours, "dividing the spectra in NumPy", theirs)


def figures(folder):
    for number, taps in (2, 9), (3, 20), (4, 9), (5, 9):
        command = f"{GMCC} simulate --fig {number}"
        updates = json.loads(run(f"{command} --json"))["updates"]
        works = (f"{command} {size} > /dev/null" for size in ("", "--runs 1 --iterations 1"))
        whole, start_up, theirs = best_seconds(*works, peers.padasip_pass(taps, SLICE), repeats=15)
        work = f"`simulate --fig {number}`, an update"
        yield _row(work, (whole - start_up) / updates, "padasip", theirs / SLICE)


TABLES = [
    (
        ("Work", "gmcc", "Peer", "Its time", "Times faster"),
        [equation_31, audio, table, start, room, sweep, figures],
    )
]
