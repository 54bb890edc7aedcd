"""Equation 31, W += eta f(e) conj(X), and the step rules of Remark 6."""

import numpy as np

from gmcc_cli.core.adaptive.looped import LoopedFilter
from gmcc_cli.core.kernel import Kernel
from gmcc_cli.core.native import records
from gmcc_cli.core.native.backend import loops
from gmcc_cli.core.native.records import SPARE_HISTORY, LoopSettings, LoopState
from gmcc_cli.core.settings import Settings
from gmcc_cli.signals import Array, DivergenceError, moving_sum, power

_RULES = {
    "plain": records.PLAIN,
    "normalized": records.NORMALIZED,
    "variable-step": records.VARIABLE_STEP,
}
_FRESH = np.array(LoopState())
_RUNAWAY = 1e6
"""An output this many times the desired signal's peak has diverged."""


class GradientFilter(LoopedFilter):
    """A gradient update. Without a given eta, its step follows the input and the error's scale."""

    def __init__(self, settings: Settings, taps: int, inputs: int, dtype: np.dtype) -> None:
        super().__init__(settings, taps, inputs, dtype)
        rule = _RULES[settings.update]
        share = 1.0 if rule == records.VARIABLE_STEP else relative_step(taps * inputs)
        self._loop = LoopSettings(
            self._kernel.alpha,
            self._kernel.lam,
            settings.eta or share / self._mean_weight(),
            rule=rule,
            lam_is_relative=self._follows,
            eta_is_relative=settings.eta is None,
        )
        self.rows_seen, self.desired_peak = np.zeros(()), np.zeros(())

    def process(self, x: Array, d: Array) -> Array:
        joined = self._with_history(x)
        y = loops.gradient(joined, d, self.oldest_first, self._loop, self.loop_state)
        peak = np.abs(d).max(initial=float(self.desired_peak))
        if np.isnan(peak):
            peak = np.nanmax(np.abs(d), initial=float(self.desired_peak))
        if not np.vdot(y, y).real ** 0.5 <= _RUNAWAY * self.desired_peak:
            peaks = np.fmax(np.fmax.accumulate(np.abs(d)), self.desired_peak)
            wild = np.flatnonzero(~(np.abs(y) <= _RUNAWAY * peaks))
            if len(wild) and not (self._loop.eta_is_relative and np.isfinite(y).all()):
                raise DivergenceError(
                    f"The filter diverged at sample {int(self.rows_seen) + wild[0] + 1}: the step "
                    f"is too large. Try --eta {self._safe_step(joined, peak):.1g} or smaller."
                )
        self.desired_peak[...] = peak
        self.rows_seen += len(d)
        return y

    @property
    def weights(self) -> Array:
        state, history = self._state, self.history[::-1].T
        late = state.pending * history[:, :-2] + state.overdue * history[:, 1:-1]
        return np.asarray(super().weights + late)

    @property
    def eta(self) -> float:
        loop, state = self._loop, self._state
        eta = loop.eta * state.step_share
        if loop.eta_is_relative:
            eta *= np.float64(self.median_error or 1) ** (2 - loop.alpha)
            eta /= state.level if loop.rule == records.PLAIN and state.level else 1
        return float(eta)

    def _safe_step(self, x: Array, peak: float) -> float:
        """Half the step that would cancel the largest error at once, on the loudest input."""
        energy = moving_sum(power(x).sum(1), len(self.oldest_first), 0).max()
        weight = self.kernel.weight(peak * np.geomspace(0.01, 1)).max()
        return float(0.5 / (weight * (energy if self._loop.rule == records.PLAIN else 1) or 1))


def relative_step(size: int) -> float:
    """eta times the regressor's mean energy. White input then settles in some 256 samples."""
    return min(max(size / 256, 0.02), 0.5)


def learning_curve(
    x: Array, d: Array, truth: Array, *, kernel: Kernel, eta: float, history: Array | None = None
) -> tuple[Array, Array]:
    """Equation 31 from zero weights: each sample's error, and |truth - W|^2 after its update.

    `history` holds the input just before `x`, oldest first. A run that diverges is not stopped.
    """
    first = len(truth) + SPARE_HISTORY
    # Two samples more, with nothing to learn from, let the last updates be measured.
    padded, (desired, deviation) = np.zeros((first + len(x) + 2, 1)), np.empty((2, len(d) + 2))
    padded[first:-2, 0] = x
    if history is not None:
        padded[first - len(history) : first, 0] = history
    desired[:-2], desired[-2:] = d, np.nan
    settings, oldest_first = LoopSettings(kernel.alpha, kernel.lam, eta), truth[::-1, None]
    weights, state = np.zeros(oldest_first.shape), _FRESH.copy()
    y = loops.gradient(
        padded, desired, weights, settings, state, oldest_first.astype(float), deviation
    )
    return np.subtract(desired, y, out=y)[:-2], deviation[:-2]
