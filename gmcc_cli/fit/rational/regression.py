"""A rational model under fixed weights: linear in the numerators, and nonlinear in the poles."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise, starmap
from typing import NamedTuple

import numpy as np

from gmcc_cli.core import divided, triangular_factor
from gmcc_cli.fit.data import Record
from gmcc_cli.fit.rational.penalties import shape_penalty, start_penalty
from gmcc_cli.fit.structure import Structure
from gmcc_cli.fit.weighting import Weighting, profile_deviance
from gmcc_cli.lti import Window
from gmcc_cli.noise import SMALL_VARIANCE
from gmcc_cli.signals import Array, scattered, sliding

_SIMULATION_ROWS = 14
"""The weight, in rows, of the simulation error: the errors without whitening. Whitening leaves the
slowest part of a response loosely determined, so that any fault in the model would decide it."""


def _joined(*blocks: Array) -> Array:
    """Blocks of columns side by side, with each column contiguous."""
    if len(blocks) == 1:
        return np.asfortranarray(blocks[0])
    shape = len(blocks[0]), sum([block.shape[1] for block in blocks])
    return np.concatenate(blocks, 1, np.empty(shape, np.result_type(*blocks), "F"))


def _lagged(signal: Array, count: int) -> Array:
    """The Toeplitz matrix of lags 0 to `count` - 1, as a view of the rows that have them all."""
    return sliding(signal, count)[:, ::-1]


def _delayed(signal: Array, first: int, count: int) -> Array:
    """The convolution matrix of `count` lags from `first`, zero-padded, as a view."""
    if count == 0:
        return signal[:, None][:, :0]
    return _lagged(
        np.concatenate([np.zeros(first + count - 1), signal])[: len(signal) + count - 1], count
    )


class Columns(NamedTuple):
    """Regressors as (rows, columns): as they are, and as they enter the sum of squares."""

    plain: Array
    whitened: Array


class Regression:
    """Minimises the sum of weights |target - whiten(output)|^2 over the models of one record."""

    def __init__(
        self,
        record: Record,
        weighting: Weighting,
        usable: Array | bool = True,
        *,
        is_likelihood_only: bool = False,
    ) -> None:
        """A covariance needs `is_likelihood_only`, which leaves out the simulation error."""
        self.record, self.weighting, noise = record, weighting, weighting.noise
        weights = weighting.weights * usable
        used = np.flatnonzero(weights)
        self.rows = used if 2 * len(used) < len(weights) else slice(None)
        self.count = (
            max(float(weights @ noise.variances), 1.0)
            if usable is not True
            else max(weighting.count, 1.0)
        )
        self._roots = np.sqrt(weights[self.rows])
        self._plain_rows = (
            used[:0] if is_likelihood_only or noise.is_white else used[scattered(len(used), 256)]
        )
        self._plain_root = (
            _SIMULATION_ROWS
            / max(len(self._plain_rows), 1)
            / (noise.total_variance + SMALL_VARIANCE)
        ) ** 0.5
        plain = weighting.desired[self._plain_rows] * self._plain_root
        self.target = np.concatenate([weighting.target[self.rows] * self._roots, plain])
        self._least_squares = weighting.least_variance * self.count + 1e-300
        self.offset_column = self.whitened(np.ones((record.length, 1)))
        self._latest = dict[int, tuple[object, Columns]]()

    def whitened(self, *blocks: Array) -> Array:
        """These columns, side by side, as they enter the sum of squares."""
        plain, split = _joined(*blocks), len(self._roots)
        whitened = np.empty((len(self.target), plain.shape[1]), self.target.dtype, "F")
        np.multiply(
            self.weighting.whiten(plain).T[:, self.rows], self._roots, whitened.T[:, :split]
        )
        if len(self._plain_rows):
            whitened.T[:, split:] = plain.T.take(self._plain_rows, 1) * self._plain_root
        return whitened

    def triangle(self, *blocks: Array) -> Array:
        """R of the QR factorisation of these whitened columns, followed by the target."""
        return triangular_factor(*blocks, self.target[:, None])

    def misfit(self, squares: float) -> float:
        """-2 log likelihood of errors with this sum of squares, at the likeliest variance."""
        return profile_deviance(squares, self.count, self._least_squares)

    def misfits(self, squares: Array) -> Array:
        """`misfit` for each of many sums of squares."""
        expected = np.maximum(squares, self._least_squares)
        return np.asarray(self.count * (np.log(expected) + squares / expected))

    def misfit_of(self, triangle: Array) -> float:
        """The misfit that a triangular factor's columns leave in its last."""
        return self.misfit(abs(triangle[-1, -1]) ** 2)

    def variance(self, squares: float) -> float:
        return max(squares, self._least_squares) / self.count

    def lagged(self, structure: Structure, input: int, lags: Window) -> Array:
        """(rows, lags): one input through 1 / A, at each of these lags."""
        x = self.record.inputs(lags, structure.initial_input, input)
        return _lagged(divided(x, structure.branches[input].denominator), lags.taps)

    def free_responses(self, structure: Structure, input: int) -> Array:
        """(rows, order): the ways in which one branch's poles can decay from an initial state."""
        branch, impulse = structure.branches[input], np.eye(1, self.record.length)[0]
        return _delayed(divided(impulse, branch.denominator), 0, branch.order)

    def solve(self, structure: Structure) -> "Solution":
        """The offset, the numerators and the initial state that suit the given poles."""
        columns = {input: self._columns(structure, input) for input in structure.branches}
        triangle = self.triangle(self.offset_column, *[each.whitened for each in columns.values()])
        return Solution(self, structure, columns, triangle)

    def _columns(self, structure: Structure, input: int) -> Columns:
        """One branch's regressors. The latest are kept, since a search moves one at a time."""
        lags, denominator = structure.branches[input]
        key = lags, denominator.tobytes(), structure.initial_input[input], structure.has_state
        if input not in self._latest or self._latest[input][0] != key:
            states = [self.free_responses(structure, input)] if structure.has_state else []
            plain = _joined(self.lagged(structure, input, lags), *states)
            self._latest[input] = key, Columns(plain, self.whitened(plain))
        return self._latest[input][1]


