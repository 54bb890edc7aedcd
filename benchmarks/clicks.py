"""`filter --despike` on speech alone, beside ffmpeg's `adeclick`."""

import numpy as np
import soundfile

from benchmarks import peers
from benchmarks.timing import GMCC, run
from tests.scenes import db

SEEDS = range(1000, 1006)
CLICKS_A_SECOND, CLICK_SIZE, SPEECH_RMS = 32, 0.3, 0.05
CLICK_SHAPES = {
    "No clicks": np.zeros(1),
    "Clicks of 1 sample": np.ones(1),
    "Clicks that decay over 6 samples": 0.6 ** np.arange(6),
    "Clicks that ring for 12 samples": 0.75 ** np.arange(12) * np.cos(1.5 * np.arange(12)),
}


def _takes(shape):
    """Each recording of speech, and the same with clicks at random rows and of Gaussian size."""
    clips = sorted(peers.shared_data().glob("speech/cmu_arctic_*.wav"))
    for clip, seed in zip(clips, SEEDS, strict=False):
        speech, rate = soundfile.read(clip)
        speech *= SPEECH_RMS / speech.std()
        rng = np.random.default_rng(seed)
        sizes = rng.normal(0, CLICK_SIZE, len(speech))
        clicks = sizes * (rng.random(len(speech)) < CLICKS_A_SECOND / rate)
        yield speech, speech + np.convolve(clicks, shape)[: len(speech)], rate


def declicking(folder):
    take, out = folder / "take.wav", folder / "declicked.wav"
    commands = [
        f"{GMCC} filter {take} --despike -q -o {out}",
        f"{peers.program('ffmpeg')} -v error -y -i {take} -af adeclick -c:a pcm_f32le {out}",
    ]
    for name, shape in CLICK_SHAPES.items():
        figures = []
        for speech, clicked, rate in _takes(shape):
            soundfile.write(take, clicked, rate, "FLOAT")
            results = [clicked]
            for command in commands:
                run(command)
                results.append(soundfile.read(out)[0][: len(speech)])
            with np.errstate(divide="ignore"):
                figures.append([db(speech, result - speech) for result in results])
        yield (
            name,
            *(
                f"{np.median(v):.1f} ({v.min():.1f} to {v.max():.1f})"
                for v in np.transpose(figures)
            ),
        )


TABLES = [
    (
        ("Speech to error, median and range (dB)", "Untreated", "`--despike`", "`adeclick`"),
        [declicking],
    )
]
