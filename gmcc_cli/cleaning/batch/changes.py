"""Finds the row at which a path changes abruptly, as when a microphone is knocked."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gmcc_cli.core import Settings
from gmcc_cli.fit import Estimate, estimate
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
    why_unlearnable,
    zero_filled,
)

_BLOCKS = 64
"""The first guess at a change is an edge of one of so many blocks."""
_LEAST_ROWS = 100
"""The fewest rows that each side needs for a filter of its own."""
_SEARCHED_SHARE = 8
"""The change is sought within one part in this many of the rows from the first guess."""
_UNUSED_SHARE = 16
"""A side is fitted again if more than one part in this many of its rows was left out."""


class Side(NamedTuple):
    """The segment on one side of a change point, and the filter fitted to it.

    `x` and `d` start at row `origin` of the recording, and `d` is NaN outside `rows`.
    """

    x: Array
    d: Array
    origin: int
    rows: range
    found: Estimate | None
    """The fit, or None if the rows cannot be fitted."""

    @classmethod
    def fitted(
        cls,
        x: Array,
        d: Array,
        rows: range,
        extent: range,
        settings: Settings,
        like: Response,
        is_mutual: bool,
    ) -> "Side":
        """The side fitted to `rows`, with an output for all of `extent`.

        `like` and `is_mutual` are the response and the crosstalk of the whole recording.
        """
        origin = max(extent.start - max(like.delay + 2 * like.taps, 0), 0)
        x = x[origin : extent.stop + max(-like.delay, 0) + like.taps]
        settings = replace(settings, before=None) if origin else settings
        d = _masked(d[origin : extent.stop], origin, rows)
        found = None if why_unlearnable(x, d) else estimate(x, d, settings, is_mutual=is_mutual)
        return cls(x, d, origin, rows, found)

    def reused_for(self, d: Array, rows: range) -> "Side | None":
        """The same fit for these rows, if it was made on nearly all of them and no others."""
        unused = self.rows.start - rows.start, rows.stop - self.rows.stop
        if min(unused) < 0 or sum(unused) * _UNUSED_SHARE > len(rows):
            return None
        own = d[self.origin : self.origin + len(self.d)]
        return self._replace(d=_masked(own, self.origin, rows), rows=rows)

    def output(self, start: int, stop: int) -> Array:
        """The filter's output at these rows, with no offset."""
        output = (
            self.found.output() - self.found.response.offset
            if self.found
            else zero_filled(0 * self.d)
        )
        return output[start - self.origin : stop - self.origin]


def _masked(d: Array, origin: int, rows: range) -> Array:
    numbers = origin + np.arange(len(d))
    return np.where((numbers >= rows.start) & (numbers < rows.stop), d, np.nan)


def outlying_rows(x: Array, noise: Noise, response: Response) -> slice | None:
    """The rows in which the residual's cross-spectrum with the input differs most from the rest.

    Only phases are used, so loud cells do not dominate. `x` is aligned as for `response`.
    """
    rows = len(noise.without_outliers)
    size = int(np.clip(power_of_two(min(response.taps, rows / _BLOCKS)), 16, 1024))
    left = _phases(noise.whiten(noise.without_outliers) * noise.known, size)
    blocks = spans(len(left), -(-len(left) // _BLOCKS))
    starts, parts = np.array([block.start for block in blocks]), []
    for column in noise.whiten(padded_slice(x, -response.peak_lag, rows - response.peak_lag)).T:
        parts.append(np.add.reduceat(left * _phases(column, size).conj(), starts))
    crosses = np.hstack(parts)
    edges = np.clip(np.append((starts - 1) * (size // OVERLAP), rows), 0, rows)
    before = np.append(0, np.cumsum(noise.known))[edges]
    crosses /= np.linalg.norm(crosses, axis=1, keepdims=True) + 1e-30
    # Blocks count by their known rows, or a missing stretch would be the one that differs.
    counts = np.diff(before)[:, None]
    centred = (crosses - counts.T @ crosses / before[-1]) * counts
    sums = np.cumsum(np.vstack([0 * crosses[:1], centred]), 0)
    products = (sums @ sums.conj().T).real
    contrasts = np.add.outer(products.diagonal(), products.diagonal()) - 2 * products

    # A stretch from the first row is the same split as the rest, which ends at the last.
    first, stop = np.triu_indices(len(edges), 1)
    fewest = np.minimum(before[first], before[stop] - before[first])
    allowed = (fewest >= _LEAST_ROWS) & (edges[first] < len(x) - _LEAST_ROWS)
    if not allowed.any():
        return None
    first, stop = first[allowed], stop[allowed]
    inside = before[stop] - before[first]
    best = np.argmax(contrasts[first, stop] / (inside * (before[-1] - inside)))
    return slice(int(edges[first[best]]), int(edges[stop[best]]))


def _phases(signal: Array, size: int) -> Array:
    """The STFT, with every cell scaled to magnitude 1."""
    return np.asarray(np.sign(stft(signal / (np.abs(signal).max() or 1), size)))


def split_near(
    guess: slice, x: Array, d: Array, settings: Settings, response: Response, is_mutual: bool
) -> tuple[int, Side, Side] | None:
    """The row of a change near the start of `guess`, and the filters before and after it.

    Each side of the guess is fitted, and the change is placed where the better filter switches.
    """
    reach, end = guess.stop // _SEARCHED_SHARE, len(d)
    start = max(guess.start - reach, _LEAST_ROWS)
    stop = min(guess.start + reach, guess.stop - _LEAST_ROWS)
    if start >= stop:
        return None
    # The guess may be a block out, and rows of the other path would bias a fit.
    gap = min(end // _BLOCKS, guess.start // 4, (guess.stop - guess.start) // 4)
    late = range(guess.start + gap, guess.stop - gap * (guess.stop < end))
    sides = (
        Side.fitted(x, d, range(guess.start - gap), range(stop), settings, response, is_mutual),
        Side.fitted(x, d, late, range(start, end), settings, response, is_mutual),
    )
    if not any(side.found and side.found.explains for side in sides):
        return None
    before, after = (d[start:stop] - side.output(start, stop) for side in sides)
    return start + _crossover(before, after, guess.start - start), *sides


def _crossover(before: Array, after: Array, guess: int) -> int:
    """The row at which a switch from one residual to the other has the least robust loss.

    Each is centred first, since a difference in level says nothing about the row.
    """
    before, after = before - centre(before[:guess]), after - centre(after[guess:])
    noise = Noise.of(np.concatenate([before[:guess], after[guess:]]))

    def costs(white: Array) -> Array:
        return np.asarray(np.log1p(power(white) / noise.typical_variance))

    extra = costs(zero_filled(noise.whiten(before))) - costs(zero_filled(noise.whiten(after)))
    latest = int(np.argmin(np.cumsum(np.append(0, extra))))

    # That row is late by up to the whitener's order, so the rows before it are tried in turn.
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
    # The step is taken out first, or the noise model would absorb it as a trend or an outlier.
    noise = Noise.of(residual - np.where(is_after, levels[1], levels[0]))
    steps = noise.whiten(np.column_stack([np.ones(len(d)), is_after]))
    weights = noise.known / np.sqrt(noise.variances)
    steps, white = steps * weights[:, None], noise.whiten(noise.without_outliers) * weights
    inverse = np.linalg.pinv(steps.conj().T @ steps)
    step = levels[1] - levels[0] + inverse[1] @ (steps.conj().T @ white)
    is_clear = abs(step) ** 2 > OUTLIER_DEVIATIONS**2 * inverse[1, 1].real
    return output + step * is_after if is_clear else output
