"""An FIR model with few enough taps for its marginal likelihood to be computed exactly."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gmcc_cli.fit.data import Record
from gmcc_cli.fit.fir.prior import Evidence, Hyperparameters, first_hyperparameters, window_of
from gmcc_cli.fit.structure import delay_penalty
from gmcc_cli.fit.weighting import Weighting
from gmcc_cli.lti import Uncertainty, Window, convolved, gram_matrix
from gmcc_cli.signals import Array, power, power_of_two, spectrum

_OPERATIONS = 3e8
"""The most that one Gram matrix is to cost."""
_MOST_COEFFICIENTS = 384
_LEAST_SPAN = 32
_FIR_PENALTY = 3.0
"""Added to the criterion, so that a few poles win where they fit about as well."""
_OFFSET_VARIANCE = 100.0
"""The offset's prior, for signals whose size is about 1."""


def most_taps(record: Record) -> int:
    """The most taps that a short filter may have for each input."""
    coefficients = min((_OPERATIONS / record.length) ** 0.5, _MOST_COEFFICIENTS, record.length)
    return max(int(coefficients) // record.x.shape[1], 1)


@dataclass(frozen=True, eq=False)
class ShortFir:
    """A `Filter` whose lags and prior are set by its hyperparameters."""

    record: Record
    hyperparameters: Hyperparameters
    moves_lags: bool
    weights: Array
    output: Array
    initial_input: Array
    at_rest: complex = 0.0
    """The output for inputs at their initial level."""
    complexity: float = 0.0
    improvement: float = 0.0
    factor: Array | None = None
    """The Cholesky factor of the posterior precision of the offset and the taps."""

    @classmethod
    def at(cls, record: Record, window: Window, moves_lags: bool = True) -> "ShortFir":
        """A filter of zeros, from which to start."""
        inputs, silence = record.x.shape[1], np.zeros_like(record.desired)
        weights, hyperparameters = (
            np.zeros((inputs, window.taps), silence.dtype),
            first_hyperparameters(window, inputs),
        )
        return cls(record, hyperparameters, moves_lags, weights, silence, record.initial_inputs[0])

    @property
    def window(self) -> Window:
        return window_of(self.hyperparameters)

    def updated(self, weighting: Weighting) -> "ShortFir":
        """The hyperparameters and the initial input of greatest evidence, and the taps for them."""
        record, span = self.record, self._span()
        levels = record.initial_inputs
        evidences = list(self._evidences(weighting, span))
        is_near = self.factor is not None and self.window.taps > 1
        hyperparameters, tried = self.hyperparameters, list[Evidence]()
        # Hyperparameters that were found for the wrong initial input have adapted to it.
        while (
            evidence := min(evidences, key=lambda each: each.deviance(hyperparameters))
        ) not in tried:
            tried.append(evidence)
            own = evidence.best(self.hyperparameters, moves_lags=self.moves_lags, is_near=is_near)
            hyperparameters = min(hyperparameters, own, key=evidence.deviance)
        posterior, first = evidence.posterior(hyperparameters), window_of(hyperparameters).delay
        return replace(
            self,
            hyperparameters=hyperparameters,
            weights=posterior.coefficients[1:].reshape(-1, len(self.weights)).T,
            initial_input=levels[evidences.index(evidence)],
            at_rest=posterior.coefficients[0].item(),
            complexity=posterior.complexity
            + _FIR_PENALTY
            + delay_penalty(first, record.length)
            - delay_penalty(first),
            improvement=evidence.deviance_without_taps() - evidence.deviance(hyperparameters),
            factor=posterior.factor,
        ).on(record)

    @property
    def peak_lag(self) -> int:
        return self.window.delay + int(np.abs(self.weights).sum(0).argmax())

    @property
    def degrees_of_freedom(self) -> float:
        return self.weights.size

    def on(self, record: Record) -> "ShortFir":
        x = record.inputs(self.window, self.initial_input)
        return replace(self, record=record, output=convolved(x, self.weights) + self.at_rest)

    @property
    def offset(self) -> complex:
        offset: complex = (self.at_rest - self.weights.sum(1) @ self.initial_input).item()
        return offset

    def uncertainty(self) -> Uncertainty:
        assert self.factor is not None
        root = np.linalg.inv(self.factor).conj().T[1:].reshape(*self.weights.shape[::-1], -1)
        size = power_of_two(max(2 * len(root), 4))
        return Uncertainty(power(root).sum(2).T, power(spectrum(root, size)).sum(2).T, size)

    def _span(self) -> Window:
        """The lags among which the hyperparameters may choose."""
        first, taps = self.window
        if not self.moves_lags:
            return self.window
        spare = max(most_taps(self.record) - taps, 0)
        before = min(4 + taps // 8, spare // 2)
        after = max(taps, _LEAST_SPAN - taps, 4)
        return Window(first - before, before + taps + min(after, spare - before))

    def _evidences(self, weighting: Weighting, span: Window) -> Iterator[Evidence]:
        """The regression for each of the record's initial inputs.

        Past the first rows, another initial input only adds a multiple of the offset's column to
        each tap's. So the Gram matrix of those rows is computed once.
        """
        record, whiten, levels = self.record, weighting.whiten, self.record.initial_inputs
        usable, ones = record.usable_rows(span), whiten(np.ones((record.length, 1)))
        weights, target = weighting.weights * usable, weighting.target
        count = weighting.count * float(np.mean(usable))
        first = min(max(span.stop - record.rows.start, 0) + weighting.noise.order, record.length)
        inputs = [whiten(record.inputs(span, level)) for level in levels]
        later = gram_matrix(ones[first:], inputs[0][first:], target[first:], weights[first:])
        for level, x in zip(levels, inputs, strict=True):
            shifts = np.concatenate([[0], np.tile(levels[0] - level, span.taps), [0]])
            gram = later + np.outer(later[:, 0], shifts)
            gram += np.outer(shifts.conj(), gram[0])
            gram += gram_matrix(
                ones[:first], x[: first + span.taps - 1], target[:first], weights[:first]
            )
            prior = np.array([_OFFSET_VARIANCE * (1 + power(level).sum())])
            yield Evidence(gram, prior, span, count, weighting.least_variance, self.hyperparameters)
