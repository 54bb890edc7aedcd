"""The filters found between named signals."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gmcc_cli.fit.diagnosis import EXPLAINS_NOTHING
from gmcc_cli.fit.results.identification import Identification
from gmcc_cli.fit.results.spectra import excited
from gmcc_cli.lti import Dynamics, Equaliser, dynamics, equaliser
from gmcc_cli.signals import LARGEST, Array, DataError, power, spans

_BEGUN = 0.01
"""The share of an input's energy about its first value at which it has begun to move."""


@dataclass(frozen=True, eq=False)
class Output:
    """One desired signal `d`, and its filter from the inputs `x`."""

    desired: str
    inputs: list[str]
    x: Array
    d: Array
    found: Identification
    has_given_taps: bool
    saved: Mapping[str, Any] | None = None
    """Where a saved model was scored, this output's object in its file."""

    @cached_property
    def equaliser(self) -> Equaliser:
        """The regularised inverse, which is flat in the bands that the input never reached."""
        if not self.found.explains:
            raise DataError(f"{EXPLAINS_NOTHING}, so there is no response to invert.")
        response = self.found.response
        return equaliser(response, lambda places: excited(response, self.x, len(self.d), places)[0])

    @cached_property
    def gain_errors(self) -> Array:
        """The standard error of each input's steady gain; 0 where it is not known."""
        errors = self.found.steady_gain_errors
        return np.zeros(len(self.inputs)) if errors is None else errors

    @cached_property
    def lags_shown(self) -> list[int]:
        """For each input, the longest lag that the record shows: from its first move to the end."""
        x = self.x[: len(self.d) + max(-self.found.response.delay, 0)]
        return [len(self.d) - 1 - _first_move(column) for column in x.T]

    @property
    def is_cut(self) -> list[bool]:
        """For each input, whether given taps end before the response does, which biases them."""
        last = self.found.response.lags[-1]
        return [
            self.has_given_taps and last < shown and not each.has_settled
            for shown, each in zip(self.lags_shown, self.dynamics, strict=True)
        ]

    @cached_property
    def dynamics(self) -> list[Dynamics]:
        """The steady gain, dead time and time constant of each input's response."""
        response = self.found.response
        if not self.found.explains:
            return [Dynamics()] * len(self.inputs)
        # Taps that fill half of what the record shows may end for want of data.
        ends = 2 * response.taps + response.delay
        return [
            dynamics(
                taps,
                response.delay,
                may_go_on=self.has_given_taps or ends > shown,
                seen=shown,
                gain_error=error,
            )
            for taps, shown, error in zip(
                response.weights, self.lags_shown, self.gain_errors, strict=True
            )
        ]


def _first_move(x: Array) -> int:
    """The row at which an input has begun to move, found a part at a time to save memory."""
    parts = spans(len(x))
    first = next((known[0] for p in parts if len(known := x[p][np.abs(x[p]) < LARGEST])), 0)

    def energy(rows: slice) -> Array:
        return power(np.where(np.abs(x[rows]) < LARGEST, x[rows] - first, 0))

    totals = np.cumsum([0, *(energy(rows).sum() for rows in parts)])
    k = int(np.searchsorted(totals[1:], least := _BEGUN * totals[-1]))
    return int(parts[k].start + np.searchsorted(np.cumsum(energy(parts[k])), least - totals[k]))


class Model(NamedTuple):
    rate: float | None
    outputs: list[Output]
