"""What a rational model consists of, apart from the coefficients that are linear in it."""

import math
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from gmcc_cli.lti import Window
from gmcc_cli.signals import Array

FAST_POLE = 0.9
"""A few taps can replace a pole of less than this radius."""
_LATE_PENALTY = 80.0
"""The penalty on a delay as long as the record, in which an edge can line up with any noise."""
_NONCAUSAL_PENALTY = 12.0
"""The penalty on a negative delay."""


class Branch(NamedTuple):
    """The path B / A from one input: the lags of B, and A as `lfilter` takes it."""

    lags: Window
    denominator: Array

    @property
    def order(self) -> int:
        return len(self.denominator) - 1


class Structure(NamedTuple):
    """The structure of a rational model: each input's lags and poles, and the initial conditions.

    The output is an offset, plus each input less its initial level through its own branch.
    """

    branches: dict[int, Branch]
    """The branch of each input, by its number. The null model has none."""
    initial_input: Array
    """The level of each input before its first row."""
    has_state: bool = False
    """Whether the poles' state at the first row is fitted too, rather than at rest."""
    has_final_poles: bool = False
    """Whether the order is frozen, so that other initial states may be tried."""

    @property
    def order(self) -> int:
        return sum([len(branch.denominator) - 1 for branch in self.branches.values()])

    @property
    def lags(self) -> Window:
        """The lags that the numerators span together."""
        lags = [branch.lags for branch in self.branches.values()] or [Window(0, 1)]
        return reduce(Window.joined, lags)

    def with_branch(self, input: int, lags: Window, denominator: Array) -> "Structure":
        return self._replace(branches=self.branches | {input: Branch(lags, denominator)})


def real_poles(*time_constants: float) -> Array:
    """The denominator whose real poles have these time constants, in rows."""
    return reduce(np.convolve, [[1, -math.exp(-1 / time)] for time in time_constants], np.ones(1))


def delay_penalties(delays: Array, rows: float = np.inf) -> Array:
    """-2 log prior of each delay in a record of so many rows. It falls as the power 1.5."""
    sizes = np.abs(delays)
    penalties = 2 + 3 * np.log1p(sizes / 4) + _LATE_PENALTY * np.minimum(sizes / rows, 0.5)
    return np.asarray(penalties + _NONCAUSAL_PENALTY * (delays < 0))


@lru_cache(1024)
def delay_penalty(delay: int, rows: float = np.inf) -> float:
    return float(delay_penalties(np.array(delay), rows))
