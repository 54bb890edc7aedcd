"""Compares outputs by the likelihood of what they leave, and so with the noise whitened."""

import numpy as np

from gmcc_cli.fit.noise import Noise
from gmcc_cli.signals.arrays import Array
from gmcc_cli.signals.scale import centre, deviation

WORTH_A_ROW, _SIGNIFICANT = 0.01, 30.0
"""The deviance that a better output must save: 0.04 dB of the whitened noise, and beyond chance."""
_RESOLUTION = 1e-9
"""Of the fitted signal: what is left below this is rounding."""


def noise_in(residual: Array, output: Array) -> Noise:
    return Noise.of(residual - centre(residual), _RESOLUTION * deviation(output))


def is_gain(saved: float, noise: Noise) -> bool:
    return bool(saved > _SIGNIFICANT + WORTH_A_ROW * np.count_nonzero(noise.known))
