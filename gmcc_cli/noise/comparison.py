"""Compares outputs by the likelihood of what they leave, and so with the noise whitened."""

import numpy as np

from gmcc_cli.noise.model import Noise
from gmcc_cli.signals import Array, centre, deviation, quantum

LEAST_SAVING_PER_ROW = 0.01
"""The deviance that a better output must save on each row: 0.04 dB of the whitened noise."""
CHANCE = 30.0
"""More deviance than the best of the few outputs that are tried would save by chance."""
_RESOLUTION = 1e-9
"""A residual below this share of the fitted signal is rounding."""


def noise_left(d: Array, output: Array) -> Noise:
    """The noise in what this output leaves. The output with the lower `deviance` is the better."""
    residual = d - output
    floor = max(quantum(d[~np.isnan(d)]) / 3, _RESOLUTION * deviation(output))
    return Noise.of(residual - centre(residual), floor)


def is_significant(saved_deviance: float, noise: Noise) -> bool:
    return bool(saved_deviance > CHANCE + LEAST_SAVING_PER_ROW * np.count_nonzero(noise.known))
