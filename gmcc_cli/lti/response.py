"""A fixed filter between inputs and one desired signal."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gmcc_cli.core import FixedFilter
from gmcc_cli.lti.clock import resample, rotation
from gmcc_cli.signals import Array, DataError, as_inputs, padded_slice, spans, zero_filled


class Window(NamedTuple):
    """The lags that a filter covers: `taps` of them, from `delay` on."""

    delay: int
    taps: int

    @property
    def stop(self) -> int:
        return self.delay + self.taps

    def holds(self, other: "Window") -> bool:
        return self.delay <= other.delay and other.stop <= self.stop

    def carry(self, weights: Array, other: "Window") -> Array:
        """Weights (inputs, taps) at these lags, cut off or padded with zeros to the other's."""
        return padded_slice(weights.T, other.delay - self.delay, other.stop - self.delay).T


@dataclass(frozen=True, eq=False)
class Response:
    """d[n] = offset + sum over inputs i and taps k of weights[i, k] * x[n - delay - k, i].

    `weights` is (inputs, taps), in `scipy.signal.lfilter` order and never conjugated. With drift,
    x is first read at the times n * (1 - drift_ppm / 1e6), so that the delay grows along the file.
    With a `carrier` offset, in cycles a sample, the sum is multiplied by exp(2j pi carrier n).
    """

    weights: Array
    delay: int = 0
    drift_ppm: float = 0.0
    offset: complex = 0.0
    carrier: float = 0.0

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

    @np.errstate(all="ignore")
    def apply(self, x: ArrayLike, rows: int | None = None) -> Array:
        """The output for `x`, which is (rows,) or (rows, inputs); by default as long as `x`."""
        inputs = as_inputs(x)
        if inputs.shape[1] != len(self.weights):
            raise DataError(
                f"The filter takes {len(self.weights)} input(s), and x has {inputs.shape[1]}."
            )
        dtype = np.result_type(inputs, self.weights, self.offset, 1j if self.carrier else 1.0)
        inputs = zero_filled(inputs).astype(dtype, copy=False)
        fixed = FixedFilter(self.taps, len(self.weights), dtype)
        fixed.start_from(self.weights)

        def filtered(start: int, stop: int) -> Array:
            aligned = resample(inputs, self.drift_ppm, start - self.delay, stop - self.delay)
            return fixed.process(aligned, aligned[:, 0])

        filtered(1 - self.taps, 0)  # With a negative delay, the first row has a history.
        output = np.empty(len(inputs) if rows is None else rows, dtype)
        for span in spans(len(output)):
            output[span] = filtered(span.start, span.stop)
            if self.carrier:
                output[span] *= rotation(self.carrier, span.start, span.stop)
        return output + self.offset if self.offset else output
