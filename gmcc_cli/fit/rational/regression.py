"""A rational model under fixed weights: linear in the numerators, and nonlinear in the poles."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gmcc_cli.core import divided
from gmcc_cli.fit.data import Record
from gmcc_cli.fit.rational.penalties import shape_penalty, start_penalty
from gmcc_cli.fit.structure import Structure
from gmcc_cli.fit.weighting import Weighting
from gmcc_cli.lti import Window
from gmcc_cli.noise import SMALL_VARIANCE
from gmcc_cli.signals import Array, scattered

_SIMULATION_ROWS = 14
"""Whitening leaves the slowest part of a response loosely determined, and any fault in the model
then decides it. So the errors also count as they are, with the weight of this many rows."""
_RIDGE = 1e-11
"""Of each column's norm. It keeps the triangular factor invertible where columns coincide."""


def factored(*blocks: Array) -> Array:
    """R of the QR factorisation of these blocks of columns, side by side."""
    rows, size = len(blocks[0]), sum(block.shape[1] for block in blocks)
    matrix = np.zeros((size, rows + size), np.result_type(*blocks))
    np.concatenate(blocks, axis=1, out=matrix.T[:rows])
    np.fill_diagonal(matrix[:, rows:], _RIDGE * np.sqrt(np.vecdot(matrix, matrix)) + 1e-100)
    return np.asarray(np.linalg.qr(matrix.T, "r"))


def _lagged(signal: Array, count: int) -> Array:
    """A view of `count` columns, each one row later than the last."""
    step, shape = signal.itemsize, (len(signal) - count + 1, count)
    return np.ndarray(
        shape, signal.dtype, np.ascontiguousarray(signal), (count - 1) * step, (step, -step)
    )


def _delayed(signal: Array, first: int, count: int) -> Array:
    """Columns of the signal from rest, at so many lags from the first."""
    if count == 0:
        return signal[:, None][:, :0]
    return _lagged(
        np.concatenate([np.zeros(first + count - 1), signal])[: len(signal) + count - 1], count
    )


class Regression:
    """Minimises the sum of weights |target - whiten(output)|^2 over the models of one record."""

    def __init__(
        self,
        record: Record,
        weighting: Weighting,
        usable: Array | bool = True,
        *,
        is_pure: bool = False,
    ) -> None:
        """One that `is_pure` has the likelihood alone, as a covariance needs."""
        self.record, self.weighting, noise = record, weighting, weighting.noise
        weights = weighting.weights * usable
        used = np.flatnonzero(weights)
        self.rows = used if 2 * len(used) < len(weights) else slice(None)
        self.count = (
            max(float(weights @ noise.variances), 1.0)
            if usable is not True
            else max(weighting.count, 1.0)
        )
        self._roots = np.sqrt(weights[self.rows])[:, None]
        self._plain_rows = (
            used[:0] if is_pure or noise.is_white else used[scattered(len(used), 256)]
        )
        self._plain_root = (
            _SIMULATION_ROWS
            / max(len(self._plain_rows), 1)
            / (noise.total_variance + SMALL_VARIANCE)
        ) ** 0.5
        plain = weighting.desired[self._plain_rows] * self._plain_root
        self.target = np.concatenate([weighting.target[self.rows] * self._roots[:, 0], plain])
        self._least_squares = weighting.least_variance * self.count + 1e-300
        self._ones = np.ones((record.length, 1), self.target.dtype)

    def whitened(self, *blocks: Array) -> Array:
        """These columns, side by side, as they enter the sum of squares."""
        if self.weighting.noise.is_white:
            return np.asarray(
                np.concatenate([block[self.rows] for block in blocks], 1) * self._roots
            )
        columns = np.concatenate(blocks, 1)
        white = self.weighting.whiten(columns)[self.rows] * self._roots
        return np.concatenate([white, columns[self._plain_rows] * self._plain_root])

    def triangle(self, *blocks: Array) -> Array:
        """R of the QR factorisation of these whitened columns, followed by the target."""
        return factored(*blocks, self.target[:, None])

    def misfit(self, squares: Array | float) -> Array:
        """-2 log likelihood of errors with this sum of squares, at the likeliest variance."""
        expected = np.maximum(squares, self._least_squares)
        return np.asarray(self.count * (np.log(expected) + squares / expected))

    def variance(self, squares: Array) -> float:
        return max(float(squares), self._least_squares) / self.count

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
        branches = structure.branches
        blocks = [
            (input, self.lagged(structure, input, branches[input].lags)) for input in branches
        ]
        if structure.has_state:
            blocks += [(input, self.free_responses(structure, input)) for input in branches]
        whitened = self.whitened(self._ones, *(block for _, block in blocks))
        return Solution(self, structure, blocks, whitened, self.triangle(whitened))


