"""A fixed filter between inputs and one desired signal."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gmcc_cli.core.arrays import Array, padded_slice, spans
from gmcc_cli.core.signals import as_inputs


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

    def __post_init__(self) -> None:
        object.__setattr__(self, "weights", np.atleast_2d(self.weights))

    @property
    def taps(self) -> int:
        return int(self.weights.shape[1])

    @property
    def lags(self) -> Array:
        """The lag of each tap, in samples."""
        return np.arange(self.delay, self.delay + self.taps)

    @property
    def peak_lag(self) -> int:
        """The lag of the strongest tap."""
        return self.delay + int(np.argmax(np.abs(self.weights).max(0)))

    def apply(self, x: ArrayLike, rows: int | None = None) -> Array:
        """The output for `x`, which is (rows,) or (rows, inputs); by default as long as `x`."""
        from gmcc_cli.core.stream.engine import Stream

        inputs, stream = as_inputs(x), Stream(model=self)
        rows = len(inputs) if rows is None else rows
        blocks = (padded_slice(inputs, span.start, span.stop) for span in spans(rows))
        outputs = [stream.process(block, np.zeros(len(block))) for block in blocks]
        return np.concatenate([*outputs, stream.finish(inputs[rows:])])
