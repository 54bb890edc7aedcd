"""Block recursive least squares for a long filter, at the cost of a few convolutions a block.

The past rows are summarised by X^H M X as a spectrum, and by X^H M e at the present taps.
M weighs the errors by time and frequency, as in the whole fit.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from gmcc_cli.align import derivative
from gmcc_cli.core import Settings
from gmcc_cli.fit.fir.hyperparameters import least_variances, mackay_variance
from gmcc_cli.fit.fir.running_block import Block, group_means
from gmcc_cli.fit.fir.solver import conjugate_gradients
from gmcc_cli.lti import Response, fast_size
from gmcc_cli.noise import FRAME, LEAST_ROWS
from gmcc_cli.signals import Array, power, spectrum, waveform

Product = Callable[[Array], Array]

_ROWS_A_TAP = 3
_EARLIER_TAPS, _LATER_TAPS = 64, 1024
"""Taps added at each end, for lags that only more rows show. A long filter may double."""
_MOST_GROWTH = 8
"""A short filter grows by at most this many times its length."""
_GROUP = 64
"""The number of neighbouring taps that share a variance in the prior."""
_MOST_UNDERSTATED = 1.7
"""Exact products are used where the spectrum understates the information by more than this."""
_MINOR_SHARE = 0.25
"""A block with less than this share of all the information needs no exact products."""
_CHANCE = 50.0
"""A fall in the deviance that noise does not reach with a few degrees of freedom."""
_CHANGE_RATIO = 2.0
"""Errors that hold this many times as much of the input as expected mean a new system."""
_MOST_SHIFT = 0.25
"""The largest shift, in samples or radians, that the slope of the output can measure."""
_FAINT_BAND = 1e-4
"""A band with less than this share of the mean information keeps its present taps."""


class RunningFit:
    """A long filter that is updated block by block.

    `x` is always the input on the desired's clock: (rows + taps - 1, inputs) for `d`'s rows.
    """

    def __init__(self, response: Response, rows: int, settings: Settings) -> None:
        """`rows` is the usual length of a block. Whatever `settings` fix is not changed."""
        before = after = 0
        if settings.taps is None:
            taps, most = response.taps, _MOST_GROWTH * response.taps
            before = min(_EARLIER_TAPS, most) * (settings.delay is None)
            after = min(max(taps, min(_LATER_TAPS, most)), rows // _ROWS_A_TAP - taps)
        weights = np.pad(response.weights, ((0, 0), (before, after)))
        self.response = replace(response, weights=weights, delay=response.delay - before)
        self._may_drift = settings.drift_ppm is None
        self._size = fast_size(max(1.5 * self.response.taps, FRAME))
        self._information: Array | None = None
        self._gradient = np.zeros_like(weights)
        self._variances = group_means(power(weights), _GROUP)

    @staticmethod
    def suits(response: Response, rows: int) -> bool:
        """Whether blocks of so many rows are long enough for such a filter."""
        return rows >= max(LEAST_ROWS, _ROWS_A_TAP * response.taps)

    def learn(self, x: Array, d: Array, middle: float) -> bool:
        """Updates the filter with these rows. False if it no longer fits them.

        `middle` is how long the drift and the carrier have had to act by then. The first rows
        given are those to which the response was fitted.
        """
        if np.count_nonzero(~np.isnan(d)) < FRAME or not x.any():
            return True
        block, past = Block(x, d, self.response, self._size), self._information
        if block.is_misfit:
            return False
        if past is not None and (
            not self._correct_rates(block, middle) or self._has_changed(block, past)
        ):
            return False
        self._information = block.information if past is None else past + block.information
        self._gradient = self._gradient + block.gradient

        floored = _floored(self._information)
        is_minor = _mean_trace(block.information) < _MINOR_SHARE * _mean_trace(floored)
        if is_minor or _understatement(block, self._own_step(block)) < _MOST_UNDERSTATED:
            self._update(floored, partial(self._times, floored))
        else:
            earlier = floored - block.information
            self._update(floored, lambda taps: self._times(earlier, taps) + block.times(taps))
        return True

    def _correct_rates(self, block: Block, middle: float) -> bool:
        """Corrects the drift and the carrier by what these rows show. False if that is too much."""
        response, late, turn = self.response, 0.0, 0.0
        if self._may_drift:
            slope = -np.array([derivative(taps, slice(0, len(taps))) for taps in response.weights])
            late = self._shift(block, slope, has_begun=bool(response.drift_ppm))
        if np.iscomplexobj(response.weights):
            turn = self._shift(block, 1j * response.weights, has_begun=bool(response.carrier))
        drift_ppm = response.drift_ppm + 1e6 * late / middle
        carrier = response.carrier + turn / (2 * np.pi * middle)
        self.response = replace(response, drift_ppm=drift_ppm, carrier=carrier)
        return max(abs(late), abs(turn)) < _MOST_SHIFT

    def _shift(self, block: Block, slope: Array, *, has_begun: bool) -> float:
        """The step along `slope` that these rows call for. It is removed from their gradient."""
        product = self._times(block.information, slope)
        curvature = float(np.vdot(slope, product).real) or 1.0
        shift = float(np.vdot(slope, block.gradient).real) / curvature
        # Drift is first corrected once it adds as much error as the taps' own uncertainty.
        if not has_begun and shift**2 * curvature < slope.size / 4 + _CHANCE:
            return 0.0
        block.gradient -= shift * product
        return shift

    def _has_changed(self, block: Block, past: Array) -> bool:
        """Whether the rows explain far more than their noise and the filter's own error would."""
        own, past = _thinned(block.information), _thinned(past)
        both = (np.linalg.inv(_floored(own)) + np.linalg.inv(_floored(past))) @ own
        limit = _CHANGE_RATIO * (_mean_trace(both) * self.response.taps + _CHANCE)
        step = self._own_step(block)
        explained = float(np.vdot(block.gradient, step).real)
        return explained > limit and explained > limit * _understatement(block, step)

    def _own_step(self, block: Block) -> Array:
        """The step in the taps that these rows alone call for."""
        return self._solved(_floored(block.information), block.gradient)

    def _update(self, information: Array, times: Product) -> None:
        """MacKay's update of the prior, and then the most probable taps under it."""
        weights, density = self.response.weights, np.einsum("fii->if", information).real
        precision = density.mean(1, keepdims=True)
        ratios = self._variances[:, :, None] * _thinned(density.T).T[:, None]
        shares = (ratios / (1 + ratios)).mean(2)
        least = least_variances(group_means(power(self._gradient), _GROUP), precision)
        self._variances = np.maximum(
            mackay_variance(group_means(power(weights), _GROUP), shares), least
        )
        prior = np.repeat(1 / self._variances, _GROUP, 1)[:, : weights.shape[1]]
        step = self._solved(information, self._gradient - prior * weights, prior, times)
        self._gradient = self._gradient - times(step)
        self.response = replace(self.response, weights=weights + step)

    def _solved(
        self,
        information: Array,
        gradient: Array,
        prior: Array | float = 0.0,
        times: Product | None = None,
    ) -> Array:
        """The step by conjugate gradients, preconditioned as if each tap were free or held."""
        precision = np.einsum("fii->i", information).real[:, None] / len(information)
        degrees_of_freedom, inverse = precision / (precision + prior), np.linalg.inv(information)
        times = times or partial(self._times, information)

        def precondition(taps: Array) -> Array:
            held = (1 - degrees_of_freedom) * taps / (precision + prior)
            return np.asarray(
                degrees_of_freedom * self._times(inverse, degrees_of_freedom * taps) + held
            )

        return conjugate_gradients(
            lambda taps: times(taps) + prior * taps,
            precondition,
            gradient,
            0.003 * gradient.size,
        )[0]

    def _times(self, matrices: Array, weights: Array) -> Array:
        bins = np.einsum("fij,jf->if", matrices, spectrum(weights, self._size, 1))
        return waveform(bins, self._size, 1)[:, : weights.shape[1]]


def _understatement(block: Block, step: Array) -> float:
    """The block's exact information along its own step, over the spectrum's approximation."""
    approximate = float(np.vdot(block.gradient, step).real) or np.inf
    return float(np.vdot(step, block.times(step)).real) / approximate


def _mean_trace(matrices: Array) -> float:
    return float(np.einsum("fii->f", matrices).real.mean())


def _thinned(by_bin: Array) -> Array:
    """Evenly spaced bins, enough for a mean."""
    return by_bin[:: len(by_bin) // (FRAME // 2)]


def _floored(information: Array) -> Array:
    floor = _FAINT_BAND * np.einsum("fii->i", information).real / len(information)
    return np.asarray(information + np.diag(floor + 1e-9 * floor.max() + 1e-100))
