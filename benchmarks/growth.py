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
        for minutes in (1, 10, 60):
            x, d = wav_pair(folder, 60 * minutes, 16000, 1000)
            start = time.perf_counter()
            peak = peak_megabytes(f"{GMCC} {flags} {x} {d} -o {folder / 'out.wav'}")
            cells.append(f"{time.perf_counter() - start:.1f} s, {peak:.0f} MB")
        yield f"`{flags}`", *cells
    for path in x, d, folder / "out.wav":  # An hour takes 230 MB a file.
        path.unlink()


TABLES = [(("Command", "1 minute at 16 kHz", "10 minutes", "1 hour"), [length])]