@dataclass(frozen=True, eq=False)
class Solution:
    """A structure's best linear coefficients: the offset, then each branch's taps and state."""

    regression: Regression
    structure: Structure
    columns: dict[int, Columns]
    """The regressors of each input, by its number."""
    triangle: Array

    @cached_property
    def coefficients(self) -> Array:
        return np.linalg.solve(self.triangle[:-1, :-1], self.triangle[:-1, -1])

    @cached_property
    def whitened(self) -> Array:
        """A column for each coefficient."""
        return _joined(self.regression.offset_column, *[c.whitened for c in self.columns.values()])

    @cached_property
    def _places(self) -> dict[int, slice]:
        """Where each branch's coefficients lie."""
        edges = accumulate([each.plain.shape[1] for each in self.columns.values()], initial=1)
        return dict(zip(self.columns, starmap(slice, pairwise(edges)), strict=True))

    @property
    def taps(self) -> int:
        return sum(branch.lags.taps for branch in self.structure.branches.values())

    @cached_property
    def squares(self) -> float:
        return float(abs(self.triangle[-1, -1])) ** 2

    @property
    def variance(self) -> float:
        return self.regression.variance(self.squares)

    @cached_property
    def misfit(self) -> float:
        return self.regression.misfit(self.squares)

    @property
    def cost(self) -> float:
        """-2 log marginal likelihood, but for a constant of the weights."""
        return self.misfit + self.complexity

    @cached_property
    def _branch_outputs(self) -> dict[int, Array]:
        return {
            input: self.columns[input].plain @ self.coefficients[places]
            for input, places in self._places.items()
        }

    @property
    def output(self) -> Array:
        offset = np.full(self.regression.record.length, self.coefficients[0])
        return sum(self._branch_outputs.values(), offset)

    def taps_of(self, input: int) -> slice:
        """Where one input's numerator lies among the coefficients."""
        first = self._places[input].start
        return slice(first, first + self.structure.branches[input].lags.taps)

    def places(self, input: int) -> tuple[slice, Array]:
        """Where one input's B, and its A after the leading 1, lie among the Jacobian's columns."""
        branches = self.structure.branches
        owners = np.repeat(list(branches), [branch.order for branch in branches.values()])
        poles = len(self.coefficients) + np.flatnonzero(owners == input)
        return self.taps_of(input), poles

    def coefficient_penalty(self, input: int) -> float:
        """BIC's log(rows) for each coefficient of a branch, or more where it is known more finely.

        Under Zellner's g-prior the Occam factor is the log of the energy that the branch explains,
        in units of the noise's variance.
        """
        places, whole = self._places[input], self.triangle[1:-1, -1]
        own = self.triangle[1:, places] @ self.coefficients[places]
        # Two branches can cancel each other, but together explain no more than there is.
        energy = min(np.vdot(own, own).real, np.vdot(whole, whole).real)
        return math.log(self.regression.count + energy / self.variance)

    @cached_property
    def complexity(self) -> float:
        """What the marginal likelihood adds to the deviance of the residual."""
        structure, record, count = self.structure, self.regression.record, self.regression.count
        total = self.shape_penalty
        for input, branch in structure.branches.items():
            coefficients = branch.lags.taps + branch.order * (1 + structure.has_state)
            total += coefficients * self.coefficient_penalty(input)
        numerators = list(map(self.numerator, structure.branches))
        return total + start_penalty(structure, record, count, numerators)

    @cached_property
    def shape_penalty(self) -> float:
        return shape_penalty(self.structure, self.regression.record.length, self.regression.count)

    def with_branch(self, input: int, lags: Window, denominator: Array) -> "Solution":
        return self.regression.solve(self.structure.with_branch(input, lags, denominator))

    def numerator(self, input: int) -> Array:
        return self.coefficients[self.taps_of(input)]

    @cached_property
    def slopes(self) -> Array:
        """The output's derivatives, whitened: by each A, which are -z^-k y / A, then by delay."""
        by_pole, by_delay = [], []
        for input, branch in self.structure.branches.items():
            output = self._branch_outputs[input]
            by_pole.append(_delayed(divided(-output, branch.denominator), 1, branch.order))
            edged = np.concatenate([[0], output, output[-1:]])
            by_delay.append((edged[:-2, None] - edged[2:, None]) / 2)
        return self.regression.whitened(*by_pole, *by_delay)

    @cached_property
    def linearised(self) -> Array:
        """R of the linear columns, `slopes` and the target."""
        return self.regression.triangle(self.whitened, self.slopes)

    @cached_property
    def inverse_root(self) -> Array:
        """C, where the covariance of the Jacobian's coefficients is variance C C^H."""
        size = len(self.coefficients) + self.structure.order
        return np.linalg.inv(self.linearised[:size, :size])


def least_cost(solutions: Iterable[Solution]) -> Solution:
    return min(solutions, key=lambda solution: solution.cost)
