"""How time and memory grow with the recording's length."""

import time

from benchmarks.timing import GMCC, peak_megabytes, wav_pair


def length(folder):
    for flags in (
        "filter --algorithm gmcc --taps 1024",
        "filter --passes 1 --taps 1024",
        "filter --taps 1024",
        "identify --taps 1024",
    ):
        cells = []
        for minutes in (1, 10):
            x, d = wav_pair(folder, 60 * minutes, 16000, 1000)
            start = time.perf_counter()
            peak = peak_megabytes(f"{GMCC} {flags} {x} {d} -o {folder / 'out.wav'}")
            cells.append(f"{time.perf_counter() - start:.2g} s, {peak:.0f} MB")
        yield f"`{flags}`", *cells


TABLES = [(("Command", "1 minute at 16 kHz", "10 minutes"), [length])]
