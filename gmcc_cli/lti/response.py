"""A fixed filter between inputs and one desired signal."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gmcc_cli.core import FixedFilter
from gmcc_cli.lti.clock import resample, rotation
from gmcc_cli.lti.powers import Powers
from gmcc_cli.signals import Array, DataError, as_inputs, padded_slice, spans, zero_filled

_LEAST_COMPONENT = 1e-3
"""A weaker free response comes from where the taps were cut off, not from the system."""


class Window(NamedTuple):
    """The lags that a filter covers: `taps` of them, from `delay` on."""

    delay: int
    taps: int

    @property
    def stop(self) -> int:
        return self.delay + self.taps

    def holds(self, other: "Window") -> bool:
        return self.delay <= other.delay and other.stop <= self.stop

    def joined(self, other: "Window") -> "Window":
        """The shortest window that holds both."""
        first = min(self.delay, other.delay)
        return Window(first, max(self.stop, other.stop) - first)

    def carry(self, weights: Array, other: "Window") -> Array:
        """Weights (inputs, taps) at these lags, cut off or padded with zeros to the other's."""
        return padded_slice(weights.T, other.delay - self.delay, other.stop - self.delay).T


@dataclass(frozen=True, eq=False)
class Response:
    """d[n] = offset + sum over inputs i and taps k of weights[i, k] * x[n - delay - k, i].

    `weights` is (inputs, taps), in `scipy.signal.lfilter` order and never conjugated. With drift,
    x is first read at the times n * (1 - drift_ppm / 1e6), so that the delay grows along the file.
    With a `carrier` offset, in cycles a sample, the sum is multiplied by exp(2j pi carrier n).
    A nonlinear model adds `powers` of the inputs to the sum, each through taps at the same lags.
    """

    weights: Array
    delay: int = 0
    drift_ppm: float = 0.0
    offset: complex = 0.0
    carrier: float = 0.0
    powers: Powers | None = None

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
        if self.powers:
            return linearised(self).apply(self.powers.expanded(inputs), rows)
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


def linearised(model: Response) -> Response:
    """The same model as a linear filter, whose inputs are `model.powers.expanded(x)`."""
    if model.powers is None:
        return model
    higher = model.powers.weights.reshape(-1, model.taps)
    offset = model.offset + (higher.sum(1) @ model.powers.at_rest.ravel()).item()
    return replace(model, weights=np.vstack([model.weights, higher]), offset=offset, powers=None)


def output_from(model: Response, x: Array, level: Array, rows: int) -> Array:
    """The output for inputs that stood at `level` before their first row, and in their gaps."""
    if model.powers:
        x, level = model.powers.expanded(x), model.powers.expanded(level[None])[0]
    model = linearised(model)
    steady = model.weights.sum(1) @ level
    if model.carrier:
        steady = steady * rotation(model.carrier, 0, rows)
    return np.asarray(model.apply(x - level, rows) + steady)


def free_responses_of(model: Response, rows: int) -> Array:
    """Orthonormal columns that span what earlier input can add to the first `rows` of output.

    An input that stood at 1 until s rows before the start adds the sum of the taps beyond lag
    n + s to row n. The columns are the principal components of those, for s = 0, 1, 2, 4, ...
    """
    stop = model.delay + model.taps
    tails = np.pad(np.cumsum(model.weights[:, ::-1], 1)[:, ::-1], ((0, 0), (0, 1)))
    shifts = np.append(0, 2 ** np.arange(max(stop - 1, 1).bit_length()))
    lags = np.arange(np.clip(stop - 1, 0, rows))[:, None] + shifts + 1
    tails /= np.maximum(np.abs(tails).max(1, keepdims=True), 1e-300)
    columns = np.hstack(list(tails.take(lags - model.delay, 1, mode="clip")))
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(vectors[:, sizes > _LEAST_COMPONENT * sizes.max(initial=0)])
