"""`filter` with no flags on a long recording: two loudspeakers, a room, and a voice throughout."""

import time

import numpy as np
import soundfile
from scipy.signal import lfilter, oaconvolve

from benchmarks.timing import GMCC, best_seconds, peak_megabytes

RATE, ROOM_SECONDS, DELAY = 48000, 0.2, 500
PIECE = 10 * RATE
"""The files are written and read so many rows at a time, since 30 minutes take gigabytes."""


def _syllables(rng):
    knots = np.arange(0, PIECE, RATE // 8)
    swell = np.interp(np.arange(PIECE), knots, rng.random(len(knots)) ** 2)
    return 0.05 * swell * lfilter([1], [1, -0.9], rng.normal(size=PIECE))


def _rooms(rng):
    """(taps, 2): a direct sound, and a tail that falls by 60 dB."""
    taps = int(ROOM_SECONDS * RATE)
    rooms = rng.normal(size=(taps, 2)) * 10 ** (-3 * np.arange(taps) / taps)[:, None]
    rooms *= 0.5 / np.linalg.norm(rooms, axis=0)
    rooms[0] = 1
    return np.pad(0.4 * rooms, ((DELAY, 0), (0, 0)))


def _record(paths, minutes, rooms, rng):
    """Writes what is played, what is heard, and the voice alone."""
    files = [
        soundfile.SoundFile(path, "w", RATE, channels, "FLOAT")
        for path, channels in zip(paths, (2, 1, 1), strict=True)
    ]
    ringing = np.zeros(0)
    for _ in range(60 * minutes * RATE // PIECE):
        played = _syllables(rng)[:, None] + 0.6 * np.c_[_syllables(rng), _syllables(rng)]
        echo = oaconvolve(played, rooms, axes=0).sum(1)
        echo[: len(ringing)] += ringing
        voice, ringing = _syllables(rng) + 1e-4 * rng.normal(size=PIECE), echo[PIECE:]
        for file, signal in zip(files, (played, echo[:PIECE] + voice, voice), strict=True):
            file.write(signal)
    for file in files:
        file.close()


def _removed_db(heard, voice, cleaned):
    pieces = zip(*(soundfile.blocks(path, PIECE) for path in (heard, voice, cleaned)), strict=True)
    before, after = np.sum([[np.var(d - v), np.var(e - v)] for d, v, e in pieces], 0)
    return 10 * np.log10(before / after)


def song(folder):
    """The peer only applies the true filters, to three minutes that are already in memory."""
    rng = np.random.default_rng(1)
    x, d, voice, output = (folder / f"song_{name}.wav" for name in ("x", "d", "voice", "out"))
    rooms = _rooms(rng)
    for minutes in (3, 30):
        _record((x, d, voice), minutes, rooms, rng)
        played = soundfile.read(x, 3 * 60 * RATE)[0].T.copy()
        pairs = list(zip(played, rooms.T, strict=True))
        theirs = best_seconds(lambda p=pairs: sum(oaconvolve(*pair) for pair in p)) * minutes / 3
        start = time.perf_counter()
        peak = peak_megabytes(f"{GMCC} filter {x} {d} -o {output}")
        ours, removed = time.perf_counter() - start, _removed_db(d, voice, output)
        yield (
            str(minutes),
            f"{ours:.3g} s",
            f"{ours / theirs:.2g}",
            f"{peak:.0f} MB",
            f"{removed:.1f} dB",
        )
    for path in (x, d, voice, output):
        path.unlink()


TABLES = [
    (("Minutes at 48 kHz", "`filter`", "Times oaconvolve's", "Memory", "Echo removed"), [song])
]
