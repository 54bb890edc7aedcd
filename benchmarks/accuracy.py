"""How well gmcc finds known systems and cancels real echoes."""

from contextlib import suppress

import numpy as np
import soundfile

from benchmarks import peers
from gmcc_cli import Settings, StreamFilter, clean, identify
from tests import scenes
from tests.scenes import RATE, db, misalignment_db, removed_db

SEEDS = range(100, 108)
TUNINGS = [f"mu={mu}:eps={eps}" for mu in (0.01, 0.03, 0.1, 0.3, 1) for eps in (0.01, 1)]
NOISES = {
    "Gaussian": {},
    "6% outliers": {"outliers": 0.06},
    "30% outliers": {"outliers": 0.3},
    "15% outliers in bursts": {"outliers": 0.15, "bursts": True},
    "Glitches on 0.2% of the input": {"glitches": 0.002},
    "Uniform, 6% outliers": {"noise": "uniform", "outliers": 0.06},
    "Binary": {"noise": "binary"},
}
ROOMS = {
    "Room with clicks": {},
    "0.5 s late, +200 ppm": {"delay": 8000, "drift_ppm": 200},
    "0.1 s late, -60 ppm": {"delay": 1600, "drift_ppm": -60},
    "A second talker": {"talker": True},
    "Room swapped half-way": {"swap": True},
}


def short_systems(folder):
    for name, noise in NOISES.items():
        errors = []
        for seed in SEEDS:
            scene = scenes.short_system(seed, **noise)
            plain = scenes.oracle(scene._replace(spoiled=np.zeros_like(scene.spoiled)))
            found = [identify(scene.x, scene.d, Settings(taps=n)).response for n in (32, None)]
            fits = [
                (plain, 0),
                (scenes.oracle(scene), 0),
                *((r.weights[0], r.delay) for r in found),
            ]
            errors.append([misalignment_db(taps, scene.taps, delay) for taps, delay in fits])
        yield name, *(f"{error:.1f}" for error in np.mean(errors, axis=0))


def _one_pass(x, d, settings, rate=None):
    stream = StreamFilter(settings, audio_rate=rate)
    return d - np.concatenate([stream.process(x, d), stream.finish()])


def _contest(x, d, taps, score, folder):
    """NLMS gets the best of its tunings, which only knowing the truth allows."""
    cells = [score(clean(x, d).cleaned), score(_one_pass(x, d, Settings(), RATE))]
    cells = [f"{cell:.1f}" for cell in cells] + ["missing"] * 2
    with suppress(peers.Missing):
        cells[2] = f"{max(score(peers.anlms(x, d, RATE, taps, t, folder)) for t in TUNINGS):.1f}"
    with suppress(peers.Missing):
        cells[3] = f"{score(peers.speexdsp(x, d, RATE, taps), peers.as_speexdsp_hears):.1f}"
    return cells


def rooms(folder):
    for name, changes in ROOMS.items():
        scene = scenes.room(peers.shared_data(), SEEDS[0], **changes)

        def score(cleaned, hears=lambda signal, rate: signal, scene=scene):
            heard = scene._replace(d=hears(scene.d, RATE), coupled=hears(scene.coupled, RATE))
            return removed_db(heard, cleaned)

        yield name, *_contest(scene.x, scene.d, 2816 + changes.get("delay", 0), score, folder)


def devices(folder):
    for name in ("farend_singletalk", "doubletalk", "nearend_singletalk"):
        paths = (peers.shared_data() / "echo" / f"{name}_{end}.wav" for end in ("lpb", "mic"))
        x, d = (soundfile.read(path)[0] for path in paths)
        x = np.pad(x, (0, len(d)))[: len(d)]
        yield f"Device: {name}", *_contest(x, d, 2048, lambda e, _=None, d=d: db(d, e), folder)


def changing_systems(folder):
    stretches = [slice(10_000, 20_000), slice(25_000, 27_000), slice(30_000, 40_000)]
    removed = []
    for scene in map(scenes.changing_system, SEEDS):
        cleaned = _one_pass(scene.x, scene.d, Settings(taps=32))
        removed.append([removed_db(scene, cleaned, rows) for rows in stretches])
    for name, summary in ("Mean", np.mean), ("Worst seed", np.min):
        yield name, *(f"{cell:.1f}" for cell in summary(removed, axis=0))


TABLES = [
    (("Tap error (dB)", "Least squares", "Oracle", "gmcc --taps 32", "gmcc"), [short_systems]),
    (
        ("Removed (dB)", "gmcc", "gmcc, one pass", "Best NLMS (anlms)", "speexdsp"),
        [rooms, devices],
    ),
    (("Removed (dB)", "Before the change", "5,000 samples after", "Later"), [changing_systems]),
]
