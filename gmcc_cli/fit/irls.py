"""The main loop: the filter and the noise are fitted in turn, each given the other."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from gmcc_cli.core import Kernel
from gmcc_cli.fit.data import Record
from gmcc_cli.fit.fir.filter import LongFir
from gmcc_cli.fit.fir.short import ShortFir
from gmcc_cli.fit.rational.filter import RationalFilter
from gmcc_cli.fit.weighting import SEARCH_KERNEL, Weighting
from gmcc_cli.noise import Noise
from gmcc_cli.signals import (
    EXCERPT_ROWS,
    Array,
    Progress,
    deviation,
    pile_like,
    power,
    round_done,
    unwatched,
)

Filter = RationalFilter | ShortFir | LongFir
"""A response fitted to a `record`. Each kind has the same attributes and methods:

    updated(weighting)    refitted under these weights
    on(record)            with its output for other rows
    output, offset        at the record's rows; for inputs at their mean
    weights, window       the impulse response as (inputs, taps), and its lags
    uncertainty()         the posterior variances of that response
    complexity            the Occam factor: what the marginal likelihood adds to the deviance
    improvement           the fall in the criterion from the null model, at fixed weights
"""

_ROUNDS = 10
_CONVERGED = 0.02
"""The share of the filter's complexity by which a round must lower the criterion."""


@dataclass(frozen=True, eq=False)
class Fit:
    """A filter, and the noise that it leaves. The kernel is in deviations of that noise."""

    filter: Filter
    noise: Noise
    kernel: Kernel = SEARCH_KERNEL
    rivals: tuple["Fit", ...] = ()
    """If the search chose this fit, all that it fitted, with the null model first."""

    @property
    def record(self) -> Record:
        return self.filter.record

    @property
    def criterion(self) -> float:
        """Twice the negative log of the marginal likelihood. Lower is better."""
        return (
            self.noise.criterion
            + self.record.step_test_penalty(self.noise)
            + self.filter.complexity
        )

    @cached_property
    def spread(self) -> float:
        """The robust standard deviation of the residual, not whitened."""
        return max(deviation(self.record.desired - self.filter.output), self.record.floor)

    @property
    def scale(self) -> float:
        """`spread`, in the desired signal's own units."""
        return self.spread * self.record.d_unit

    @property
    def is_overfitted(self) -> bool:
        """Whether the taps absorb so much of the noise that the residual says little about it."""
        return (
            isinstance(self.filter, LongFir)
            and self.filter.degrees_of_freedom > self.record.length / 5
        )

    @property
    def is_noiseless(self) -> bool:
        return self.noise.typical_variance <= self.noise.least_variance

    @cached_property
    def weighting(self) -> Weighting:
        """The weights for the next round."""
        if not isinstance(self.filter, RationalFilter):
            return self.invariant_weighting
        return Weighting.of(self.noise, self.filter.output, self.kernel)

    @cached_property
    def invariant_weighting(self) -> Weighting:
        """The weights under time-invariant noise, which the FIR solvers need."""
        return Weighting.of(self.noise.invariant, self.filter.output, self.kernel)

    def on(self, record: Record) -> "Fit":
        """The same filter, and the noise that it leaves in other samples."""
        filter = self.filter.on(record)
        return Fit(filter, residual_noise(filter, self.noise), self.kernel, rivals=self.rivals)

    def refined(self, rounds: int = _ROUNDS) -> "Fit":
        if self.is_overfitted:
            return self
        return replace(refine(self.filter, self.weighting, rounds, self.kernel), rivals=self.rivals)


def refine(
    filter: Filter,
    weighting: Weighting,
    rounds: int = _ROUNDS,
    kernel: Kernel = SEARCH_KERNEL,
    to_beat: float = math.inf,
) -> Fit:
    """Iteratively reweighted least squares, for at most this many rounds from these weights.

    1. Fit the filter to the whitened, weighted signals.
    2. Fit the noise model to its residual.
    3. Take new weights from that noise and the kernel, and stop once the criterion converges.

    It also stops if two rounds leave the criterion above `to_beat`.
    """
    fits = list[Fit]()
    for _ in range(rounds):
        round_done()
        filter = filter.updated(weighting)
        fit = Fit(
            filter, residual_noise(filter, fits[-1].noise if fits else weighting.noise), kernel
        )
        fits = [*fits[-1:], fit]
        gain, enough = fits[0].criterion - fit.criterion, 1 + _CONVERGED * filter.complexity
        if len(fits) > 1 and (gain < enough or fit.criterion > to_beat):
            break
        weighting = fit.weighting
    # A filter's complexity uses the previous round's noise, so it is too low in early rounds.
    is_as_good = fits[-1].noise.criterion < fits[0].noise.criterion + 2
    return fits[-1] if is_as_good or isinstance(filter, LongFir) else best_of(fits)


def residual_noise(filter: Filter, start: Noise | None = None) -> Noise:
    """The likeliest noise model for what the filter leaves of the desired signal."""
    record, may_drift = filter.record, not isinstance(filter, LongFir)
    return record.noise_in(record.desired - filter.output, start, may_drift=may_drift)


def best_of(fits: list[Fit]) -> Fit:
    return min(fits, key=lambda fit: fit.criterion)


def output_on(filter: Filter, record: Record, progress: Progress = unwatched) -> Array:
    """The output at any rows. At the filter's own, it has the response to the initial state."""
    own, first = filter.record.rows, record.rows.start
    if own == record.rows:
        return filter.output.copy()
    pile = pile_like(record.d, filter.output[:0], record.length)
    for piece in record.pieces(max(EXCERPT_ROWS, 8 * filter.window.taps)):
        progress("Validating", pile.rows / record.length)
        pile.add(filter.on(piece).output)
    output = pile.array()
    if first <= own.start and own.stop <= record.rows.stop:
        output[own.start - first : own.stop - first] = filter.output
    return output


def as_long(filter: Filter) -> LongFir:
    """The same response, as a start for the solver of long FIRs."""
    if isinstance(filter, LongFir):
        return filter
    weights = filter.weights
    start = LongFir.at(filter.record, filter.window, filter.moves_lags)
    start = replace(
        start, output=filter.output, initial_input=filter.initial_input, offset=filter.offset
    )
    return replace(start, weights=weights, variances=power(weights))
