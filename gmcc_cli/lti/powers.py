"""The nonlinear terms of a parallel Hammerstein model, or memory polynomial."""

from typing import NamedTuple

import numpy as np

from gmcc_cli.signals import Array, zero_filled

_MARGIN = 0.1
"""The share of its range by which an input may exceed it without a warning."""


class Powers(NamedTuple):
    """A filter for each power k from 2 up: of u^k, or of u |u|^(k-1) if the weights are complex.

    u = (x - centre) / scale. `weights` is (inputs, degree - 1, taps), and the other fields are
    (inputs,). `low` and `high` bound the input that was fitted, or its magnitude if complex.
    """

    weights: Array
    centre: Array
    scale: Array
    low: Array
    high: Array

    @classmethod
    def spanning(cls, x: Array, degree: int) -> "Powers":
        """Powers with no taps yet, centred on each input's standing level, or else on 0."""
        mean, values = np.nanmean(x, 0).real, np.abs(x) if np.iscomplexobj(x) else x
        centre = np.where(np.isrealobj(x) & (np.abs(mean) > np.nanstd(x, 0) / 4), mean, 0)
        low, high = (zero_filled(bound.reduce(values)) for bound in (np.fmin, np.fmax))
        scale = np.maximum(high - centre, centre - low)
        weights = np.zeros((x.shape[1], degree - 1, 0), x.dtype)
        return cls(weights, centre, np.where(scale > 0, scale, 1), low, high)

    @property
    def degree(self) -> int:
        return int(self.weights.shape[1]) + 1

    @property
    def at_rest(self) -> Array:
        """`terms` from 2 up for an input of 0, or the nearest in range, as (inputs, degree - 1)."""
        rest = np.clip(0, *self._limits) * (self.centre != 0)
        return np.asarray(self.terms(rest[None])[0, :, 1:])

    @property
    def _limits(self) -> tuple[Array, Array]:
        margin = _MARGIN * (self.high - self.low)
        return self.low - margin, self.high + margin

    def terms(self, x: Array) -> Array:
        """The powers from 1 up of `x`, which is (rows, inputs), as (rows, inputs, degree)."""
        u = ((x - self.centre) / self.scale)[:, :, None]
        factor = np.abs(u) if np.iscomplexobj(self.weights) else u
        return np.cumprod(np.concatenate([u, *[factor] * (self.degree - 1)], 2), 2)

    def expanded(self, x: Array) -> Array:
        """The inputs of `linearised`: `x`, then each input's powers less `at_rest`."""
        higher = self.terms(x)[:, :, 1:] - self.at_rest
        return np.hstack([x, higher.reshape(len(x), self.at_rest.size)])

    def rows_outside(self, x: Array) -> int:
        """How many rows of `x` lie well outside the range that was fitted."""
        values = np.abs(x) if np.iscomplexobj(self.weights) else x
        low, high = self._limits
        return int(((values < low) | (values > high)).any(1).sum())

    def range_warnings(self, rows_outside: int) -> list[str]:
        if not rows_outside:
            return []
        ranges = "; ".join(f"{a:.4g} to {b:.4g}" for a, b in zip(self.low, self.high, strict=True))
        return [
            f"In {rows_outside:,} row{'s' * (rows_outside > 1)} the input is outside the range "
            f"that the model was fitted on ({ranges}), where its powers may be far off. "
            "Identify it again from a recording that covers this range."
        ]
