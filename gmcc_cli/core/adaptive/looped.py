"""What the filters that run in the per-sample loops have in common."""

import numpy as np

from gmcc_cli.core.adaptive.base import AdaptiveFilter
from gmcc_cli.core.adaptive.fixed import FixedFilter
from gmcc_cli.core.native.records import LoopState
from gmcc_cli.core.settings import Settings


class LoopedFilter(FixedFilter, AdaptiveFilter):
    def __init__(self, settings: Settings, taps: int, inputs: int, dtype: np.dtype) -> None:
        FixedFilter.__init__(self, taps, inputs, dtype)
        AdaptiveFilter.__init__(self, settings)
        self.loop_state = np.array(LoopState())

    @property
    def median_error(self) -> float:
        precision = self._state.precision
        return float(precision**-0.5) if precision > 0 else 0.0

    @property
    def _state(self) -> LoopState:
        return LoopState(*self.loop_state)
