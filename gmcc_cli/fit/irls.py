"""The main loop: the filter and the noise are fitted in turn, each given the other."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gmcc_cli.core import Kernel
from gmcc_cli.fit.data import Record
from gmcc_cli.fit.fir.filter import LongFilter
from gmcc_cli.fit.rational.filter import ShortFilter
from gmcc_cli.fit.weighting import SEARCH_KERNEL, Weighting
from gmcc_cli.noise import Noise
from gmcc_cli.signals import EXCERPT_ROWS, Array, deviation

Filter = ShortFilter | LongFilter

_ROUNDS = 10
_SETTLED = 0.02
"""The share of the filter's complexity by which a round must lower the criterion."""
_ROUGHLY = 0.125
"""A long filter in plain noise is only a start, so each round must gain 0.5 dB."""


@dataclass(frozen=True, eq=False)
class Fit:
    """A filter, and the noise that it leaves. The kernel is in deviations of that noise."""

    filter: Filter
    noise: Noise
    kernel: Kernel = SEARCH_KERNEL
    is_plain: bool = False

    @property
    def record(self) -> Record:
        return self.filter.record

    @property
    def criterion(self) -> float:
        """Twice the negative log of the marginal likelihood. Lower is better."""
        return self.noise.criterion + self.filter.complexity

    @cached_property
    def spread(self) -> float:
        """The robust deviation of the residual as it is."""
        return max(deviation(self.record.desired - self.filter.output), self.record.floor)

    @property
    def scale(self) -> float:
        """`spread`, in the desired signal's own units."""
        return self.spread * self.record.d_unit

    @property
    def is_saturated(self) -> bool:
        """Whether the taps take up so much of the noise that the rest says little about it."""
        return isinstance(self.filter, LongFilter) and self.filter.freedom > self.record.length / 5

    @property
    def is_noiseless(self) -> bool:
        return self.noise.typical_variance <= self.noise.least_variance

    @cached_property
    def weighting(self) -> Weighting:
        weighting = Weighting.of(self.noise, self.filter.output, self.kernel, self.filter.peak_lag)
        if self.is_plain:  # A loud stretch may be what the filter has yet to learn.
            return weighting.trusting(self.record.trusted(self.record.lag) | ~self.noise.is_outlier)
        return weighting

    def on(self, record: Record) -> "Fit":
        """The same filter, and the noise that it leaves in other samples."""
        filter = self.filter.on(record)
        return Fit(filter, noise_left(filter, self.noise), self.kernel)

    def settled(self, rounds: int = _ROUNDS) -> "Fit":
        if self.is_saturated:
            return self
        return settle(self.filter, self.weighting, rounds, self.kernel)


def settle(
    filter: Filter,
    weighting: Weighting,
    rounds: int = _ROUNDS,
    kernel: Kernel = SEARCH_KERNEL,
    *,
    is_plain: bool = False,
) -> Fit:
    """The best fit within this many rounds, the first of which uses the given weighting.

    Plain noise is white and steady. It cannot pass for a response that is still to be found.
    """
    record, fits = filter.record, list[Fit]()
    for _ in range(rounds):
        filter = filter.updated(weighting)
        if is_plain:
            noise = Noise.plain(record.desired - filter.output, record.floor)
        else:
            noise = noise_left(filter, weighting.noise)
        fits = [*fits[-1:], Fit(filter, noise, kernel, is_plain)]
        if len(fits) > 1 and fits[0].criterion - fits[1].criterion < _worth_a_round(fits[1]):
            break
        weighting = fits[-1].weighting
    # A long filter's complexity is for the noise of the round before, and so flatters early rounds.
    return fits[-1] if isinstance(filter, LongFilter) else best_of(fits)


def _worth_a_round(fit: Fit) -> float:
    is_a_start = fit.is_plain and isinstance(fit.filter, LongFilter)
    return 1 + _SETTLED * fit.filter.complexity + is_a_start * _ROUGHLY * fit.record.length


def noise_left(filter: Filter, start: Noise | None = None) -> Noise:
    return filter.record.noise_in(filter.record.desired - filter.output, start)


def best_of(fits: list[Fit]) -> Fit:
    return min(fits, key=lambda fit: fit.criterion)


def output_on(filter: Filter, record: Record) -> Array:
    """At any number of rows. At the filter's own, it includes the ringing of its first state."""
    own, first = filter.record.rows, record.rows.start
    if own == record.rows:
        return filter.output.copy()
    output = np.empty(record.length, filter.output.dtype)
    for piece in record.pieces(max(EXCERPT_ROWS, 8 * filter.window.taps)):
        output[piece.rows.start - first : piece.rows.stop - first] = filter.on(piece).output
    if first <= own.start and own.stop <= record.rows.stop:
        output[own.start - first : own.stop - first] = filter.output
    return output
