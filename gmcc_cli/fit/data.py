"""The samples that a fit works on, normalised to a size of about 1."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gmcc_cli.core import Settings
from gmcc_cli.lti import Window
from gmcc_cli.noise import Noise, with_drift
from gmcc_cli.signals import (
    Array,
    bridge,
    by_spans,
    centre,
    clipped,
    deviation,
    find_dropouts,
    has_few_edges,
    held_readings,
    long_runs,
    most_active,
    moving_sum,
    padded_slice,
    pieces,
    power,
    quantum,
    scattered,
    shadow,
    spans,
    zero_filled,
)

MOST_SELECTED_TAPS = 1 << 18
"""The longest response that the fit chooses. The user may give more taps."""
_MOST_LEAD = 4096
"""The fit uses the desired signal from this many rows before the alignment's lag."""
_RESOLUTION = 1e-6
"""Errors this far below the desired signal are rounding in the arithmetic, not noise."""
_LARGEST = 1e12
"""No outlier need be larger to be seen as one, and its powers stay within floating point."""
_STEP_TEST_PENALTY = 8.0
"""Extra weight on the prior that the noise is small, since a few edges cannot rule out drift."""
_LEAST_NONZERO = 64
"""With fewer samples that are not zero, runs of zeros are the signal and no dropouts."""
_EARLY_ROWS, _RESPONSE_ROWS = 8, 48


