"""The other tools. Each raises Missing if it is not installed."""

import ctypes
import ctypes.util
import importlib.util
import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soundfile

from tests.scenes import tap_matrix

_SPEEX_SET_SAMPLING_RATE = 24


class Missing(Exception):
    """Names what a measurement needs."""


def program(name: str) -> str:
    if shutil.which(name) is None:
        raise Missing(name)
    return name


def shared_data() -> Path:
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        raise Missing("../shared/data")
    return folder


def padasip_pass(taps: int, samples: int) -> Callable:
    """Equation 31 with alpha 4, to be timed. Its matrix of regressors is built beforehand."""
    if importlib.util.find_spec("padasip") is None:
        raise Missing("padasip")
    from padasip.filters import FilterGMCC

    x = np.random.default_rng(0).normal(size=samples)
    rows = np.ascontiguousarray(tap_matrix(x, taps))
    return lambda: FilterGMCC(taps, mu=0.01 / taps, lambd=0.1, alpha=4, w="zeros").run(x, rows)


def anlms_command(x: Path, d: Path, output: Path, taps: int, tuning: str = "mu=0.1") -> str:
    """ffmpeg's normalised LMS. Its mode n writes the desired signal less the filter's output."""
    return (
        f"{program('ffmpeg')} -v error -y -i {x} -i {d} -filter_complex "
        f"anlms=order={taps}:{tuning}:out_mode=n -c:a pcm_f32le {output}"
    )


def anlms(x, d, rate: int, taps: int, tuning: str, folder: Path):
    paths = [folder / f"anlms_{name}.wav" for name in ("x", "d", "out")]
    for path, signal in zip(paths, (x, d), strict=False):
        soundfile.write(path, signal, rate, "FLOAT")
    subprocess.run(anlms_command(*paths, taps, tuning), shell=True, check=True)
    return soundfile.read(paths[2])[0]


def speexdsp(x, d, rate: int, taps: int):
    """Speex's echo canceller, on 16-bit samples in frames of 10 ms."""
    frame = rate // 100
    name = ctypes.util.find_library("speexdsp")
    if name is None:
        raise Missing("libspeexdsp1")
    library = ctypes.CDLL(name)
    library.speex_echo_state_init.restype = ctypes.c_void_p
    state = ctypes.c_void_p(library.speex_echo_state_init(frame, taps))
    library.speex_echo_ctl(state, _SPEEX_SET_SAMPLING_RATE, ctypes.byref(ctypes.c_int(rate)))
    played, heard, cleaned = np.zeros((3, len(d) + -len(d) % frame), np.int16)
    for samples, signal in (played, x[: len(d)]), (heard, d):
        samples[: len(signal)] = np.clip(np.rint(signal * 2**15), -(2**15), 2**15 - 1)
    addresses = [samples.ctypes.data for samples in (heard, played, cleaned)]
    for start in range(0, 2 * len(heard), 2 * frame):
        library.speex_echo_cancellation(state, *(ctypes.c_void_p(a + start) for a in addresses))
    library.speex_echo_state_destroy(state)
    return cleaned[: len(d)] / 2**15


def as_speexdsp_hears(signal, rate: int):
    """Its canceller high-passes the microphone, so this is what its output should be judged by."""
    return speexdsp(np.zeros(len(signal)), signal, rate, 256)
