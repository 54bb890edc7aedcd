"""The filters found between named signals."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gmcc_cli.fit.diagnosis import EXPLAINS_NOTHING
from gmcc_cli.fit.dynamics import Dynamics, dynamics
from gmcc_cli.fit.identification import Identification
from gmcc_cli.signals.arrays import Array, power

_ROWS_A_TAP = 8
"""With fewer, the taps may end for want of data and not because the response does."""


@dataclass(frozen=True, eq=False)
class Output:
    """One desired signal `d`, and its filter from the inputs `x`."""

    desired: str
    inputs: list[str]
    x: Array
    d: Array
    found: Identification
    has_given_taps: bool

    @property
    def explains(self) -> bool:
        return not any(EXPLAINS_NOTHING in warning for warning in self.found.warnings)

    def frequency_error(self, frequencies: Array) -> Array | None:
        """The standard error of the complex response, as (inputs, frequencies)."""
        if (errors := self.found.standard_errors) is None:
            return None
        return np.outer(np.sqrt(power(errors).sum(1)), np.ones(len(frequencies)))

    @cached_property
    def gain_errors(self) -> Array:
        """The standard error of each input's steady gain; 0 where it is not known."""
        errors = self.frequency_error(np.zeros(1))
        return np.zeros(len(self.inputs)) if errors is None else errors[:, 0]

    @cached_property
    def dynamics(self) -> list[Dynamics]:
        """For each input."""
        response = self.found.response
        if not self.explains:
            return [Dynamics()] * len(self.inputs)
        may_go_on = self.has_given_taps or _ROWS_A_TAP * response.taps > len(self.d)
        return [
            dynamics(taps, response.delay, may_go_on=may_go_on, gain_error=error)
            for taps, error in zip(response.weights, self.gain_errors, strict=True)
        ]


class Model(NamedTuple):
    rate: float | None
    outputs: list[Output]
