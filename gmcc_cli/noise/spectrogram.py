"""A noise model with a variance for each time-frequency cell, as speech needs."""

from dataclasses import dataclass

import numpy as np

from gmcc_cli.signals import Array, framed, inverse_stft, power, stft, taper

FRAME = 1024
"""Long enough to resolve a voice's harmonics at 16 kHz, and shorter than a syllable."""
LEAST_ROWS = 8 * FRAME
OVERCONFIDENCE = 2.0
"""Weights estimated from the residual itself overstate the information by about this factor."""
_QUIET_SHARE = 0.2
"""This quantile of the cells at each frequency is added to them all, as a floor."""
_PENALTY_A_ROW = 0.25
"""Twice the deviance that cells gain on stationary Gaussian noise by overfitting."""


@dataclass(frozen=True, eq=False)
class Cells:
    """The inverse of the noise's power in each frame and frequency bin."""

    precisions: Array
    deviance: float

    @classmethod
    def of(cls, errors: Array, known: Array, least_variance: float) -> "Cells":
        powers = power(frame_spectra(errors, FRAME))
        shares = framed(known.astype(np.float32), FRAME, 2) @ taper(FRAME, 2) ** 2 * (2 / FRAME)
        is_full = shares > 0.05
        powers *= (2 / FRAME / np.maximum(shares, 0.05))[:, None]
        edged = np.pad(powers, ((0, 0), (1, 1)), "reflect")
        variances = (edged[:, :-2] + edged[:, 2:] + powers) / 3
        if is_full.any():
            rank = int(_QUIET_SHARE * np.count_nonzero(is_full))
            quiet = np.partition(variances[is_full].T, rank)[:, rank]
            variances += np.convolve(np.pad(quiet, 4, "reflect"), np.full(9, 1 / 9), "valid")
        np.maximum(variances, max(least_variance, 1e-30), out=variances)
        costs = (np.log(variances) + powers / variances).mean(1, dtype=float) + _PENALTY_A_ROW
        return cls(1 / variances, float(costs @ shares) * FRAME / 2)

    def weigh(self, values: Array) -> Array:
        """The values with each cell divided by the noise's power there."""
        bins = frame_spectra(values, FRAME)
        bins *= self.precisions
        return inverse_stft(bins, FRAME, len(values), 2)


def frame_spectra(values: Array, size: int) -> Array:
    """(frames, bins) of frames that overlap by half, so that every sample counts once."""
    return stft(values, size, 2)
