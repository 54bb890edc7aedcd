"""The noise model: an autoregression whose variance changes with time, plus outliers."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gmcc_cli.core import triangular_factor
from gmcc_cli.noise.autoregression import fit_whitener, interpolated, whiten
from gmcc_cli.noise.spectrogram import LEAST_ROWS, Cells
from gmcc_cli.signals import MEDIAN_TO_DEVIATION, Array, median, power, scattered, zero_filled

OUTLIER_DEVIATIONS = 4.0
"""Gaussian noise goes further once in 16,000 samples."""
BLOCK = 64
"""The rows that share one level: the fewest that measure it to about a tenth."""
_LEVEL_PENALTY = 16.0
"""The deviance that a block must save by a level of its own: four standard errors' worth."""
LEVEL_VARIANCE = 100.0
"""The prior variance of an offset or a jump, for signals whose size is about 1."""
_VARIANCE_PENALTIES = (2.0, 10.0)
"""The prior that the noise is small: these times the logs of its variance, and of what a cubic
leaves of that. Without it, a smooth response to a few steps could as well be the noise's drift. A
cubic is all but exempt, or any two ramps or warming curves would explain each other."""
SMALL_VARIANCE = 0.05**2
"""The prior does not favour noise smaller than this, or a filter would overfit the drift."""
_LEAST_UNBROKEN = 0.7
"""The share of samples that must follow another, for an autoregression to be judged fairly."""
_DIFFERENCE = np.array([1.0, -1.0])


