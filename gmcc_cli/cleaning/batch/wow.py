"""Undoes a delay that varies by more than a sample, as the wow of a tape does."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gmcc_cli.lti import Response, interpolate
from gmcc_cli.signals import (
    OVERLAP,
    Array,
    moving_sum,
    padded_slice,
    power,
    stft,
    waveform,
    zero_filled,
)

_FRAME = 512
_MEDIAN_FRAMES, _NEWTON_STEPS = 9, 4
_LEAST_SAVING = 0.3
"""The log variance that the varying delay must save over a fixed one."""


def time_warped(x: Array, d: Array, response: Response) -> Array | None:
    """`x` resampled so that its delay to `d` is constant, or None if that gains little."""
    if np.iscomplexobj(d) or len(d) < _MEDIAN_FRAMES * _FRAME:
        return None
    lag, strongest = response.peak_lag, np.argmax(power(response.weights).sum(1) * x.var(0))
    pair = zero_filled(np.diff([d, padded_slice(x[:, strongest], -lag, len(d) - lag)]))
    delays = _frame_delays(*(stft(each / np.abs(each).max(), _FRAME) for each in pair))
    if delays is None:
        return None
    centres = (np.arange(len(delays)) + 1 - OVERLAP / 2) * (_FRAME // OVERLAP)
    rows = np.arange(len(x))
    return interpolate(x, np.maximum.accumulate(rows - np.interp(rows + lag, centres, delays)))


def _frame_delays(d: Array, x: Array) -> Array | None:
    """The delay t of each frame in the model D = G(w) X exp(-j w t), if that fits clearly better.

    It starts from the peak of each frame's cross-correlation, and takes Gauss-Newton steps.
    """
    omega, floor = np.linspace(0, np.pi, d.shape[1]), 1e-9 * power(d).mean()

    def fitted(delays: Array, variances: Array) -> tuple[Array, Array]:
        """The model with the best G, and the local variance of its residual."""
        model = x * np.exp(-1j * omega * delays[:, None])
        model *= (d * model.conj() / variances).sum(0) / (power(x) / variances + 1e-9).sum(0)
        return model, moving_sum(power(d - model), 1, 1) + floor

    correlations = np.abs(waveform(moving_sum(np.sign(d * x.conj()), 2, 2), _FRAME, 1))
    peaks = (np.argmax(correlations, 1) + _FRAME // 2) % _FRAME - _FRAME // 2
    nearby = sliding_window_view(np.pad(peaks, _MEDIAN_FRAMES // 2, "edge"), _MEDIAN_FRAMES)
    delays = np.sort(nearby)[:, 2:-2].mean(1)
    variances = moving_sum(power(d).astype(float), 1, 1) + floor
    fixed = fitted(0 * delays, variances)[1]
    for _ in range(_NEWTON_STEPS):
        model, variances = fitted(delays, variances)
        slope = moving_sum(((model * d.conj()).imag / variances) @ omega, 1, 1)
        curvature = moving_sum((power(model) / variances) @ omega**2, 1, 1)
        delays += slope / (curvature + 0.01 * curvature.mean())
    return delays if np.log(fixed / variances).mean() > _LEAST_SAVING else None
