"""A transfer function B / A for each input, with few coefficients: a Box-Jenkins model."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gmcc_cli.core import divided
from gmcc_cli.fit.data import MOST_SELECTED_TAPS, Record
from gmcc_cli.fit.rational.optimise import with_best_initial_state, with_best_lags, with_best_poles
from gmcc_cli.fit.rational.regression import Regression, Solution
from gmcc_cli.fit.structure import Structure
from gmcc_cli.fit.weighting import Weighting
from gmcc_cli.lti import TransferFunction, Uncertainty, Window, convolved, shifted
from gmcc_cli.signals import Array, padded_slice, power, power_of_two, spectrum

_TAIL = 1e-4
"""The share of an infinite response that its taps may leave out."""
_MOST_RECORDS = 8
"""A response that does not decay is cut off at this many times the record's length."""


@dataclass(frozen=True, eq=False)
class RationalFilter:
    """A `Filter` whose `solution` was fitted to this record or to another of the same signals."""

    record: Record
    solution: Solution
    output: Array
    moves_lags: bool = True
    spare_taps: int = 0
    """How many taps a numerator may gain beyond those of a proper transfer function."""

    @classmethod
    def of(cls, solution: Solution) -> "RationalFilter":
        return cls(solution.regression.record, solution, solution.output)

    @property
    def structure(self) -> Structure:
        return self.solution.structure

    def regression(self, weighting: Weighting) -> Regression:
        return Regression(self.record, weighting, self.record.usable_rows(self.structure.lags))

    def updated(self, weighting: Weighting) -> "RationalFilter":
        """The best poles for these weights, then the best start and lags."""
        solution = with_best_poles(
            self.regression(weighting).solve(self.structure), moves_lags=self.moves_lags
        )
        if self.moves_lags:
            solution = with_best_initial_state(solution)
            for input in self.structure.branches:
                solution = with_best_lags(solution, input, self.spare_taps)
        return replace(self, solution=solution, output=solution.output)

    @property
    def complexity(self) -> float:
        return self.solution.complexity

    @property
    def degrees_of_freedom(self) -> float:
        return self.solution.taps + self.structure.order

    @property
    def initial_input(self) -> Array:
        return self.structure.initial_input

    @cached_property
    def improvement(self) -> float:
        """The fall in the cost, under the same weights, that the inputs' own changes bring.

        An unusual start is no such change: it only decays, as any initial state does.
        """
        solution, regression, structure = self.solution, self.solution.regression, self.structure
        free = [regression.offset_column]
        if structure.has_state or not np.array_equal(
            self.initial_input, self.record.initial_inputs[0]
        ):
            blocks = (regression.free_responses(structure, input) for input in structure.branches)
            free.append(regression.whitened(*blocks))
        return regression.misfit_of(regression.triangle(*free)) - solution.cost

    @property
    def transfer_functions(self) -> list[TransferFunction]:
        solution = self.solution
        return [
            TransferFunction(solution.numerator(input), denominator, lags.delay)
            for input, (lags, denominator) in sorted(self.structure.branches.items())
        ]

    @cached_property
    def weights(self) -> Array:
        """The impulse responses from the first lag until they have decayed, as (inputs, taps)."""
        functions, (first, taps) = self.transfer_functions, self.structure.lags
        slowest = max(np.abs(each.poles).max(initial=0.1) for each in functions)
        reach = taps + self.structure.order + 2 * np.log(_TAIL) / np.log(min(slowest, 1 - 1e-9))
        most = min(len(self.record.d) * _MOST_RECORDS, MOST_SELECTED_TAPS / len(functions))
        length = max(int(min(reach, most)), taps) if self.structure.order else taps
        weights = np.array([_response(each, first, length) for each in functions])
        left = np.cumsum(np.abs(weights)[:, ::-1], 1)
        return weights[:, : max(np.count_nonzero(left > _TAIL * left[:, -1:], axis=1).max(), taps)]

    @property
    def window(self) -> Window:
        return Window(self.structure.lags.delay, self.weights.shape[1])

    @property
    def peak_lag(self) -> int:
        """The lag of the largest coefficient of any numerator."""
        peaks = [(abs(b).max(), delay + abs(b).argmax()) for b, _, delay in self.transfer_functions]
        return int(max(peaks, default=(0, 0))[1])

    @property
    def offset(self) -> complex:
        """The output for inputs at their level."""
        offset: complex = (
            self.solution.coefficients[0] - self.weights.sum(1) @ self.initial_input
        ).item()
        return offset

    def on(self, record: Record) -> "RationalFilter":
        """The filter on other rows. Its output there lacks the response to a fitted state."""
        output = convolved(record.inputs(self.window, self.initial_input), self.weights)
        return replace(self, record=record, output=output + self.solution.coefficients[0])

    def uncertainty(self) -> Uncertainty:
        """The variances of `weights`, to first order: dH = (dB - H dA) / A."""
        solution, (first, length) = self.solution, self.window
        root = solution.inverse_root * solution.variance**0.5
        size, of_taps, of_bins = power_of_two(max(2 * length, 4)), [], []
        for input, (_, a, delay) in enumerate(self.transfer_functions):
            by_tap, by_pole = (root[places] for places in solution.places(input))
            moves = padded_slice(by_tap, first - delay, first - delay + length)
            moves = moves - shifted(self.weights[input], 1, len(a) - 1) @ by_pole
            moves = divided(moves @ _row_space(by_tap, by_pole), a)
            of_taps.append(power(moves).sum(1))
            of_bins.append(power(spectrum(moves, size)).sum(1))
        return Uncertainty(np.array(of_taps), np.array(of_bins), size)


def _response(function: TransferFunction, first: int, taps: int) -> Array:
    start = first - function.delay
    return padded_slice(function.impulse_response(taps), start, start + taps)


def _row_space(*blocks: Array) -> Array:
    """An orthonormal basis, so that a covariance root needs only as many columns as it has rows."""
    return np.linalg.qr(np.vstack(blocks).conj().T)[0]
