"""`--invert`: recovers a system's input from its output, by Wiener deconvolution."""

from dataclasses import replace

import numpy as np

from gmcc_cli.cleaning.finishing.input_spectrum import input_spectrum
from gmcc_cli.cleaning.finishing.steps import Reach, WindowedStep
from gmcc_cli.lti import Response, deconvolved, equaliser, rotation
from gmcc_cli.noise import fit_whitener, interpolated
from gmcc_cli.signals import Array, bridge, long_runs, power

_LEAST_ROWS = 8
_LEAST_AHEAD = 64
_HISTORY_HOPS, _MOST_HISTORY = 8, 1 << 14
_LEAST_STEADY_GAIN = 0.01
"""The steady gain, over the RMS gain, below which the input's mean cannot be recovered."""


class Invert(WindowedStep):
    """A step that adds the recovered input as a column, and outputs the model's response to it."""

    extra_columns = 1

    def __init__(self, response: Response, hop: int) -> None:
        ringing = max(equaliser(response).latency, _LEAST_AHEAD)
        history = max(min(_HISTORY_HOPS * hop, _MOST_HISTORY), 4 * response.taps, ringing)
        lag = response.peak_lag
        super().__init__(Reach(history + max(-lag, 0), max(hop, ringing), ringing + max(lag, 0)))
        self._response = response

    def _run(self, output: Array, d: Array, hop: slice, first_row: int) -> list[Array]:
        """The model's output and the recovered input. `output` comes in holding the outliers."""
        response, missing = self._response, np.isnan(d)
        turns = rotation(response.carrier, first_row, first_row + len(d))
        turns = turns if response.carrier else turns.real
        x, output, band = _recovered((d - output - response.offset) / turns, output != 0, response)
        if band:
            low, high = self.findings.band or band
            self.findings.band = min(low, band[0]), max(high, band[1])

        # Row n of the input shows at row n + lag.
        shown = np.clip(np.arange(hop.start, hop.stop) + response.peak_lag, 0, len(x) - 1)
        x = np.where(missing[hop] | long_runs(missing)[shown], np.nan, x[hop])
        return [(output * turns + response.offset)[hop], x]


def _recovered(
    d: Array, is_outlier: Array, response: Response
) -> tuple[Array, Array, tuple[float, float] | None]:
    """The input and output from `deconvolved`, allowing a mean and gaps, and the band recovered."""
    response = replace(response, weights=response.weights.astype(d.dtype))
    known, steady_gain = ~np.isnan(d), response.weights.sum()
    mean = d[known].mean() if known.any() else 0
    passes_mean = power(steady_gain) > _LEAST_STEADY_GAIN**2 * power(response.weights).sum()
    level = mean / steady_gain if passes_mean else 0
    unit = d[known].std() if np.count_nonzero(known) >= _LEAST_ROWS else 0
    if not unit:
        return np.full_like(d, level), np.full_like(d, level * steady_gain), None
    d = bridge((d - mean) / unit, ~known)
    if not known.all():
        d = interpolated(d, np.flatnonzero(~known), fit_whitener(d, 1.0 * known, 0))
    fitted = input_spectrum(d, response)
    x, output = deconvolved(d, is_outlier | ~known, response, fitted.at)
    return level + unit * x, level * steady_gain + unit * output, fitted.band
