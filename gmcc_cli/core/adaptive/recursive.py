"""Recursive least squares in which the kernel decides how much each sample counts."""

import numpy as np

from gmcc_cli.core.adaptive.looped import LoopedFilter
from gmcc_cli.core.native.backend import loops
from gmcc_cli.core.native.records import LoopSettings
from gmcc_cli.core.settings import MOST_RECURSIVE_TAPS, Settings
from gmcc_cli.signals import Array, SettingError


class RecursiveFilter(LoopedFilter):
    """Settles as fast on coloured input as on white, at a cost that grows with taps squared."""

    def __init__(self, settings: Settings, taps: int, inputs: int, dtype: np.dtype) -> None:
        if taps * inputs > MOST_RECURSIVE_TAPS:
            raise SettingError(
                f"--algorithm {settings.algorithm} takes at most {MOST_RECURSIVE_TAPS} taps over "
                f"all inputs, not {taps * inputs}. Give fewer --taps, or use --algorithm block."
            )
        super().__init__(settings, taps, inputs, dtype)
        self._loop = LoopSettings(
            self._kernel.alpha,
            self._kernel.lam,
            1 / self._mean_weight(),
            forgetting=settings.forgetting or 1 - 1 / max(1000, 32 * taps * inputs),
            lam_is_relative=self._follows,
            eta_is_relative=True,
        )
        size = self.oldest_first.view(float).size
        self.covariance, self.input_power = np.zeros((size, size)), np.zeros(size)

    def process(self, x: Array, d: Array) -> Array:
        return loops.recursive(
            self._with_history(x),
            d,
            self.oldest_first,
            self._loop,
            self.loop_state,
            self.covariance,
            self.input_power,
        )

    @property
    def _rls_arrays(self) -> tuple[Array, ...]:
        return self.covariance, self.input_power
