"""The base class of the adaptive filters that one pass chooses automatically."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from gmcc_cli.core import AdaptiveFilter, Settings
from gmcc_cli.signals import Array

_TRUSTED = 0.9


class Tracker(AdaptiveFilter):
    """An adaptive filter that estimates its own rate, and tests whether its output helps."""

    name: ClassVar[str]

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.trust = np.zeros(())
        """A gain on the output, from 0 to 1. It falls if no output would do better."""
        self.has_helped = np.zeros(())
        """Whether the trust has ever been above 0."""
        self.changes = np.zeros(())
        """How often the errors have shown that the system changed."""
        self.error_level = np.zeros(())
        self.repeats = np.zeros(())
        """The number of coming rows that it has learned from, which must not count twice."""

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
        """Starts from fitted weights, which left these errors on the latest rows."""

    @abstractmethod
    def _track(self, x: Array, d: Array) -> Array: ...

    def _set_trust(self, trust: float) -> None:
        self.trust[...] = min(trust, 1) if trust > 0 else 0
        self.has_helped[...] = self.has_helped or self.trust > 0
