"""A response B / A with few enough coefficients for the marginal likelihood to be exact."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gmcc_cli.core import divided
from gmcc_cli.fit.data import MOST_TAPS, Record
from gmcc_cli.fit.rational.prior import (
    SIZES,
    UNSHRUNK,
    Evidence,
    Knobs,
    Posterior,
    first_knobs,
    window_of,
)
from gmcc_cli.fit.weighting import Weighting
from gmcc_cli.lti import (
    NO_POLES,
    Uncertainty,
    Window,
    convolved,
    cycles,
    free_responses,
    gram_matrix,
    shifted,
    stabilised,
)
from gmcc_cli.signals import Array, padded_slice, power, power_of_two, spectrum

_OPERATIONS = 3e8
"""The most that one Gram matrix is to cost."""
_MOST_COEFFICIENTS = 384
_LEAST_SPAN = 32
_VAGUE = 100.0
"""The prior variance of the offset and of the state, in a record whose signals have a size of 1."""
_FREE = 1e14
_PRICE_OF_A_STATE = 30.0
"""Most records start at rest, and an unknown state can stand in for much of a step response."""
_PRICE_OF_RINGING = 0.006
"""On each row. A tone that the noise shares with the input, such as a tide, mimics a resonance."""
_POLE_STEPS = 4
_TAIL = 1e-4
"""The share of an endless response that its taps may leave out."""
_MOST_RECORDS = 8
"""A response that does not die away is cut off after this many times the record."""


def most_taps(record: Record) -> int:
    """The most that a short filter may have for each input."""
    coefficients = min((_OPERATIONS / record.length) ** 0.5, _MOST_COEFFICIENTS, record.length)
    return max(int(coefficients) // record.x.shape[1], 1)


@dataclass(frozen=True, eq=False)
class ShortFilter:
    """B has the lags and the prior that `knobs` give. What follows them is found by `updated`."""

    record: Record
    knobs: Knobs
    denominator: Array
    moves_lags: bool
    numerator: Array
    output: Array
    rest: Array
    """Where the inputs stood before their first row."""
    at_rest: complex = 0.0
    """The output there."""
    has_state: bool = False
    complexity: float = 0.0
    evidence: float = 0.0
    weighting: Weighting | None = None

    @classmethod
    def at(
        cls, record: Record, window: Window, denominator: Array = NO_POLES, moves_lags: bool = True
    ) -> "ShortFilter":
        """A filter of zeros, from which to start."""
        inputs, silence = record.x.shape[1], np.zeros_like(record.desired)
        numerator = np.zeros((inputs, window.taps), silence.dtype)
        knobs = first_knobs(window, inputs)
        return cls(record, knobs, denominator, moves_lags, numerator, silence, record.rests[0])

    @property
    def lags(self) -> Window:
        """Those of B."""
        return window_of(self.knobs)

    @property
    def order(self) -> int:
        return len(self.denominator) - 1

    def updated(self, weighting: Weighting) -> "ShortFilter":
        """The best knobs for these poles, then the best poles for those knobs."""
        record, span = self.record, self._span(self.record)
        regressions = [
            _Regression(replace(self, rest=rest), record, weighting, span) for rest in record.rests
        ]
        is_near = self.weighting is not None and self.lags.taps > 1
        knobs, tried = self.knobs, list[_Regression]()
        # Knobs that were found for the wrong past have bent themselves to it.
        while (
            regression := min(regressions, key=lambda r: r.evidence.deviance(knobs))
        ) not in tried:
            tried.append(regression)
            own = regression.evidence.best(self.knobs, moves_lags=self.moves_lags, is_near=is_near)
            knobs = min(knobs, own, key=regression.evidence.deviance)
        filter, deviance = regression.solved(knobs), regression.evidence.deviance(knobs)
        for _ in range(_POLE_STEPS if self.order else 0):
            step, before = filter._pole_step(weighting, filter.output - filter.at_rest), deviance
            for length in 1, 1 / 3, 1 / 9:
                moved = replace(filter, denominator=stabilised(filter.denominator + length * step))
                regression = _Regression(moved, record, weighting, filter.lags)
                if (trial := regression.evidence.deviance(knobs)) < deviance:
                    filter, deviance = regression.solved(knobs), trial
                    break
            if before - deviance < 0.5:
                break
        return filter

    def with_order(self, order: int, window: Window, weighting: Weighting) -> "ShortFilter":
        """A start for more poles, by the iteration of Steiglitz and McBride."""
        denominator = np.pad(self.denominator, (0, order - self.order))
        inputs = len(self.numerator)
        filter = ShortFilter.at(self.record, window, denominator)
        filter = replace(filter, rest=self.rest, knobs=first_knobs(window, inputs, 0, UNSHRUNK))
        for _ in range(2 * _POLE_STEPS):
            step = filter._pole_step(weighting, weighting.desired - self.at_rest)
            filter = replace(filter, denominator=stabilised(filter.denominator + step))
            if np.abs(step).max() < 1e-4:
                break
        return replace(filter, knobs=filter.knobs[:SIZES] + self.knobs[SIZES:])

    def with_state(self) -> "ShortFilter":
        """With poles that may have been ringing before the first row."""
        return replace(self, has_state=True)

    @cached_property
    def weights(self) -> Array:
        """The whole impulse response from the first lag, as (inputs, taps)."""
        if self.order == 0:
            return self.numerator
        slowest = min(np.abs(np.roots(self.denominator)).max(initial=0), 1 - 1e-9)
        reach = self.lags.taps + self.order + 2 * np.log(_TAIL) / np.log(max(slowest, 0.1))
        most = len(self.record.d) * _MOST_RECORDS
        length = max(int(min(reach, most, MOST_TAPS / len(self.numerator))), self.lags.taps)
        taps = divided(padded_slice(self.numerator.T, 0, length), self.denominator)
        left = np.cumsum(np.abs(taps).sum(1)[::-1])[::-1]
        return taps[: max(np.count_nonzero(left > _TAIL * left[0]), 1)].T

    @property
    def window(self) -> Window:
        return Window(self.lags.delay, self.weights.shape[1])

    @property
    def peak_lag(self) -> int:
        return self.lags.delay + int(np.abs(self.numerator).sum(0).argmax())

    @property
    def freedom(self) -> float:
        """How many coefficients the data determine."""
        return self.numerator.size + self.order

    def on(self, record: Record) -> "ShortFilter":
        """With its output for other rows."""
        x = record.inputs(self.window, self.rest)
        return replace(self, record=record, output=convolved(x, self.weights) + self.at_rest)

    @property
    def offset(self) -> complex:
        """The output for inputs at their level."""
        offset: complex = (self.at_rest - self.weights.sum(1) @ self.rest).item()
        return offset

    def uncertainty(self) -> Uncertainty:
        """Of `weights`, from the posterior of B and A together."""
        assert self.weighting is not None
        output = self.output - self.at_rest
        regression = _Regression(self, self.record, self.weighting, self.lags, output)
        root = np.linalg.inv(regression.evidence.posterior(self.knobs).factor).conj().T
        inputs, length = self.weights.shape
        by_tap = root[-self.numerator.size :].reshape(self.lags.taps, inputs, -1)
        by_pole = regression.to_denominator(root[1 : 1 + self.order])
        size, of_taps, of_bins = power_of_two(max(2 * length, 4)), [], []
        for taps, own in zip(self.weights, by_tap.swapaxes(0, 1), strict=True):
            moves = padded_slice(own, 0, length) - shifted(taps, 1, self.order) @ by_pole
            moves = divided(moves, self.denominator)
            of_taps.append(power(moves).sum(1))
            of_bins.append(power(spectrum(moves, size)).sum(1))
        return Uncertainty(np.array(of_taps), np.array(of_bins), size)

    def _span(self, record: Record) -> Window:
        """The lags among which the knobs may choose."""
        first, taps = self.lags
        if not self.moves_lags:
            return self.lags
        spare = max(most_taps(record) - taps, 0)
        before = min(4 + taps // 8, spare // 2)
        after = max(taps, (_LEAST_SPAN - taps) * (self.order == 0), 4)
        return Window(first - before, before + taps + min(after, spare - before))

    def _pole_step(self, weighting: Weighting, output: Array) -> Array:
        """The best change in A if the filter's output is about this: a Gauss-Newton step."""
        regression = _Regression(self, self.record, weighting, self.lags, output)
        coefficients = regression.evidence.posterior(self.knobs).coefficients
        return np.append(0, regression.to_denominator(coefficients[1 : 1 + self.order]))