@dataclass(frozen=True, eq=False)
class Noise:
    """The noise in one residual, whose missing samples are NaN.

    Its methods take that residual, or another of the same rows.
    """

    whitener: Array
    variances: Array
    """The whitened noise's variance at each row."""
    typical_variance: float
    least_variance: float
    without_outliers: Array
    """The residual, with its outliers and missing samples replaced by predictions."""
    errors: Array
    """`without_outliers` whitened, plus each outlier at its own row; 0 where not `known`."""
    known: Array
    is_outlier: Array
    is_steady: bool = False
    """Whether its variance is constant, so that a burst of several samples counts in full."""

    @classmethod
    def of(
        cls, residual: Array, floor: float = 0.0, start: "Noise | None" = None, steady: bool = False
    ) -> "Noise":
        """The likeliest noise that is at least `floor`. A similar residual's is a quick `start`.

        Each pass finds the outliers with one whitener, and fits the next without them.
        """
        least = max(floor**2, 1e-300)
        known = ~np.isnan(residual)
        if np.count_nonzero(known[1:] & known[:-1]) < _LEAST_UNBROKEN * np.count_nonzero(known[1:]):
            white = cls.with_whitener(residual, np.ones(1), least)
            return white.steadied() if steady else white
        noise = cls.with_whitener(residual, start.whitener if start else _DIFFERENCE, least)
        for _ in range(1 if start else 2):
            is_inlier = noise.inliers()
            is_inlier[1:] &= noise.without_outliers[:-1] == residual[:-1]
            whitener = fit_whitener(noise.without_outliers, is_inlier / noise.variances, least)
            if len(whitener) + len(noise.whitener) > 2:
                noise = cls.with_whitener(residual, whitener, least)
        return noise.steadied() if steady else noise

    @classmethod
    def with_whitener(cls, residual: Array, whitener: Array, least_variance: float) -> "Noise":
        missing, order = np.isnan(residual), len(whitener) - 1
        known = ~missing
        known[:order] = False
        smooth = whole = interpolated(residual, np.flatnonzero(missing), whitener)
        errors = whiten(smooth, whitener) * known
        variances, typical = _levels(errors, known, least_variance)
        outliers = _outliers(smooth, errors, whitener, variances)
        if outliers.any():
            smooth = interpolated(whole, np.flatnonzero(outliers | missing), whitener)
        if outliers.any() and order:
            # A good sample between two outliers is predicted from neither side.
            is_inlier = ~missing & (power(whole - smooth) < variances)
            smooth[is_inlier], outliers = whole[is_inlier], outliers & ~is_inlier
            errors = (whiten(smooth, whitener) + whole - smooth) * known
            variances, typical = _levels(errors, known, least_variance)
        return cls(whitener, variances, typical, least_variance, smooth, errors, known, outliers)

    @classmethod
    def plain(cls, residual: Array, floor: float) -> "Noise":
        """White noise of constant variance, plus outliers."""
        return cls.with_whitener(residual, np.ones(1), max(floor**2, 1e-300)).steadied()

    def steadied(self) -> "Noise":
        """A copy with a constant variance."""
        variance = max(self._mean(power(self.innovations)), self.least_variance)
        variances = np.full(len(self.errors), variance)
        return replace(self, variances=variances, typical_variance=variance, is_steady=True)

    @property
    def order(self) -> int:
        """The order of the autoregression; 0 for white noise."""
        return len(self.whitener) - 1

    @property
    def is_white(self) -> bool:
        return self.order == 0

    @property
    def invariant(self) -> "Noise":
        """A model of the same residual whose whitening is a convolution, as FFT methods need."""
        return self

    @property
    def _first_rows_deviance(self) -> float:
        """The deviance of the rows with no past. The very first has the noise's whole variance."""
        first = np.log(max(self.total_variance / self.typical_variance, 1)) if self.order else 0
        return float(self.order * (np.log(self.variances[0]) + 1) + first)

    @cached_property
    def squared_scores(self) -> Array:
        """Each squared error over its variance."""
        return np.asarray(power(self.errors) / self.variances)

    @cached_property
    def _steady_deviance(self) -> float:
        """`deviance`, without the option of a variance for each time-frequency cell."""
        rows, order = np.count_nonzero(self.known), len(self.whitener) - 1
        levels = np.count_nonzero(self.variances[::BLOCK] != self.typical_variance)
        penalty = order * np.log(rows + 1) + levels * _LEVEL_PENALTY
        if self.is_steady:
            penalty += np.maximum(
                power(self.innovations) / self.typical_variance - OUTLIER_DEVIATIONS**2, 0
            ).sum()
        return self._deviance(self.squared_scores) + self._first_rows_deviance + float(penalty)

    @property
    def deviance(self) -> float:
        """Twice the negative log likelihood of the residual, with its parameters' penalties."""
        return self._cells[0] if self.cells else self._steady_deviance

    @cached_property
    def total_variance(self) -> float:
        """The variance of the noise, not whitened, without its outliers."""
        return max(self._mean(power(self.without_outliers - self.mean)), self.least_variance)

    @property
    def mean(self) -> complex:
        """The mean of the residual without its outliers."""
        mean: complex = (
            self.without_outliers @ self.known / max(np.count_nonzero(self.known), 1)
        ).item()
        return mean

    @property
    def offset_penalty(self) -> float:
        """The Occam factor of an offset that was fitted under this noise."""
        information = abs(self.whitener.sum()) ** 2 * (self.known / self.variances).sum()
        return float(np.log1p(LEVEL_VARIANCE * information))

    @cached_property
    def detrended_variance(self) -> float:
        """`total_variance`, less the part that a cubic through the whole record explains."""
        rows = np.flatnonzero(self.known)
        rows = rows[scattered(len(rows), 512)]
        if self.is_white or len(rows) <= 16:
            return self.total_variance
        time = (rows - rows[0]) / (rows[-1] - rows[0]) - 0.5
        columns = np.array(
            [np.ones(len(rows)), time, time * time, time * time * time, self.without_outliers[rows]]
        )
        left = power(triangular_factor(columns.T)[-1, -1]) / (len(rows) - 4)
        return max(float(left), self.least_variance)

    @cached_property
    def criterion(self) -> float:
        """The deviance, with the offset's Occam factor and the prior that the noise is small."""
        return self.deviance + self.offset_penalty + self.size_penalty(*_VARIANCE_PENALTIES)

    def size_penalty(self, total: float, detrended: float = 0.0) -> float:
        """The weighted logs of the total and detrended variances, for signals of size about 1."""
        sizes = self.total_variance + SMALL_VARIANCE, self.detrended_variance + SMALL_VARIANCE
        return total * math.log(sizes[0]) + detrended * math.log(sizes[1])

    @property
    def cells(self) -> Cells | None:
        """The noise's power by time and frequency, where that describes it better."""
        return self._cells[1] if self._cells[0] < self._steady_deviance else None

    @cached_property
    def innovations(self) -> Array:
        """`errors` without the outliers."""
        return np.asarray(self.whiten(self.without_outliers) * self.known)

    @cached_property
    def _cells(self) -> tuple[float, Cells | None]:
        if self.is_steady or len(self.errors) < LEAST_ROWS:
            return np.inf, None
        cells = Cells.of(self.innovations, self.known, self.least_variance)
        spikes = self.squared_scores[
            (self.squared_scores > OUTLIER_DEVIATIONS**2) & (self.errors != self.innovations)
        ]
        outliers = (OUTLIER_DEVIATIONS**2 + np.log(spikes / OUTLIER_DEVIATIONS**2)).sum()
        return cells.deviance + float(outliers) + self._first_rows_deviance, cells

    def whiten(self, signal: Array) -> Array:
        return whiten(signal, self.whitener)

    def cost(self, residual: Array) -> float:
        """The deviance of another residual under this noise."""
        smooth = self.repaired(residual)
        errors = self.whiten(zero_filled(smooth)) + zero_filled(residual - smooth)
        return self._deviance(power(errors) / self.variances, ~np.isnan(residual))

    def inliers(self) -> Array:
        """Marks the known rows whose whitened error is within `OUTLIER_DEVIATIONS`."""
        return np.asarray(self.known & (self.squared_scores < OUTLIER_DEVIATIONS**2))

    def outliers(self, residual: Array) -> Array:
        """Marks the samples that neither side predicts."""
        filled = interpolated(residual, np.flatnonzero(np.isnan(residual)), self.whitener)
        marks = _outliers(filled, self.whiten(filled), self.whitener, self.variances)
        return np.asarray(marks & ~np.isnan(residual))

    def repaired(self, residual: Array) -> Array:
        """The residual with its outliers and missing samples replaced by predictions."""
        gaps = np.flatnonzero(self.outliers(residual) | np.isnan(residual))
        return interpolated(residual, gaps, self.whitener)

    def _mean(self, values: Array) -> float:
        return float(values @ self.known) / (int(np.count_nonzero(self.known)) or 1)

    def _squares(self, sizes: Array, known: Array) -> float:
        """The sum of the sizes. Errors below the least noise count as that."""
        at_floor = known & (self.variances <= self.least_variance)
        inside = at_floor & (sizes < OUTLIER_DEVIATIONS**2)
        return float(sizes @ (known & ~inside) + max(sizes @ inside, np.count_nonzero(inside)))

    def _deviance(self, sizes: Array, among: Array | bool = True) -> float:
        """The Gaussian deviance, in which an outlier adds only the logarithm of its size."""
        limit, known = OUTLIER_DEVIATIONS**2, self.known & among
        beyond = sizes[known & (sizes > limit)]
        gaussian = np.log(self.variances) @ known + self._squares(np.minimum(sizes, limit), known)
        return float(gaussian + np.log(beyond / limit).sum())


