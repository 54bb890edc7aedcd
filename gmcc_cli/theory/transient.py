"""The learning curve: equation 40 with a Gaussian a priori error. This goes beyond the paper.

With s the power of the a priori error, each iteration lowers s by

    2 eta input_var s E[f'] (1 - eta / limit(s)),    limit(s) being equation 41,

so the curve heads for the nearest s at which the limit equals the step.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gmcc_cli.signals import Array
from gmcc_cli.theory.moments import moments
from gmcc_cli.theory.setting import Setting, Undefined, checked

SETTLED_DB = 1.0
"""The curve has converged once it is this close to its final level."""

_LOG_STRIDE = 0.2
_MOST_STRIDES = 300
_CLOSEST = 1e-3


@dataclass(frozen=True)
class Transient:
    """The excess error `excess[k]` is reached after `iterations[k]`. It ends at `steady`."""

    iterations: Array
    excess: Array
    steady: float

    def at(self, iterations: ArrayLike) -> Array:
        """The predicted excess error after any numbers of iterations."""
        levels = np.interp(np.asarray(iterations, float), self.iterations, np.log(self.excess))
        return np.asarray(np.exp(levels))

    @property
    def iterations_to_converge(self) -> int:
        return self.iterations_to_reach(self.steady)

    def iterations_to_reach(self, excess: float) -> int:
        """Iterations until the curve is within `SETTLED_DB` of this level, or past it."""
        distance = 10 * np.log10(self.excess / excess) * np.sign(self.excess[0] - self.steady)
        return math.ceil(np.interp(-SETTLED_DB, -distance, self.iterations))


def steady_excess(setting: Setting) -> float:
    """The fixed point of equation 40 that is reached from the initial error."""
    from scipy.optimize import brentq

    def surplus(log_excess: float) -> float:
        limit = setting.step_limit(checked(math.exp(log_excess)))
        # NaN is a kernel that rejects every error: the weights do not move.
        return -1.0 if math.isnan(limit) else min(limit / setting.eta - 1, 1e6)

    here = math.log(setting.initial_excess)
    falls = surplus(here) > 0
    ceiling = max(here, 2 * math.log(setting.noise.breakpoints(0).max())) + math.log(1e6)
    stride = 0.5
    while here < ceiling:
        there = here - stride if falls else here + stride
        if (surplus(there) > 0) != falls:
            return math.exp(brentq(surplus, here, there, xtol=1e-9))
        here, stride = there, min(stride * 1.05, 5)
    raise Undefined("equation 40 says that the error grows without bound; lower the step")


def transient(setting: Setting) -> Transient:
    """The learning curve, integrated over error levels so that a slow filter costs no more."""
    start, steady = setting.initial_excess, steady_excess(setting)
    gap = start - steady
    if abs(gap) <= _CLOSEST * steady:
        return Transient(np.zeros(1), np.array([steady]), steady)
    # A grid that is fine both in the level and in its gap to the steady state.
    gaps = np.append(
        _geometric_grid(gap, math.copysign(_CLOSEST * steady, gap)),
        _geometric_grid(start, steady) - steady,
    )
    gaps = math.copysign(1, gap) * np.unique(np.abs(gaps[np.abs(gaps) >= _CLOSEST * steady]))[::-1]
    log_gaps = np.log(np.abs(gaps))
    middles = np.copysign(np.exp((log_gaps[:-1] + log_gaps[1:]) / 2), gap)
    rates = np.array([_decrement(setting, steady + middle) / middle for middle in middles])
    # A rate of zero is a near fixed point that the search above stepped over.
    checked(rates.min())
    durations = np.diff(log_gaps) / np.log1p(-np.minimum(rates, 0.99))
    levels = np.maximum(steady + gaps, min(start, steady))  # A tiny start would round to 0.
    return Transient(np.append(0, np.cumsum(durations)), levels, steady)


def _geometric_grid(first: float, last: float) -> Array:
    strides = abs(math.log(abs(first)) - math.log(abs(last))) / _LOG_STRIDE
    return np.geomspace(first, last, min(math.ceil(strides), _MOST_STRIDES) + 1)


@np.errstate(all="ignore")
def _decrement(setting: Setting, excess: float) -> float:
    """How much one iteration of equation 40 lowers the excess error."""
    now = moments(setting.kernel, setting.noise, excess)
    step = now.scaled_step(setting.eta)
    fall = step * (2 * excess * now.slope - step * setting.trace * now.square)
    return float(setting.input_var * fall)
