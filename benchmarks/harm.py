"""Whether `filter` ever leaves a signal further from the wanted one than it found it.

    python -m benchmarks.harm [--one-pass] [--kind KIND] [FIRST [STOP]]

prints a line for each scene with a seed from FIRST to STOP, or for FIRST alone.
"""

import argparse
from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve, lfilter

from gmcc_cli import StreamFilter, clean
from tests.scenes import RATE, db

SEEDS = range(3000, 3120)
"""Tests and development use seeds below 1,000 only."""
HARM_DB = -1.0


class Scene(NamedTuple):
    kind: str
    x: np.ndarray
    d: np.ndarray
    wanted: np.ndarray
    """All of d that the disturbance did not put there, its noise and outliers included."""
    audio_rate: int | None


def _unit(signal):
    return (signal - signal.mean()) / signal.std()


def _log_uniform(rng, least, most):
    return least * (most / least) ** rng.random()


def _coloured(rng, n):
    return _unit(lfilter([1], [1, -rng.choice([0, 0.5, 0.9, 0.99])], rng.normal(size=n)))


def _wander(rng, n):
    """A random walk, a smoother one, or a slow swing on a slope."""
    walk, time = np.cumsum(rng.normal(size=n)), np.linspace(0, 1, n)
    swing = np.sin(rng.uniform(2, 30) * time + rng.uniform(0, 7)) + rng.normal() * time
    return _unit([walk, lfilter([1], [1, -0.98], walk), swing][rng.integers(3)])


