"""The kernel and step with the lowest EMSE in a noise, at a given convergence rate."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gmcc_cli.core import Kernel
from gmcc_cli.signals import SettingError
from gmcc_cli.theory.moments import Moments, moments
from gmcc_cli.theory.prediction import FLOOR_SHARE
from gmcc_cli.theory.setting import Setting, Undefined, rounded
from gmcc_cli.theory.transient import transient

LMS = Kernel(2, 0)
ALPHAS = (2, 1.5, 3, 1, 4, 6, 8)
"""The alphas to try, in order of preference. Past 8, only exactly bounded noise still gains."""

_LEAST_GAIN = 10 ** (0.05 / 10)
_INFEASIBLE = 1e4
"""A cost above the logarithm of any number; the search cannot work with infinity."""


@dataclass(frozen=True)
class Recommendation:
    """The best filter, and the LMS whose convergence rate it had to match."""

    best: Setting
    emse: float
    iterations_to_converge: int
    lms: Setting
    lms_emse: float
    lms_iterations_to_converge: int
    iterations_to_match_lms: int
    """Until the best filter is within 1 dB of LMS's steady state."""

    @property
    def gain_db(self) -> float:
        return 10 * math.log10(self.lms_emse / self.emse)


def recommend(setting: Setting, progress: Callable[[float], None]) -> Recommendation:
    """The filter of lowest EMSE that converges as fast as `setting` does at its slowest stage.

    Matching the initial speed alone would favour a large alpha, which is slow near the end.
    """
    from scipy.optimize import minimize_scalar

    speed = min(float(m.scaled_step(setting.eta * m.slope)) for m in _stages(setting))
    if not 0 < speed * setting.trace < 1:
        raise Undefined(
            f"the filter given is too {'fast' if speed > 0 else 'slow'} to be matched by LMS; "
            "leave out --eta, --alpha and --lambda"
        )
    lms = replace(setting, kernel=LMS, eta=rounded(speed))
    best, lowest = lms, _at_speed(lms, LMS)[1]
    widest = 30 * math.hypot(setting.noise.scale, math.sqrt(setting.initial_excess))
    log_widths = np.linspace(math.log(setting.noise.scale / 3), math.log(widest), 14)
    for done, alpha in enumerate(ALPHAS):
        progress(done / len(ALPHAS))

        def cost(log_width: float, alpha: float = alpha) -> float:
            try:
                return _at_speed(lms, Kernel.from_width(alpha, math.exp(log_width)))[1]
            except SettingError:  # a lambda beyond floating point
                return _INFEASIBLE

        costs = [cost(log_width) for log_width in log_widths]
        at = int(np.argmin(costs))
        bracket = log_widths[max(at - 1, 0)], log_widths[min(at + 1, len(costs) - 1)]
        found = minimize_scalar(cost, bounds=bracket, method="bounded", options={"xatol": 0.02})
        least, log_width = min((found.fun, found.x), (costs[at], log_widths[at]))
        if least + math.log(_LEAST_GAIN) < lowest:
            kernel = Kernel(alpha, rounded(math.exp(-alpha * log_width)))
            best, lowest = (
                replace(lms, kernel=kernel, eta=rounded(_at_speed(lms, kernel)[0])),
                least,
            )
    curve, reference = transient(best), transient(lms)
    return Recommendation(
        best=best,
        emse=curve.steady,
        iterations_to_converge=curve.iterations_to_converge,
        lms=lms,
        lms_emse=reference.steady,
        lms_iterations_to_converge=reference.iterations_to_converge,
        iterations_to_match_lms=curve.iterations_to_reach(reference.steady),
    )


def _stages(setting: Setting) -> list[Moments]:
    """The expectations at the start of learning, half-way, and at its end."""
    end = FLOOR_SHARE * setting.noise.scale**2
    levels = np.geomspace(max(setting.initial_excess, end), end, 3)
    return [moments(setting.kernel, setting.noise, level) for level in levels]


@np.errstate(all="ignore")
def _at_speed(lms: Setting, kernel: Kernel) -> tuple[float, float]:
    """The least step that is nowhere slower than `lms`, and the logarithm of its EMSE."""
    stages = _stages(replace(lms, kernel=kernel))
    if not all(now.slope > 0 for now in stages):
        return math.nan, _INFEASIBLE
    eta = max(now.true_step(lms.eta / now.slope) for now in stages)
    end = stages[-1]
    cost = float(np.log(end.scaled_step(eta) * lms.trace * end.square / end.slope / 2))
    if kernel != LMS and not (_never_overshoots(kernel, eta, lms) and math.isfinite(cost)):
        return eta, _INFEASIBLE
    return eta, cost


def _never_overshoots(kernel: Kernel, eta: float, lms: Setting) -> bool:
    """Whether an update at the peak of h(e) still reduces its own error."""
    if kernel.alpha <= 2:
        peak = lms.noise.scale
    else:
        peak = kernel.beta * (1 - 2 / kernel.alpha) ** (1 / kernel.alpha)
    return bool(eta * lms.trace * kernel.weight(peak) <= 1)
