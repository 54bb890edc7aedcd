"""`simulate` with an error nonlinearity written in Python, against a per-sample Python loop."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.timing import best_seconds
from gmcc_cli import simulate

RUNS, ITERATIONS, ETA = 100, 5000, 0.001
LOOP_RUNS = 4
"""The loop's time is proportional to the runs, so a few are enough."""


def huber(error):
    return np.clip(error, -1.345, 1.345)


def huber_of_one(error):
    """What a per-sample loop would use: `np.clip` is slow on a single number."""
    return max(-1.345, min(error, 1.345))


def python_loop(f, taps):
    """The same work as `simulate`: draws the signals, adapts, and keeps the weight error power."""
    rng, truth, curve = np.random.default_rng(1), np.full(taps, taps**-0.5), np.zeros(ITERATIONS)
    for _ in range(LOOP_RUNS):
        rows = sliding_window_view(rng.normal(size=ITERATIONS + taps - 1), taps)
        desired, w = rows @ truth + rng.normal(size=ITERATIONS), np.zeros(taps)
        for n, (x, d) in enumerate(zip(rows, desired, strict=True)):
            w += ETA * f(d - w @ x) * x
            gap = truth - w
            curve[n] += gap @ gap


def own_nonlinearity(folder):
    for name, f, of_one in ("`np.tanh`", np.tanh, np.tanh), ("Huber's", huber, huber_of_one):
        for taps in 9, 32, 128, 512:
            experiment = {"system": {"taps": taps}, "algorithms": [{"algorithm": f, "eta": ETA}]}
            ours, loop = best_seconds(
                lambda given=experiment: simulate(given, runs=RUNS, iterations=ITERATIONS),
                lambda of_one=of_one, taps=taps: python_loop(of_one, taps),
                repeats=5,
            )
            ours, loop = ours / (RUNS * ITERATIONS), loop / (LOOP_RUNS * ITERATIONS)
            yield (
                name,
                str(taps),
                f"{1e9 * ours:.0f} ns",
                f"{1e9 * loop:.0f} ns",
                f"{loop / ours:.0f}",
            )


TABLES = [
    (
        ("Nonlinearity", "Taps", "`simulate`, an update", "Per-sample loop", "Times faster"),
        [own_nonlinearity],
    )
]