def _steps(rng, n):
    edges = np.zeros(n)
    places = rng.integers(n // 20, n - n // 20, rng.integers(1, 12))
    edges[places] = rng.choice([-1, 1], len(places)) * rng.uniform(0.3, 1, len(places))
    return _unit(np.cumsum(edges))


def _pulses(rng, n):
    """Nearly periodic and peaked, like a heartbeat, on a slow baseline."""
    period = rng.uniform(40, 300)
    beats = np.cumsum(period * rng.normal(1, 0.05, int(n / period) + 9)).astype(int)
    train = np.bincount(beats[beats < n], minlength=n).astype(float)
    return _unit(_unit(fftconvolve(train, np.hanning(period // 12 + 3), "same")) + _wander(rng, n))


def _mains(rng, n):
    """Three harmonics of a frequency that strays by a thousandth."""
    phase = 2 * np.pi * np.cumsum(rng.uniform(0.02, 0.15) * (1 + 3e-4 * _wander(rng, n)))
    return _unit(sum(rng.uniform(0.3, 1) * np.sin(k * phase + k * k) / k**2 for k in (1, 2, 3)))


def _talker(rng, n):
    """Syllables with a pitch and two formants each, and pauses between them."""
    voice, start = np.zeros(n), 0
    while start < n:
        length = rng.integers(1200, 4000)
        pitch = rng.uniform(90, 240) * np.linspace(1, rng.uniform(0.85, 1.15), length) / RATE
        source = np.diff(np.floor(np.cumsum(pitch)), prepend=0) + 0.03 * rng.normal(size=length)
        poles = 0.96 * np.exp(2j * np.pi * rng.uniform([300, 1000], [900, 2800]) / RATE)
        syllable = _unit(lfilter([1], np.poly([*poles, *poles.conj()]), source))
        voice[start : start + length] = (syllable * np.hanning(length))[: n - start]
        voice[start : start + length] *= rng.uniform(0.3, 1)
        start += length + rng.choice([0, 0, 500, 5000])
    return _unit(voice)


def _sensor_path(rng):
    """A gain, a lag or a few taps, after a short delay."""
    lag = np.exp(-np.arange(200) / _log_uniform(rng, 1, 30))
    taps = rng.normal(size=12) * 0.7 ** np.arange(12)
    return np.pad([np.ones(1), lag, taps][rng.integers(3)], (rng.choice([0, 0, 2, 9]), 0))


def _room_path(rng):
    length = int(_log_uniform(rng, 60, 1200))
    tail = rng.normal(size=length) * np.exp(-6 * np.arange(length) / length)
    return np.pad(np.append(1, 0.6 * tail / np.linalg.norm(tail)), (rng.integers(5, 150), 0))


def _through(signal, path):
    """The signal is taken to have stood at its first value."""
    return _unit(fftconvolve(signal - signal[0], path)[: len(signal)])


KINDS = {
    "noise": ([_coloured], [_coloured, _pulses]),
    "trends": ([_coloured, _wander], [_wander]),
    "hum": ([_mains], [_pulses, _coloured, _wander]),
    "steps": ([_steps, _coloured], [_steps, _wander, _coloured]),
    "talkers": ([_talker, _coloured], [_talker]),
    "leakage": ([_talker], [_talker]),
}
"""What the disturbance may be, and what the wanted signal."""


def scene(seed: int) -> Scene:
    """The disturbance is from 25 dB under the wanted signal to 15 dB over it."""
    rng = np.random.default_rng([seed, 12])
    kind = list(KINDS)[seed % len(KINDS)]
    is_audio = kind in ("talkers", "leakage")
    n = int(_log_uniform(rng, 16_000, 80_000) if is_audio else _log_uniform(rng, 300, 30_000))
    source, wanted = (rng.choice(makers)(rng, n) for makers in KINDS[kind])
    path = _room_path if is_audio else _sensor_path
    size = 10 ** (rng.uniform(-25, 0 if kind == "leakage" else 15) / 20)
    disturbance = size * _through(source, path(rng))

    x = source + _log_uniform(rng, 1e-4, 1e-2) * rng.normal(size=n)
    if kind == "leakage":
        x += _log_uniform(rng, 0.03, 0.3) * _through(wanted, path(rng))
    wanted = wanted + _log_uniform(rng, 1e-3, 1e-2 if is_audio else 0.1) * rng.normal(size=n)
    if rng.random() < 0.4:
        wanted += 10 * rng.normal(size=n) * (rng.random(n) < _log_uniform(rng, 1e-3, 0.05))
    if not is_audio:
        x, wanted = (signal + rng.choice([0, 30]) for signal in (x, wanted))
    return Scene(kind, x, wanted + disturbance, wanted, RATE if is_audio else None)


def from_files(scene: Scene):
    return clean(scene.x, scene.d).cleaned


def in_one_pass(scene: Scene):
    stream = StreamFilter(audio_rate=scene.audio_rate)
    return scene.d - np.concatenate([stream.process(scene.x, scene.d), stream.finish()])


def gain_db(scene: Scene, cleaned) -> float:
    """How much nearer to the wanted signal, but for a constant, which `filter` removes."""
    before, after = scene.d - scene.wanted, cleaned - scene.wanted
    return db(before - before.mean(), after - after.mean())


def _cells(gains):
    return str(np.sum(~(gains >= HARM_DB))), f"{gains.min():.1f}", f"{np.median(gains):.1f}"


def scenes(folder):
    ways, drawn = (from_files, in_one_pass), map(scene, SEEDS)
    gains = np.array([[gain_db(one, way(one)) for way in ways] for one in drawn])
    groups = {kind: gains[k :: len(KINDS)] for k, kind in enumerate(KINDS)} | {"all": gains}
    for kind, group in groups.items():
        yield f"{kind} ({len(group)})", *_cells(group[:, 0]), *_cells(group[:, 1])


_HEADINGS = "harmed", "worst (dB)", "median (dB)"
TABLES = [
    (("Scenes", *(f"{way}: {h}" for way in ("Files", "One pass") for h in _HEADINGS)), [scenes])
]


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--one-pass", action="store_true")
    parser.add_argument("--kind", choices=KINDS)
    parser.add_argument("seeds", nargs="*", type=int, default=[SEEDS.start, SEEDS.stop])
    asked, gains = parser.parse_args(), []
    first, stop, *_ = *asked.seeds, asked.seeds[0] + 1
    for seed in range(first, stop):
        one = scene(seed)
        if asked.kind in (None, one.kind):
            gains.append(gain_db(one, (in_one_pass if asked.one_pass else from_files)(one)))
            verdict = "" if gains[-1] >= HARM_DB else " HARMED"
            print(f"{seed} {one.kind}, {len(one.d)} rows: {gains[-1]:.1f} dB{verdict}", flush=True)
    print("{} harmed; worst {} dB; median {} dB".format(*_cells(np.array(gains))))


if __name__ == "__main__":
    main()
