"""Clocks and test signals."""

import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import oaconvolve

GMCC = Path(sys.executable).with_name("gmcc")


def best_seconds(*works: Callable | str, repeats: int = 3):
    """The least wall time of each function or shell command, taking them in turn."""
    times = np.empty((repeats, len(works)))
    for repeat, number in np.ndindex(times.shape):
        work, start = works[number], time.perf_counter()
        work() if callable(work) else run(work)
        times[repeat, number] = time.perf_counter() - start
    return times.min(0) if len(works) > 1 else times.min()


def run(command: str) -> str:
    done = subprocess.run(command, shell=True, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{command} failed:\n{done.stderr}")
    return done.stdout


def peak_megabytes(command: str) -> float:
    """Through a small launcher, because a child's peak starts at its parent's size."""
    launcher = (
        "import os, resource, sys; assert os.system(sys.argv[1]) == 0; "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    peak = run(f"{sys.executable} -c '{launcher}' '{command}'")
    return int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e6


def signals(samples: int, taps: int):
    """White noise through a decaying response, with noise 40 dB down and clicks on 1%."""
    rng = np.random.default_rng(1)
    response = rng.normal(size=taps) * np.exp(-5 * np.arange(taps) / taps)
    x = 0.1 * rng.normal(size=samples)
    d = oaconvolve(x, 0.5 * response / np.linalg.norm(response))[:samples]
    return x, d + rng.normal(size=samples) * np.where(rng.random(samples) < 0.01, 0.2, 0.0005)


def wav_pair(folder: Path, seconds: float, rate: int, taps: int) -> tuple[Path, Path]:
    x, d = (folder / f"{name}_{seconds}_{rate}_{taps}.wav" for name in "xd")
    if not x.exists():
        for path, signal in zip((x, d), signals(round(seconds * rate), taps), strict=True):
            soundfile.write(path, signal, rate, "FLOAT")
    return x, d