@dataclass(frozen=True, eq=False)
class Record:
    """Inputs (rows, inputs) without gaps, and a desired signal with NaN for its missing samples.

    A fit uses `rows` of the desired signal, and sees each signal less its level, over its unit.
    """

    x: Array
    x_level: Array
    """The mean of an input that is far from zero, as a sensor's is; otherwise 0."""
    x_unit: Array
    filled: Array
    """The rows of x that were missing."""
    d: Array
    d_level: complex
    d_unit: float
    quantum: float
    """The step to which d is rounded, in its unit here; 0 unless most of its values repeat."""
    is_step_test: bool
    """Whether this is a step or impulse test. Its noise must be stationary, since a louder stretch
    could not be told from the response."""
    lag: int
    """Where the signals line up, or 0 if that is not known."""
    rows: slice
    repeats: Array | None = None
    """Marks the rows of d that only held the reading before, and are missing here."""
    white_noise: float = 0.0
    """If not 0, the noise is taken to be white, with at least this standard deviation."""
    before: tuple[complex, ...] | None = None
    """The inputs' levels before their first row, if the user gave them."""
    poles: int | None = None
    """The order of each denominator, if the user gave it."""

    @classmethod
    def of(cls, x: Array, d: Array, lag: int = 0, settings: Settings | None = None) -> "Record":
        """The record of the rows that the input can explain."""
        missing = np.isnan(x)
        x, filled = bridge(x, missing), np.flatnonzero(missing.any(1))
        settings = settings or Settings()
        before = settings.levels_before(x.shape[1], is_real=np.isrealobj(x))
        whole = x if before is None else np.vstack([before, x])
        x_level, is_step_test = _far_means(x), has_few_edges(whole)
        squares = sum(power(whole[span] - x_level).sum(0) for span in spans(len(whole)))
        x_unit = np.sqrt(np.where(squares, squares / len(x), np.ones(x.shape[1])))

        muted, repeats = find_dropouts(d), held_readings(d, x)
        d = d if repeats is None else np.where(repeats, np.nan, d)
        # After a step or an impulse, zeros may be the noiseless response.
        if muted.any() and not is_step_test and np.count_nonzero(np.abs(d) > 0) >= _LEAST_NONZERO:
            d = np.where(muted, np.nan, d)
        in_gap = long_runs(np.any(missing, 1)) if len(filled) else filled
        if in_gap.any():  # A long gap's errors would pass for the noise.
            late = by_spans(d, lambda span: padded_slice(in_gap, span.start - lag, span.stop - lag))
            d = np.where(late, np.nan, d)
        # A zero-mean input is zero after its end. For any other, the fit stops there.
        stop = len(x) + (max(lag, 0) if x_level.any() else lag + MOST_SELECTED_TAPS)
        rows = slice(max(lag - _MOST_LEAD, 0), min(max(stop, 1), len(d)))
        d_level = centre(d[rows])
        varying = d[rows][scattered(rows.stop - rows.start)] - d_level
        d_unit = max(deviation(varying), _sustained_size(varying) if is_step_test else 0) or 1.0
        step = quantum(varying / d_unit)
        record = cls(x, x_level, x_unit, filled, d, d_level, d_unit, step, is_step_test, lag, rows)
        return replace(record, repeats=repeats, before=before, poles=settings.poles)

    @classmethod
    def as_given(cls, x: Array, d: Array, like: "Record") -> "Record":
        """A record with no sample left out, in the units of another."""
        record = cls.of(x, d, like.lag).in_units_of(like)
        return replace(record, d=d, rows=slice(0, len(d)), repeats=None)

    @cached_property
    def desired(self) -> Array:
        desired = (self.d[self.rows] - self.d_level) / self.d_unit
        return clipped(desired, _LARGEST) if np.any(np.abs(desired) > _LARGEST) else desired

    @property
    def length(self) -> int:
        return int(self.rows.stop - self.rows.start)

    @cached_property
    def measured(self) -> int:
        """How many of its rows are not missing."""
        return int(np.count_nonzero(~np.isnan(self.desired)))

    @property
    def floor(self) -> float:
        """The least noise that d can be said to have."""
        return max(self.quantum / 3, _RESOLUTION)

    @property
    def zero(self) -> Array:
        """Inputs of 0, normalised."""
        return np.asarray(-self.x_level / self.x_unit)

    @cached_property
    def initial_inputs(self) -> list[Array]:
        """Levels before the first row, the usual one first: that row's, zero, or the mean."""
        if self.before is not None and self.rows.start <= max(self.lag, 0):
            return [(np.array(self.before) - self.x_level) / self.x_unit]
        held = (self.x[0] - self.x_level) / self.x_unit
        if self.rows.start > max(self.lag, 0):
            return [0 * held]
        if not self.x_level.any():
            return [self.zero, held] if held.any() else [self.zero]
        return [held, 0 * held] if np.allclose(held, self.zero) else [held, self.zero, 0 * held]

    def response_rows(self, lag: int) -> Array:
        """Marks the rows of a step or impulse test that the first round must not reject.

        They are those around each edge, delayed by this lag, and all but isolated outliers.
        """
        if not self.is_step_test:
            return np.zeros(self.length, bool)
        early = min(_EARLY_ROWS, abs(lag))  # The lag may be the peak's, and not the first tap's.
        x = self.inputs(Window(lag - early, early + _RESPONSE_ROWS), self.initial_inputs[0])
        changes = power(np.diff(x, axis=0, prepend=0)).sum(1)
        after_edges = (
            moving_sum(changes, 0, len(x) - self.length)[: self.length] > changes.max() / 100
        )
        is_outlier = self.null_noise.is_outlier
        return np.asarray(after_edges | ~is_outlier | (moving_sum(1 * is_outlier, 2, 2) == 5))

    @cached_property
    def is_slow(self) -> bool:
        """Whether this is a step test, or over 5% of d's variance is in 64 block means."""
        known = clipped(self.desired[~np.isnan(self.desired)], 4)
        if self.is_step_test or len(known) < 128:
            return True
        means = known[: len(known) // 64 * 64].reshape(64, -1).mean(1)
        return bool(means.var() > 0.05 * known.var())

    @property
    def is_slow_without_steps(self) -> bool:
        """Whether it is slow, but no step or impulse test."""
        return self.is_slow and not self.is_step_test

    @cached_property
    def null_noise(self) -> Noise:
        """The noise if the input explains nothing."""
        return self.noise_in(self.desired)

    def step_test_penalty(self, noise: Noise) -> float:
        """What the criterion adds for the size of this noise in a step test; otherwise 0."""
        return noise.size_penalty(_STEP_TEST_PENALTY) if self.is_step_test else 0.0

    def noise_in(
        self, residual: Array, start: Noise | None = None, *, may_drift: bool = False
    ) -> Noise:
        """The likeliest noise model. That of a similar residual makes a quick `start`."""
        if self.white_noise:
            return Noise.plain(residual, self.white_noise)
        noise = Noise.of(residual, self.floor, start and start.invariant, steady=self.is_step_test)
        return with_drift(residual, noise, start) if may_drift else noise

    def inputs(
        self, window: Window, initial_input: Array | None = None, column: int | slice = slice(None)
    ) -> Array:
        """The input rows that these lags draw on, less their level before the first row."""
        first, stop = self.rows.start - window.stop + 1, self.rows.stop - window.delay
        start = max(first, 0)
        x = (self.x[start : max(stop, 0), column] - self.x_level[column]) / self.x_unit[column]
        x = padded_slice(x, first - start, stop - start)
        if initial_input is not None:
            x[start - first :] -= initial_input[column]
        return x

    def usable_rows(self, window: Window) -> Array | bool:
        """Marks the rows that draw on no filled-in input, unless that would leave too few.

        Every row of a long filter holds some gap, and one tap in many does little harm.
        """
        if len(self.filled) == 0:
            return True
        usable = ~shadow(self.filled - self.rows.start, *window, self.length)
        known = ~np.isnan(self.desired)
        return usable if np.count_nonzero(usable & known) > 0.5 * np.count_nonzero(known) else True

    def at(self, rows: slice) -> "Record":
        return replace(self, rows=rows)

    def whole(self) -> "Record":
        """The record of every row, whether or not the input can explain it."""
        return self.at(slice(0, len(self.d)))

    def in_units_of(self, other: "Record") -> "Record":
        """A copy normalised as the other is, so that one filter suits both."""
        units = "x_level", "x_unit", "d_level", "d_unit", "quantum"
        return replace(self, **{name: getattr(other, name) for name in units})

    def pieces(self, most: int) -> list["Record"]:
        """Consecutive parts of equal length, which is at most this."""
        first = self.rows.start
        return [self.at(slice(first + p.start, first + p.stop)) for p in pieces(self.length, most)]

    def excerpt(self, length: int) -> "Record":
        """At most this many of the rows, where the input has most energy."""
        if self.length <= length:
            return self
        first = max(self.rows.start, self.lag)
        rows = most_active(self.x[first - self.lag :], self.d[first : self.rows.stop], length)
        stop = first + rows.stop
        return self.at(slice(stop - length if rows.start else self.rows.start, stop))

    def without(self, hidden: Array) -> "Record":
        """A copy in which the marked rows are missing."""
        d = self.d[: self.rows.stop].copy()
        d[self.rows][hidden] = np.nan
        return replace(self, d=d)


def _sustained_size(signal: Array) -> float:
    """Half the largest size that lasts five rows. In a step test the median size may be noise."""
    runs = sliding_window_view(np.pad(np.abs(zero_filled(signal)), 2), 5)
    return float(runs.min(1).max()) / 2


def _far_means(x: Array) -> Array:
    """The mean of each input that is far from zero; otherwise 0."""
    sample = x[scattered(len(x))]
    mean, middle = sample.mean(0), np.array([centre(column) for column in sample.T])
    return np.where(np.minimum(abs(middle), abs(mean)) > sample.std(0) / 4, mean, 0)
