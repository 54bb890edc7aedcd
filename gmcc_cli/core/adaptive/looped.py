"""The base class of the filters that run in the per-sample loops."""

import numpy as np

from gmcc_cli.core.adaptive.base import AdaptiveFilter
from gmcc_cli.core.adaptive.fixed import FixedFilter
from gmcc_cli.core.native.backend import loops
from gmcc_cli.core.native.records import LoopSettings, LoopState
from gmcc_cli.core.settings import Settings
from gmcc_cli.signals import Array


class LoopedFilter(FixedFilter, AdaptiveFilter):
    _loop: LoopSettings

    def __init__(self, settings: Settings, taps: int, inputs: int, dtype: np.dtype) -> None:
        FixedFilter.__init__(self, taps, inputs, dtype)
        AdaptiveFilter.__init__(self, settings)
        self.loop_state = np.array(LoopState())

    def trace(self, x: Array, d: Array, truth: Array) -> tuple[Array, Array]:
        """The output of `process`, and |truth - W|^2 after each update. Divergence is not checked.

        `truth` is (1 or rows, taps, inputs), oldest first.
        """
        memory = self.oldest_first, self._loop, self.loop_state
        return loops.trace(self._with_history(x), d, *memory, truth, *self._rls_arrays)

    @property
    def _rls_arrays(self) -> tuple[Array, ...]:
        return ()

    @property
    def median_error(self) -> float:
        precision = self._state.precision
        return float(precision**-0.5) if precision > 0 else 0.0

    @property
    def _state(self) -> LoopState:
        return LoopState(*self.loop_state)
