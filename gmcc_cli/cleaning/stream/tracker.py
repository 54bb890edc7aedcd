"""What the filters that one pass chooses for itself have in common."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from gmcc_cli.core import AdaptiveFilter, Settings
from gmcc_cli.signals import Array

_TRUSTED = 0.9


class Tracker(AdaptiveFilter):
    """Takes its speed from the data, and judges itself with the noise whitened."""

    name: ClassVar[str]

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.trust = np.zeros(())
        """From 0 to 1: how much of the output is given out. It falls if none would do better."""
        self.has_helped = np.zeros(())
        """Whether any has been."""
        self.changes = np.zeros(())
        """How often the errors have shown that the system changed."""
        self.error_level = np.zeros(())
        self.repeats = np.zeros(())
        """So many of the next rows have been learned from already, and must not count twice."""

    def process(self, x: Array, d: Array) -> Array:
        if count := min(int(self.repeats), len(d)):
            d = np.concatenate([np.full(count, np.nan), d[count:]])
            self.repeats -= count
        return self._track(x, d)

    @property
    def is_trusted(self) -> bool:
        return bool(self.trust >= _TRUSTED)

    @property
    def median_error(self) -> float:
        return float(self.error_level)

    @abstractmethod
    def expect(self, weights: Array, desired: Array, errors: Array) -> None:
        """Begin with weights that are known to help, and that left these errors lately."""

    @abstractmethod
    def _track(self, x: Array, d: Array) -> Array: ...

    def _set_trust(self, trust: float) -> None:
        self.trust[...] = min(trust, 1) if trust > 0 else 0
        self.has_helped[...] = self.has_helped or self.trust > 0
