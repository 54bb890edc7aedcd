"""Finds the row at which a path changes all at once, as when a microphone is knocked."""

from typing import NamedTuple

import numpy as np

from gmcc_cli.core import Settings
from gmcc_cli.fit import estimate
from gmcc_cli.lti import Response
from gmcc_cli.noise import OUTLIER_DEVIATIONS, Noise
from gmcc_cli.signals import (
    OVERLAP,
    Array,
    centre,
    padded_slice,
    power,
    power_of_two,
    spans,
    stft,
    zero_filled,
)

_BLOCKS = 64
"""The first guess at a change is an edge of one of these."""
_LEAST_ROWS = 100
"""On each side, for a filter of its own."""
_SEARCHED_SHARE = 8
"""Two filters compete for the rows within one part in this many of the first guess."""


class Change(NamedTuple):
    row: int
    output: Array
    """Of a static filter for each side, with no offset."""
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


def outlying_rows(x: Array, noise: Noise, response: Response) -> slice | None:
    """The rows in which the residual's cross-spectrum with the input differs most from the rest.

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
    sums = np.cumsum(np.vstack([0 * crosses[:1], crosses - crosses.mean(0)]), 0)
    products = (sums @ sums.conj().T).real
    contrasts = np.add.outer(products.diagonal(), products.diagonal()) - 2 * products

    # A stretch from the first row is the same split as the rest, which ends at the last.
    edges = np.clip(np.append((starts - 1) * (size // OVERLAP), rows), 0, rows)
    first, stop = np.triu_indices(len(edges), 1)
    before = np.append(0, np.cumsum(noise.known))[edges]
    fewest = np.minimum(before[first], before[stop] - before[first])
    allowed = (fewest >= _LEAST_ROWS) & (edges[first] < len(x) - _LEAST_ROWS)
    if not allowed.any():
        return None
    first, stop = first[allowed], stop[allowed]
    best = np.argmax(contrasts[first, stop] / ((stop - first) * (len(blocks) - stop + first)))
    return slice(int(edges[first[best]]), int(edges[stop[best]]))


def _phases(signal: Array, size: int) -> Array:
    """Its short-time spectra, with every cell brought to size 1."""
    return np.asarray(np.sign(stft(signal / (np.abs(signal).max() or 1), size)))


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
    before, after = (side.output() - side.response.offset for side in found)
    after = after[late.lead :]
    residuals = d[start:stop] - before[start:], d[start:stop] - after[: stop - start]
    row = start + _crossover(*residuals, guess - start)
    taps = max(side.response.weights.size for side in found)
    return Change(row, joined(d, before[:row], after[row - start :]), taps)


def _crossover(before: Array, after: Array, guess: int) -> int:
    """The row at which to go from one residual to the other, so as to leave the least.

    Their levels may differ, and that is no evidence for any row.
    """
    before, after = before - centre(before[:guess]), after - centre(after[guess:])
    noise = Noise.of(np.concatenate([before[:guess], after[guess:]]))

    def costs(white: Array) -> Array:
        return np.asarray(np.log1p(power(white) / noise.typical_variance))

    extra = costs(zero_filled(noise.whiten(before))) - costs(zero_filled(noise.whiten(after)))
    latest = int(np.argmin(np.cumsum(np.append(0, extra))))

    # The whitener remembers the rows where the second filter was still wrong, so that is late.
    order = len(noise.whitener)
    around = np.arange(max(latest - 3 * order, 0), min(latest + 2 * order, len(before)))

    def cost(row: int) -> float:
        spliced = np.where(around < row, before[around], after[around])
        white = zero_filled(noise.whiten(spliced)[order - 1 :])
        step = noise.whiten(1.0 * (around >= row))[order - 1 :]
        return float(costs(white - step * np.vdot(step, white) / (power(step).sum() or 1)).sum())

    return min(range(max(latest - order, 0), latest + 2), key=cost)


def joined(d: Array, before: Array, after: Array) -> Array:
    """Two outputs end to end. The second is shifted only if they would leave a clear step."""
    output = np.concatenate([before, after])
    is_after = np.arange(len(d)) >= len(before)
    residual = d - output
    levels = centre(residual[: len(before)]), centre(residual[len(before) :])
    # Left in, a large step would pass for a trend in the noise, or for an outlier.
    noise = Noise.of(residual - np.where(is_after, levels[1], levels[0]))
    steps = noise.whiten(np.column_stack([np.ones(len(d)), is_after]))
    weights = noise.known / np.sqrt(noise.variances)
    steps, white = steps * weights[:, None], noise.whiten(noise.smooth) * weights
    inverse = np.linalg.pinv(steps.conj().T @ steps)
    step = levels[1] - levels[0] + inverse[1] @ (steps.conj().T @ white)
    is_clear = abs(step) ** 2 > OUTLIER_DEVIATIONS**2 * inverse[1, 1].real
    return output + step * is_after if is_clear else output
