"""Applies a saved model to a stream."""

import numpy as np
from numpy.typing import ArrayLike

from gmcc_cli.cleaning.stream.engine import Stream
from gmcc_cli.lti import Response, linearised, output_from
from gmcc_cli.signals import (
    EDGE_ROWS,
    Array,
    DataError,
    as_inputs,
    at_rest,
    centred_deviation,
    deviation,
    power,
)

_LARGE_TRANSIENT = 0.1
"""A starting transient is worth a warning from this share of the desired signal's size."""


class NonlinearStream(Stream):
    """Runs a model with powers as a linear filter of those powers."""

    def __init__(self, model: Response, level: Array | float = 0.0) -> None:
        assert model.powers
        self._nonlinear, self._powers, self._rows_outside = model, model.powers, 0
        levels = np.broadcast_to(level, (1, len(model.weights)))
        expanded = model.powers.expanded(levels)[0] if levels.any() else 0.0
        super().__init__(model=linearised(model), level=expanded)

    @property
    def response(self) -> Response:
        return self._nonlinear

    def process(self, x: ArrayLike, d: ArrayLike) -> Array:
        return super().process(self._expanded(x), d)

    def finish(self, later_input: ArrayLike | None = None) -> Array:
        return super().finish(None if later_input is None else self._expanded(later_input))

    def warnings(self) -> list[str]:
        return self._powers.range_warnings(self._rows_outside)

    @np.errstate(all="ignore")
    def _expanded(self, x: ArrayLike) -> Array:
        x, inputs = as_inputs(x), len(self._nonlinear.weights)
        if x.shape[1] != inputs:
            raise DataError(f"The model takes {inputs} input(s), and x has {x.shape[1]}.")
        self._rows_outside += self._powers.rows_outside(x)
        return self._powers.expanded(x)


def model_stream(model: Response, level: Array | float = 0.0) -> Stream:
    """A stream that applies the model to inputs that stood at `level` before their first row."""
    return NonlinearStream(model, level) if model.powers else Stream(model=model, level=level)


def resting_level(response: Response, x: Array, d: Array) -> Array:
    """The initial input: the first rows' level or zero, whichever leaves the smaller residual."""
    held, known = at_rest(x[:EDGE_ROWS][::-1]), ~np.isnan(d)
    if response.carrier or not held.any() or not known.any():
        return 0 * held
    from_zero, from_held = (
        np.var((d - output_from(response, np.where(np.isnan(x), held, x), level, len(d)))[known])
        for level in (0 * held, held)
    )
    return held if from_held < from_zero else 0 * held


def range_warnings(stream: Stream) -> list[str]:
    """A warning if a model's input has left the range that its powers were fitted on."""
    return stream.warnings() if isinstance(stream, NonlinearStream) else []


@np.errstate(all="ignore")
def start_warnings(model: Response, x: Array, d: Array, level: Array) -> list[str]:
    """A warning if the first rows show a starting state far from the steady state at `level`."""
    from gmcc_cli.fit import starting_transient

    residual = d - output_from(model, x, level, len(d))
    transient = starting_transient(model, residual)
    size = float(np.sqrt(power(transient).mean()))
    if not size > max(_LARGE_TRANSIENT * centred_deviation(d), deviation(residual - transient)):
        return []
    return [
        f"The recording does not start in the steady state that the model assumes, so the output "
        f"is off by up to {np.abs(transient).max():.3g} until that dies away. Give the input's "
        "earlier level with --before, or score the model with gmcc identify --model."
    ]
