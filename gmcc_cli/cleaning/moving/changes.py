"""Finds the row at which a path changes all at once, as when a microphone is knocked."""

from typing import NamedTuple

import numpy as np

from gmcc_cli.cleaning.moving.frames import OVERLAP, analysed
from gmcc_cli.core.settings import Settings
from gmcc_cli.fit.estimate import estimate
from gmcc_cli.fit.noise import OUTLIER_DEVIATIONS, Noise
from gmcc_cli.fit.response import Response
from gmcc_cli.signals.arrays import (
    Array,
    padded_slice,
    power,
    power_of_two,
    spans,
    zero_filled,
)

_BLOCKS = 64
_LEAST_ROWS = 100
_SEARCHED_SHARE = 8
"""Two filters compete for the rows within one part in this many of the first guess."""


class Change(NamedTuple):
    row: int
    output: Array
    """Of a static filter for each side."""
    taps: int
    """The more of either filter."""


class Side(NamedTuple):
    """Some rows as a recording of their own. The first `lead` are only the input's history."""

    x: Array
    d: Array
    lead: int

    @classmethod
    def of(cls, x: Array, d: Array, start: int, stop: int, response: Response) -> "Side":
        lead = min(max(response.delay + 2 * response.taps, 0), start)
        ahead = max(-response.delay, 0) + response.taps
        own = d[start - lead : stop].copy()
        own[:lead] = np.nan
        return cls(x[start - lead : stop + ahead], own, lead)


def likeliest_row(x: Array, noise: Noise, response: Response) -> int | None:
    """Where the residual's cross-spectrum with the input differs most before and after.

    Every time and frequency counts alike, however loud. `x` is lined up as for `response`.
    """
    rows = len(noise.smooth)
    size = int(np.clip(power_of_two(min(response.taps, rows / _BLOCKS)), 16, 1024))
    left = _phases(noise.whiten(noise.smooth) * noise.known, size)
    blocks = spans(len(left), -(-len(left) // _BLOCKS))
    starts, parts = np.array([block.start for block in blocks]), []
    for column in noise.whiten(padded_slice(x, -response.peak_lag, rows - response.peak_lag)).T:
        parts.append(np.add.reduceat(left * _phases(column, size).conj(), starts))
    crosses = np.hstack(parts)
    crosses /= np.linalg.norm(crosses, axis=1, keepdims=True) + 1e-30
    sums, counts = np.cumsum(crosses - crosses.mean(0), 0)[:-1], np.arange(1, len(blocks))
    evidence = power(sums).sum(1) / (counts * counts[::-1])

    edges = np.clip((starts[1:] - 1) * (size // OVERLAP), 1, rows)
    before = np.cumsum(noise.known)[edges - 1]
    fewer = np.minimum(before, np.count_nonzero(noise.known) - before)
    allowed = (fewer >= _LEAST_ROWS) & (edges < len(x) - _LEAST_ROWS)
    return int(edges[allowed][np.argmax(evidence[allowed])]) if allowed.any() else None


def _phases(signal: Array, size: int) -> Array:
    return np.asarray(np.sign(analysed(signal / (np.abs(signal).max() or 1), size)))


def change_near(
    guess: int, x: Array, d: Array, settings: Settings, response: Response
) -> Change | None:
    """Fits each side of the guess, and finds the row where one filter takes over from the other."""
    reach = len(d) // _SEARCHED_SHARE
    start, stop = max(guess - reach, _LEAST_ROWS), min(guess + reach, len(d) - _LEAST_ROWS)
    early, late = Side.of(x, d, 0, stop, response), Side.of(x, d, start, len(d), response)
    early.d[guess:] = late.d[: late.lead + guess - start] = np.nan
    found = [estimate(side.x, side.d, settings) for side in (early, late)]
    if start >= stop or not any(side.explains for side in found):
        return None
    before, after = found[0].output(), found[1].output()[late.lead :]
    residuals = d[start:stop] - before[start:], d[start:stop] - after[: stop - start]
    row = start + _takeover(*residuals, guess - start)
    taps = max(side.response.weights.size for side in found)
    return Change(row, joined(d, before[:row], after[row - start :]), taps)


def _takeover(before: Array, after: Array, guess: int) -> int:
    """The row at which to go from one residual to the other, so as to leave the least."""

    def spliced(row: int, rows: slice) -> Array:
        return np.concatenate([before[rows.start : row], after[row : rows.stop]])

    noise = Noise.of(spliced(guess, slice(0, None)))

    def costs(residual: Array) -> Array:
        return np.asarray(
            np.log1p(power(zero_filled(noise.whiten(residual))) / noise.typical_variance)
        )

    latest = int(np.argmin(np.cumsum(np.append(0, costs(before) - costs(after)))))
    # The whitener remembers the rows where the second filter was still wrong, so that is late.
    order = len(noise.whitener)
    around = slice(max(latest - 3 * order, 0), latest + 2 * order)
    rows = range(max(latest - order, 0), latest + 1)
    return min(rows, key=lambda row: costs(spliced(row, around)).sum())


def joined(d: Array, before: Array, after: Array) -> Array:
    """Two outputs end to end, without the step that their own offsets would put in a trend."""
    output = np.concatenate([before, after])
    is_after = np.arange(len(d)) >= len(before)
    noise = Noise.of(d - output)
    weights = noise.known / np.sqrt(noise.variances)
    steps = noise.whiten(np.column_stack([np.ones(len(d)), is_after])) * weights[:, None]
    inverse = np.linalg.pinv(steps.conj().T @ steps)
    step = inverse[1] @ (steps.conj().T @ (noise.whiten(noise.smooth) * weights))
    is_real = abs(step) ** 2 > OUTLIER_DEVIATIONS**2 * inverse[1, 1].real
    return output + step * (is_after - is_after.mean()) if is_real else output
