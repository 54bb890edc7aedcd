"""The other tools. Each raises Missing if it is not installed."""

import ctypes
import ctypes.util
import functools
import importlib.util
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soundfile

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

    from tests.scenes import tap_matrix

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


def _speexdsp_library() -> str:
    if (name := ctypes.util.find_library("speexdsp")) is None:
        raise Missing("libspeexdsp1")
    return name


def speexdsp_command(files: str, output: Path, taps: int) -> str:
    """A Python process that reads the input and the desired signal, cancels, and writes."""
    _speexdsp_library()
    return f"{sys.executable} {__file__} {files} {output} {taps}"


def speexdsp(x, d, rate: int, taps: int):
    """Speex's echo canceller, on 16-bit samples in frames of 10 ms."""
    frame = rate // 100
    library = ctypes.CDLL(_speexdsp_library())
    library.speex_echo_state_init.restype = ctypes.c_void_p
    state = ctypes.c_void_p(library.speex_echo_state_init(frame, taps))
    library.speex_echo_ctl(state, _SPEEX_SET_SAMPLING_RATE, ctypes.byref(ctypes.c_int(rate)))
    played, heard = _sixteen_bit(x, d, frame)
    cleaned = np.zeros_like(heard)
    addresses = [samples.ctypes.data for samples in (heard, played, cleaned)]
    for start in range(0, 2 * len(heard), 2 * frame):
        library.speex_echo_cancellation(state, *(ctypes.c_void_p(a + start) for a in addresses))
    library.speex_echo_state_destroy(state)
    return cleaned[: len(d)] / 2**15


def aec3(x, d, rate: int):
    """WebRTC's canceller with its suppressor, in this process, on 16-bit frames of 10 ms.

    Its output is moved earlier by its own latency, so that it lines up with `d`.
    """
    lag = _aec3_latency(rate)
    return _aec3(x, np.pad(d, (0, lag)), rate)[lag:]


def as_aec3_hears(signal, rate: int):
    """It high-passes the microphone too."""
    return aec3(np.zeros(len(signal)), signal, rate)


@functools.cache
def _aec3_latency(rate: int) -> int:
    noise = 0.05 * np.random.default_rng(0).normal(size=rate)
    heard = _aec3(np.zeros(rate), noise, rate)
    return int(np.argmax([heard[lag:] @ noise[: rate - lag] for lag in range(rate // 20)]))


def _aec3(x, d, rate: int):
    if importlib.util.find_spec("livekit") is None:
        raise Missing("livekit (pip install -e '.[bench]')")
    from livekit import rtc

    module, frame, cleaned = rtc.AudioProcessingModule(echo_cancellation=True), rate // 100, []
    for pair in _sixteen_bit(x, d, frame).reshape(2, -1, frame).swapaxes(0, 1):
        played, heard = (rtc.AudioFrame(bytearray(side.tobytes()), rate, 1, frame) for side in pair)
        module.process_reverse_stream(played)
        module.set_stream_delay_ms(0)
        module.process_stream(heard)
        cleaned.append(np.array(heard.data, np.int16))
    return np.concatenate(cleaned)[: len(d)] / 2**15


def _sixteen_bit(x, d, frame: int):
    """Both signals, as long as `d` and padded to whole frames."""
    both = np.zeros((2, len(d) + -len(d) % frame), np.int16)
    for samples, signal in zip(both, (x[: len(d)], d), strict=True):
        samples[: len(signal)] = np.clip(np.rint(signal * 2**15), -(2**15), 2**15 - 1)
    return both


def as_speexdsp_hears(signal, rate: int):
    """Its canceller high-passes the microphone, so this is what its output should be judged by."""
    return speexdsp(np.zeros(len(signal)), signal, rate, 256)


if __name__ == "__main__":
    (played, rate), (heard, _) = map(soundfile.read, sys.argv[1:3])
    soundfile.write(sys.argv[3], speexdsp(played, heard, rate, int(sys.argv[4])), rate)
