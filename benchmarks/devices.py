"""Echo on six real devices: gmcc beside a linear canceller and one with a suppressor."""

import numpy as np
import soundfile

from benchmarks import peers
from gmcc_cli import StreamFilter, clean
from tests.scenes import RATE, db

DEVICES = ["farend_singletalk", *(f"device{number}" for number in range(1, 6))]
SPEEX_TAPS = 4096
"""Enough for the longest delay among the devices, and its room."""


def _as_it_is(signal, rate):
    return signal


def _one_pass(x, d):
    stream = StreamFilter(audio_rate=RATE)
    return d - np.concatenate([stream.process(x, d), stream.finish()])


def _recordings():
    """What was played, what was heard, and a talker as loud as that in its middle half."""
    data = peers.shared_data()
    clips = sorted(data.glob("speech/cmu_arctic_*.wav"))
    speech = np.concatenate([soundfile.read(clip)[0] for clip in clips])
    for name in DEVICES:
        x, d = (soundfile.read(data / "echo" / f"{name}_{end}.wav")[0] for end in ("lpb", "mic"))
        rows, talker = slice(len(d) // 4, len(d) - len(d) // 4), np.zeros(len(d))
        talker[rows] = speech[: rows.stop - rows.start]
        talker *= d[rows].std() / talker[rows].std()
        headroom = min(0.99 / np.abs(d + talker).max(), 1)  # The peers take 16-bit samples.
        yield np.pad(x, (0, len(d)))[: len(d)], headroom * d, headroom * talker, rows


def _row(name, cancel, hears=_as_it_is):
    """A peer that high-passes the microphone is judged against signals that it has high-passed."""
    figures = []
    try:
        for x, d, talker, rows in _recordings():
            wanted = hears(talker, RATE)[rows]
            left = cancel(x, d + talker)[rows] - wanted
            figures.append([db(d, cancel(x, d)), db(wanted, left)])
    except peers.Missing as missing:
        return name, f"{missing} is missing", ""
    return name, *(
        f"{v.mean():.1f} ({v.min():.1f} to {v.max():.1f})" for v in np.transpose(figures)
    )


def cancellers(folder):
    done = {}

    def from_files(x, d):
        if (key := d.tobytes()) not in done:
            done[key] = clean(x, d).cleaned
        return done[key]

    yield _row("gmcc, from files", from_files)
    yield _row("gmcc, one pass", _one_pass)
    yield _row(
        "speexdsp", lambda x, d: peers.speexdsp(x, d, RATE, SPEEX_TAPS), peers.as_speexdsp_hears
    )
    yield _row("AEC3", lambda x, d: peers.aec3(x, d, RATE), peers.as_aec3_hears)
    yield _row(
        "gmcc, then AEC3", lambda x, d: peers.aec3(x, from_files(x, d), RATE), peers.as_aec3_hears
    )


TABLES = [
    (
        ("Mean and range (dB)", "Energy removed", "Ratio of near-end speech to residual"),
        [cancellers],
    )
]
