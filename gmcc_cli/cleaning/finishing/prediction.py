"""`--predict`: the adaptive line enhancer, with outliers kept out of target and regressors."""

import numpy as np

from gmcc_cli.cleaning.finishing.enhancer import BLOCK, Combination, Delayed, block_losses
from gmcc_cli.cleaning.finishing.steps import Reach, WindowedStep
from gmcc_cli.core import AdaptiveFilter, Settings, adaptive_filter
from gmcc_cli.lti import FALLBACK_TAPS
from gmcc_cli.noise import fit_whitener
from gmcc_cli.signals import Array, bridge, centre, deviation, moving_sum, spans, zero_filled

_MOST_BACKWARD_ROWS = 1 << 17
_BACKWARD_PENALTY = 0.01
"""Added to each block's log loss, so that the backward pass is used only where clearly better."""
_LONGEST_FILL = 32
"""The most rows predicted into a gap. A short predictor decays by then, or else diverges."""


class Predict(WindowedStep):
    """Removes the part of each sample that those at least `lag` rows earlier predict.

    A filter needs some rows to converge. In a whole recording, those rows are predicted instead
    by a second filter that runs backward in time. A named algorithm runs as it is, forward only.
    """

    def __init__(self, lag: int, settings: Settings, reach: Reach, *, is_whole: bool) -> None:
        super().__init__(reach)
        self._lag, self._settings, self._is_whole = lag, settings, is_whole
        self._level: complex = 0.0
        self._whitener = np.ones(1)

    def _run(self, output: Array, d: Array, hop: slice, first_row: int) -> list[Array]:
        """The prediction. `output` comes in holding the outliers."""
        is_first, settings = first_row + hop.start == 0, self._settings
        d = np.where(output != 0, np.nan, d)
        if is_first and not settings.is_adaptive:
            self._level = _offset(d[hop])
        d -= self._level
        # Later hops fill their outliers with the last one's whitener, which has not seen them.
        last, self._whitener = self._whitener, _whitener(d)
        x = _filled(d, self._whitener if is_first else last)[hop]
        if is_first:
            self._forward = _Predictor(self._lag, settings, d.dtype)
            for _ in range((settings.passes or 1) - 1):
                self._forward.process(x, d[hop])
                self._forward.rewind()
        output = self._forward.process(x, d[hop])
        if is_first and self._is_whole and not settings.is_adaptive:
            self._predict_start_backward(output[:_MOST_BACKWARD_ROWS], d[hop][:_MOST_BACKWARD_ROWS])
        return [output + self._level]

    def _predict_start_backward(self, output: Array, d: Array) -> None:
        """Replaces the first rows of `output`, up to where the forward filter has caught up."""
        x = _filled(d[::-1], self._whitener.conj())
        backward = _Predictor(self._lag, self._settings, d.dtype).process(x, d[::-1].copy())[::-1]
        losses = np.log(block_losses(d[:, None] - np.column_stack([output, backward])) + 1e-300)
        gains = (losses[:, 0] - losses[:, 1] - _BACKWARD_PENALTY)[: len(losses) // 2]
        rows = BLOCK * int(np.argmax(np.cumsum(np.append(0, gains))))
        output[:rows] = backward[:rows]


class _Predictor:
    """The delay line, followed by a named algorithm or else by the combination."""

    def __init__(self, lag: int, settings: Settings, dtype: np.dtype) -> None:
        self._lag, self._dtype, self._delay = lag, dtype, Delayed(lag, dtype)
        self._filter: AdaptiveFilter | Combination
        if settings.is_adaptive:
            self._filter = adaptive_filter(settings, settings.taps or FALLBACK_TAPS, 1, dtype)
        else:
            self._filter = Combination(settings, lag, dtype)

    def process(self, x: Array, d: Array) -> Array:
        past = self._delay.process(x)[:, None]
        return np.concatenate([self._filter.process(past[span], d[span]) for span in spans(len(d))])

    def rewind(self) -> None:
        """Keeps a named algorithm's weights for another pass, and clears its history."""
        self._delay = Delayed(self._lag, self._dtype)
        if isinstance(self._filter, AdaptiveFilter):
            self._filter.rest()


def _offset(d: Array) -> complex:
    """The median, if it is large enough to slow the learning of everything else."""
    middle = centre(d)
    return middle if abs(middle) > deviation(d - middle) / 2 else 0.0


def _whitener(d: Array) -> Array:
    """A whitener fitted with the gaps interpolated linearly and given no weight."""
    missing = np.isnan(d)
    return fit_whitener(bridge(d, missing), 1.0 * ~missing, 0)


def _filled(d: Array, whitener: Array) -> Array:
    """`d` with each NaN predicted from earlier rows. Interpolation would look ahead."""
    order, missing = len(whitener) - 1, np.isnan(d)
    x, predictor = np.pad(zero_filled(d), (order, 0)), -whitener[:0:-1]
    is_near = moving_sum(~missing, _LONGEST_FILL, 0) > 0
    for row in np.flatnonzero(missing & is_near):
        x[row + order] = predictor @ x[row : row + order]
    return x[order:]