@dataclass(frozen=True, eq=False)
class Solution:
    """The linear coefficients are the offset, the numerators' taps, then the initial state."""

    regression: Regression
    structure: Structure
    blocks: list[tuple[int, Array]]
    """The columns after the offset's, each block with the input whose branch it belongs to."""
    whitened: Array
    triangle: Array

    @cached_property
    def coefficients(self) -> Array:
        return np.linalg.solve(self.triangle[:-1, :-1], self.triangle[:-1, -1])

    @cached_property
    def _owners(self) -> Array:
        return np.array(
            [-1] + [input for input, block in self.blocks for _ in range(block.shape[1])]
        )

    @property
    def taps(self) -> int:
        return sum(branch.lags.taps for branch in self.structure.branches.values())

    @cached_property
    def squares(self) -> Array:
        return np.asarray(abs(self.triangle[-1, -1]) ** 2)

    @property
    def variance(self) -> float:
        return self.regression.variance(self.squares)

    @cached_property
    def misfit(self) -> float:
        return float(self.regression.misfit(self.squares))

    @property
    def cost(self) -> float:
        """-2 log marginal likelihood, but for a constant of the weights."""
        return self.misfit + self.complexity

    @cached_property
    def _branch_outputs(self) -> dict[int, Array]:
        outputs, start = dict[int, Array](), 1
        for input, block in self.blocks:
            own, start = self.coefficients[start : start + block.shape[1]], start + block.shape[1]
            outputs[input] = outputs.get(input, 0) + np.einsum("nk,k->n", block, own)
        return outputs

    @property
    def output(self) -> Array:
        offset = np.full(self.regression.record.length, self.coefficients[0])
        return sum(self._branch_outputs.values(), offset)

    def is_tap(self, input: int) -> Array:
        """Marks the coefficients of one input's numerator."""
        return np.asarray((self._owners == input) & (np.arange(len(self._owners)) <= self.taps))

    def places(self, input: int) -> tuple[Array, Array]:
        """Where one input's B, and its A after the leading 1, lie among the Jacobian's columns."""
        branches = self.structure.branches
        owners = np.repeat(list(branches), [branch.order for branch in branches.values()])
        poles = len(self.coefficients) + np.flatnonzero(owners == input)
        return np.flatnonzero(self.is_tap(input)), poles

    def coefficient_penalty(self, input: int) -> float:
        """BIC's log(rows) for each coefficient of a branch, or more where it is known more finely.

        Under Zellner's g-prior the Occam factor is the log of the energy that the branch explains,
        in units of the noise's variance.
        """
        own, whole = (
            self.triangle[1:, :-1] @ (self.coefficients * (self._owners == input)),
            self.triangle[1:-1, -1],
        )
        # Two branches can cancel each other, but together explain no more than there is.
        energy = min(np.vdot(own, own).real, np.vdot(whole, whole).real)
        return float(np.log(self.regression.count + energy / self.variance))

    @cached_property
    def complexity(self) -> float:
        """What the marginal likelihood adds to the deviance of the residual."""
        structure, record, count = self.structure, self.regression.record, self.regression.count
        total = self.shape_penalty
        for input, branch in structure.branches.items():
            coefficients = branch.lags.taps + branch.order * (1 + structure.has_state)
            total += coefficients * self.coefficient_penalty(input)
        return total + start_penalty(
            structure, record, count, list(map(self.numerator, structure.branches))
        )

    @cached_property
    def shape_penalty(self) -> float:
        return shape_penalty(self.structure, self.regression.record.length, self.regression.count)

    def with_branch(self, input: int, lags: Window, denominator: Array) -> "Solution":
        return self.regression.solve(self.structure.with_branch(input, lags, denominator))

    def numerator(self, input: int) -> Array:
        return np.asarray(self.coefficients[self.is_tap(input)])

    @cached_property
    def slopes(self) -> Array:
        """The output's derivatives, whitened: by each A, which are -z^-k y / A, then by delay."""
        by_pole, by_delay = [], []
        for input, branch in self.structure.branches.items():
            output = self._branch_outputs[input]
            by_pole.append(_delayed(divided(-output, branch.denominator), 1, branch.order))
            by_delay.append(
                _lagged(np.concatenate([[0], output, output[-1:]]), 3) @ [[-0.5], [0], [0.5]]
            )
        return self.regression.whitened(*by_pole, *by_delay)

    @property
    def jacobian(self) -> Array:
        """Whitened, of the linear coefficients and the poles."""
        return np.hstack([self.whitened, self.slopes[:, : self.structure.order]])

    @cached_property
    def linearised(self) -> Array:
        """R of the linear columns, `slopes` and the target."""
        return self.regression.triangle(self.whitened, self.slopes)

    @cached_property
    def inverse_root(self) -> Array:
        """C, where the covariance of the Jacobian's coefficients is variance C C^H."""
        size = len(self.coefficients) + self.structure.order
        return np.linalg.inv(self.linearised[:size, :size])


def cheapest(solutions: Iterable[Solution]) -> Solution:
    return min(solutions, key=lambda solution: solution.cost)
