"""An FIR filter of thousands of taps, solved iteratively with FFTs.

The taps have independent Gaussian priors, whose variances are shared among neighbouring lags.
"""

from dataclasses import dataclass, replace

import numpy as np

from gmcc_cli.fit.data import Record
from gmcc_cli.fit.fir.hyperparameters import least_variances, mackay_variance
from gmcc_cli.fit.fir.information import Information
from gmcc_cli.fit.fir.lags import best_window, margins
from gmcc_cli.fit.fir.prior import HYPERPARAMETER_PENALTY
from gmcc_cli.fit.fir.solver import conjugate_gradients
from gmcc_cli.fit.structure import delay_penalty
from gmcc_cli.fit.weighting import Weighting
from gmcc_cli.lti import Uncertainty, Window, convolved
from gmcc_cli.signals import Array, power

_GROWTH = 1.3
"""Each group of lags that shares a variance is this much further from the peak than the last."""
_LEAST_GROUP = 8
_TOLERANCE = 0.01
"""The solver's tolerance, as a share of the taps' squared statistical error."""
_MOST_ERROR = 30.0
"""The most deviance that the solver may leave. A misfit that passes for loud noise adds little."""
_CONVERGED = 0.25
"""The share of the statistical error beyond which a solution is reported as not converged."""


@dataclass(frozen=True, eq=False)
class LongFir:
    """The taps at one window of lags, with their prior and their output on a record."""

    record: Record
    window: Window
    moves_lags: bool
    weights: Array
    variances: Array
    """The prior variances, shaped like the weights."""
    output: Array
    initial_input: Array
    offset: complex = 0.0
    """The output for inputs at their level."""
    complexity: float = 0.0
    improvement: float = 0.0
    degrees_of_freedom: float = 0.0
    information: Information | None = None
    has_converged: bool = True
    """Whether the last solve came well within the taps' statistical error of its solution."""

    @classmethod
    def at(cls, record: Record, window: Window, moves_lags: bool = True) -> "LongFir":
        """A filter of zeros, from which to start."""
        weights = np.zeros((record.x.shape[1], window.taps), record.x.dtype)
        silence = np.zeros(record.length, weights.dtype)
        return cls(record, window, moves_lags, weights, weights.real, silence, 0 * record.zero)

    @property
    def peak_lag(self) -> int:
        return self.window.delay + int(np.abs(self.weights).sum(0).argmax())

    def on(self, record: Record) -> "LongFir":
        output = convolved(record.inputs(self.window), self.weights) + self.offset
        tails = self._tails(record)
        output[: len(tails)] += tails @ self.initial_input
        return replace(self, record=record, output=output)

    def updated(self, weighting: Weighting) -> "LongFir":
        """Selects the lags, solves for the taps, then fits the offset and the initial input."""
        record, filter = self.record, self
        if self.moves_lags and self.weights.any():
            wide = Information.of(
                record, weighting, margins(self.window, record), self.degrees_of_freedom
            )
            filter = self.over(
                best_window(
                    replace(wide, centre=Window(self.peak_lag, 1)), self.window, self.weights
                )
            )
        information = Information.of(
            record, weighting.about(filter.output), filter.window, self.degrees_of_freedom
        )
        filter = replace(
            filter.solved(information), offset=0, initial_input=0 * self.initial_input
        ).on(record)

        left, tails = weighting.desired - filter.output, filter._tails(record)
        offset = (left @ weighting.weights / (weighting.weights.sum() or 1)).item()
        initial_input = np.linalg.lstsq(tails, left[: len(tails)] - offset)[0]
        filter.output[: len(tails)] += tails @ initial_input
        return replace(
            filter, output=filter.output + offset, offset=offset, initial_input=initial_input
        )

    def over(self, window: Window) -> "LongFir":
        """Cut off, or padded with zeros, to other lags."""
        if window == self.window:
            return self
        weights, variances = (self.window.carry(v, window) for v in (self.weights, self.variances))
        return replace(self, window=window, weights=weights, variances=variances).on(self.record)

    def solved(self, information: Information) -> "LongFir":
        """The most probable taps, and MacKay's update of their prior. The output is left stale."""
        gradient, precision = information.gradient, information.density.mean(1, keepdims=True)
        groups = _Groups(np.abs(self.weights + gradient / precision).sum(0))
        density = information.density_at(groups.middles)
        least = least_variances(groups.mean(power(gradient)), density.mean(2))
        variances = np.maximum(groups.mean(self.variances), least)
        ratios = variances[:, :, None] * density
        shares, occam = (ratios / (1 + ratios)).mean(2), np.log1p(ratios).mean(2)
        degrees_of_freedom, prior = float((shares @ groups.sizes).sum()), groups.spread(variances)

        step, excess = conjugate_gradients(
            lambda taps: information.times(taps) + taps / prior,
            information.preconditioner(prior),
            gradient - self.weights / prior,
            _TOLERANCE * degrees_of_freedom,
            most_error=_MOST_ERROR,
        )
        weights = self.weights + step
        penalty = (occam @ groups.sizes).sum() + delay_penalty(self.window.delay)
        penalty += HYPERPARAMETER_PENALTY * variances.size
        shrinkage = (power(weights) / prior).sum()
        explained = np.vdot(weights, information.times(weights)).real + shrinkage
        return replace(
            self,
            weights=weights,
            variances=groups.spread(mackay_variance(groups.mean(power(weights)), shares)),
            complexity=float(penalty + shrinkage),
            improvement=float(explained - penalty),
            degrees_of_freedom=degrees_of_freedom,
            has_converged=excess < _CONVERGED * (degrees_of_freedom + 1),
            information=information.summary(),
        )

    def uncertainty(self) -> Uncertainty:
        assert self.information is not None
        groups = _Groups(np.abs(self.weights).sum(0))
        variances = groups.mean(self.variances)[:, :, None]
        posterior = variances / (1 + variances * self.information.density_at(groups.middles))
        by_frequency = (posterior * groups.sizes[:, None]).sum(1)
        return Uncertainty(groups.spread(posterior.mean(2)), by_frequency, self.information.size)

    def _tails(self, record: Record) -> Array:
        """(rows, inputs): the output due to an input that was 1 before its first row."""
        rows = np.arange(record.rows.start, min(record.rows.stop, self.window.stop))
        first_unseen = np.clip(rows + 1 - self.window.delay, 0, self.window.taps)
        sums = np.cumsum(np.pad(self.weights, ((0, 0), (0, 1)))[:, ::-1], 1)[:, ::-1]
        return np.asarray(sums[:, first_unseen].T * (record.x_level != 0))


class _Groups:
    """Runs of lags that lengthen with their distance from the strongest."""

    def __init__(self, sizes: Array) -> None:
        peak, reach = int(np.argmax(sizes)), np.log(len(sizes)) / np.log(_GROWTH)
        distances = np.cumsum(_LEAST_GROUP * _GROWTH ** np.arange(reach)).astype(int)
        starts = np.concatenate([peak - distances[::-1], [peak], peak + distances])
        self._starts = np.append(0, starts[(starts > 0) & (starts < len(sizes) - _LEAST_GROUP)])
        self.sizes = np.diff(self._starts, append=len(sizes))
        self.middles = self._starts + self.sizes // 2

    def mean(self, values: Array) -> Array:
        return np.asarray(np.add.reduceat(values, self._starts, 1) / self.sizes)

    def spread(self, values: Array) -> Array:
        return np.repeat(values, self.sizes, 1)
