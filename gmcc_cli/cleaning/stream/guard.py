"""Limits an adaptive filter's output to a range that the desired signal makes plausible."""

from dataclasses import dataclass

import numpy as np

from gmcc_cli.signals import Array

_HEADROOM = 2.0


@dataclass
class Guard:
    """A limit on the output, from `reach`: the desired signal's largest distance from `middle`.

    An output far beyond that cannot be a part of the signal. Taps learned from a quiet input give
    one when the input starts, and so does a glitch in the input.
    """

    middle: complex
    reach: float

    @classmethod
    def of(cls, d: Array, middle: complex, earlier: "Guard | None") -> "Guard":
        least = earlier.reach if earlier else 0
        return cls(middle, float(np.fmax.reduce(np.abs(d - middle), initial=least)))

    def checked(self, output: Array, d: Array) -> Array:
        """The output, with the middle in place of each value that cannot be right."""
        reaches, sizes = np.abs(d - self.middle), np.abs(output - self.middle)
        if not sizes.max(initial=0) <= _HEADROOM * self.reach:
            limits = _HEADROOM * np.fmax(np.fmax.accumulate(reaches), self.reach)
            output = np.where(sizes <= limits, output, self.middle)
        self.reach = float(np.fmax.reduce(reaches, initial=self.reach))
        return output
