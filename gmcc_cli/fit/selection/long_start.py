"""Fits the long FIR candidate, freeing the noise model in stages.

A noise model that is free too early absorbs the part of the response that is still to be found. So
the first round takes the noise as white and steady, the next ones let its level vary in time, and
only the last ones let its spectrum vary too.
"""

from dataclasses import replace

import numpy as np

from gmcc_cli.fit.data import Record
from gmcc_cli.fit.fir.filter import LongFir
from gmcc_cli.fit.irls import Fit, refine, residual_noise
from gmcc_cli.fit.selection.starts import lead_in, white_weighting
from gmcc_cli.fit.weighting import Weighting
from gmcc_cli.lti import Window
from gmcc_cli.noise import FRAME, Noise
from gmcc_cli.signals import (
    Array,
    clipped,
    deviation,
    median,
    moving_sum,
    power,
    scattered,
    zero_filled,
)

_MOST_ROUNDS = 10
_LEAST_FALL = 1.6
"""The factor by which a round must lower the noise's level to be worth another."""
_FLOOR_STEP = 10.0
_WANDERING = 0.99
"""Noise whose neighbouring samples correlate more than this is whitened from the start."""
_FAR_WORSE = 0.25
"""The deviance on each row, 1 dB, by which a fit may trail the null model and still go on."""
_SOFT_LIMIT = 3.0
"""An error of more deviations has the weight 1 / e^2, so that samples which agree can return."""


def fit_fir(record: Record) -> Fit:
    """The long FIR, fitted with a falling floor under the noise's level (graduated non-convexity).

    The floor keeps the misfit that one loud burst causes from being modelled as noise.
    """
    taps = max(record.measured // 32, 256)
    filter = LongFir.at(record, Window(lead_in(record.lag, min(taps // 8, 256)), taps))
    response_rows = _impulse_response_rows(record)
    weighting = white_weighting(record).including(response_rows)
    level = np.inf
    for done in range(_MOST_ROUNDS):
        filter = filter.updated(weighting)
        residual = record.desired - filter.output
        noise = Noise.with_whitener(residual, _whitener(residual, weighting), record.floor**2)
        if record.is_step_test:  # The response to an impulse would pass for a loud stretch.
            noise = noise.steadied()
        last_level, level = level, np.exp(np.log(noise.variances).mean())
        floor = noise.variances.mean() / _FLOOR_STEP**done
        rows = scattered(record.length, 1024)
        typical = median(noise.variances[rows], power(filter.output[rows] - filter.offset))
        if level > last_level / _LEAST_FALL and floor < typical:
            break
        weighting = _soft_weighting(filter, noise, floor).including(response_rows)
    if (fit := Fit(filter, residual_noise(filter))).is_overfitted:
        return fit
    null = record.null_noise
    to_beat = null.criterion + record.step_test_penalty(null) + _FAR_WORSE * record.measured
    if (fit := refine(filter, fit.weighting, to_beat=to_beat)).criterion <= to_beat:
        return fit
    # From here the taps would only shrink, slowly. From zero they grow to the same size at once.
    start = LongFir.at(record, fit.filter.window)
    return refine(start, Weighting.of(null, start.output))


def _impulse_response_rows(record: Record) -> Array | bool:
    """Marks the rows to keep in an impulse test, where each tap shows in only one row."""
    if not record.is_step_test:
        return False
    sizes = Noise.with_whitener(record.desired, np.ones(1), record.floor**2).squared_scores
    return record.response_rows(record.lag) | (sizes < (2 * _SOFT_LIMIT) ** 2)


def _whitener(residual: Array, weighting: Weighting) -> Array:
    """A whitener for wandering noise alone, since a trend would pass for a long response."""
    values = zero_filled(residual) * np.sqrt(weighting.weights)
    values = clipped(values, 4 * deviation(values))
    pole = np.vdot(values[:-1], values[1:]) / (np.vdot(values, values).real or 1)
    return np.array([1, -pole]) if abs(pole) > _WANDERING else np.ones(1)


def _soft_weighting(filter: LongFir, noise: Noise, floor: float) -> Weighting:
    """Weights of at most 1 / e^2, under a level averaged over the preconditioner's frame."""
    record = filter.record
    reach = min(FRAME, record.length // 32)
    variances = moving_sum(noise.variances, reach, reach) / (2 * reach + 1)
    variances = np.maximum(variances, max(floor, noise.least_variance))
    noise = replace(noise, variances=variances, is_steady=True)
    weights = noise.known / np.maximum(variances, power(noise.errors) / _SOFT_LIMIT**2)
    count = float(weights @ variances)
    return Weighting(noise, filter.output, weights, noise.errors, count)