class _Regression:
    """The model with A held still, which is linear in all else.

    Given an `output`, it also has a column for each way in which A can move that.
    """

    def __init__(
        self,
        filter: ShortFilter,
        record: Record,
        weighting: Weighting,
        span: Window,
        output: Array | None = None,
    ) -> None:
        self._filter, self._record, self._weighting, self._span = filter, record, weighting, span
        sound = record.sound_rows(span)
        weights, count = weighting.weights * sound, weighting.count * np.mean(sound)
        self._x = divided(record.inputs(span, filter.rest), filter.denominator)
        free = free_responses(filter.denominator if filter.has_state else NO_POLES, record.length)
        self._others = np.column_stack([np.ones(record.length), free])

        moves = np.zeros((record.length, 0))
        if output is not None and filter.order:
            slopes = shifted(-divided(output, filter.denominator), 1, filter.order)
            triangle = np.linalg.qr(weighting.whiten(slopes) * np.sqrt(weights)[:, None], "r")
            self._mixing = np.linalg.pinv(triangle, 1e-14)
            moves = slopes @ self._mixing
        before = np.hstack([self._others[:, :1], moves, free])
        whiten = weighting.whiten
        gram = gram_matrix(whiten(before), whiten(self._x), weighting.target, weights)
        if (plain := weighting.plain_weights) is not None:
            gram += gram_matrix(before, self._x, weighting.desired, plain * sound)
        variances = np.repeat([_VAGUE, _FREE, _VAGUE], [1, moves.shape[1], free.shape[1]])
        variances[0] *= 1 + power(filter.rest).sum()  # An input far from its level moves it too.
        self.evidence = Evidence(
            gram, variances, span, count, weighting.least_variance, filter.knobs
        )
        self._signal = np.log1p(gram[-1, -1].real)

    def to_denominator(self, coefficients: Array) -> Array:
        return np.asarray(self._mixing @ coefficients) if len(coefficients) else coefficients

    def solved(self, knobs: Knobs) -> ShortFilter:
        posterior: Posterior = self.evidence.posterior(knobs)
        (first, taps), inputs = window_of(knobs), self._x.shape[1]
        others, numerator = np.split(posterior.coefficients, [-taps * inputs])
        numerator = numerator.reshape(taps, inputs).T
        x = self._x[self._span.stop - first - taps :][: self._record.length + taps - 1]
        output = convolved(x, numerator) + self._others @ others
        poles = self._price_of_poles()
        gain = self.evidence.deviance_without_taps() - self.evidence.deviance(knobs)
        return replace(
            self._filter,
            record=self._record,
            knobs=knobs,
            numerator=numerator,
            output=output,
            at_rest=others[0].item(),
            complexity=posterior.complexity + poles,
            evidence=gain - poles,
            weighting=self._weighting,
        )

    def _price_of_poles(self) -> float:
        """A pole is known about as finely as the whole signal stands above the noise."""
        filter, rows = self._filter, self._record.length
        if filter.order == 0:
            return 0.0
        ringing = np.log1p(cycles(filter.denominator, _MOST_RECORDS * rows)).sum()
        price = filter.order * self._signal + _PRICE_OF_RINGING * rows * ringing
        return float(price + filter.has_state * _PRICE_OF_A_STATE)
