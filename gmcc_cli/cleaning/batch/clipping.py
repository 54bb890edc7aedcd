"""Clips the output where the desired signal clipped, so that lost peaks are not subtracted."""

import numpy as np

from gmcc_cli.noise import CHANCE, noise_left
from gmcc_cli.signals import EXCERPT_ROWS, Array, in_parallel

_AROUND = 4096
"""The rows on each side of a clipped stretch that estimate the noise."""


def clipped_like(d: Array, output: Array) -> Array:
    """The output held within the desired signal's range, if that fits better."""
    if np.iscomplexobj(d):
        return output
    held = np.clip(output, np.nanmin(d), np.nanmax(d))
    if not (rows := np.flatnonzero(np.abs(held - output) * ~np.isnan(d) > 0)).size:
        return output
    near = slice(max(rows[0] - _AROUND, 0), min(rows[-1] + _AROUND, rows[0] + EXCERPT_ROWS))
    before, after = in_parallel(
        lambda: noise_left(d[near], output[near]).deviance,
        lambda: noise_left(d[near], held[near]).deviance,
        len(d[near]),
    )
    return held if before - after > CHANCE else output