def _outliers(noise: Array, forward: Array, whitener: Array, variances: Array) -> Array:
    """Marks the samples that neither forward nor backward prediction explains."""
    limits, order = OUTLIER_DEVIATIONS**2 * variances, len(whitener) - 1
    marks: Array = power(forward) > limits
    if order:
        marks[:order] = True
        rows = np.flatnonzero(marks[:-order])
        marks[rows] = (
            power(noise[rows[:, None] + np.arange(order + 1)] @ whitener.conj()) > limits[rows]
        )
    return marks


def _levels(errors: Array, known: Array, least: float) -> tuple[Array, float]:
    """The variance at each row, and the usual one, which a block keeps unless its own is better."""
    blocks = -(-len(errors) // BLOCK)
    squares = np.empty((blocks, BLOCK))
    missing = np.append(np.flatnonzero(~known), np.arange(len(errors), squares.size))
    squares.ravel()[: len(errors)] = power(errors)
    squares.ravel()[missing] = np.inf
    squares.sort()
    counts = BLOCK - np.bincount(missing // BLOCK, minlength=blocks)
    robust = MEDIAN_TO_DEVIATION**2 * squares[np.arange(blocks), counts // 2]
    robust[counts < BLOCK // 8] = usual = median(robust[counts > 0])
    # Outliers can be the most of one block by chance, but seldom of its neighbours too.
    edged = np.concatenate([[usual], robust, [usual]])
    robust = np.minimum(robust, np.maximum(edged[:-2], edged[2:]) * 4)
    limits = OUTLIER_DEVIATIONS**2 * np.maximum(robust, least)
    is_outlier = squares > limits[:, None]
    squares[is_outlier] = 0
    counts = BLOCK - is_outlier.view(np.uint8).sum(1, np.uint8).astype(int)
    own = np.maximum(squares @ np.ones(BLOCK) / np.maximum(counts, 1), least)
    usual = max(median(own[counts > 0]), least)
    for _ in range(2):
        is_usual = counts * (own / usual - 1 - np.log(own / usual)) < _LEVEL_PENALTY
        usual = max(float(own @ (counts * is_usual) / max(counts @ is_usual, 1)), least)
    return np.repeat(np.where(is_usual, usual, own), BLOCK)[: len(errors)], usual
