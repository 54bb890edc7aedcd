"""A fixed filter between inputs and one desired signal."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gmcc_cli.core.arrays import Array


class Window(NamedTuple):
    """The lags that a filter covers: `taps` of them, from `delay` on."""

    delay: int
    taps: int

    @property
    def stop(self) -> int:
        return self.delay + self.taps


@dataclass(frozen=True, eq=False)
class Response:
    """d[n] = offset + sum over inputs i and taps k of weights[i, k] * x[n - delay - k, i].

    `weights` is (inputs, taps), in `scipy.signal.lfilter` order and never conjugated. With drift,
    x is first read at the times n * (1 - drift_ppm / 1e6), so that the delay grows along the file.
    """

    weights: Array
    delay: int = 0
    drift_ppm: float = 0.0
    offset: complex = 0.0

    @property
    def taps(self) -> int:
        return int(self.weights.shape[1])

    @property
    def lags(self) -> Array:
        """The lag of each tap, in samples."""
        return np.arange(self.delay, self.delay + self.taps)
