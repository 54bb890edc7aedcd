"""All the theory's predictions for one filter, with the reason for each that is undefined."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from gmcc_cli.core import Kernel
from gmcc_cli.signals import Array, SettingError
from gmcc_cli.theory.distribution import Distribution
from gmcc_cli.theory.noise import Noise
from gmcc_cli.theory.setting import Setting, Undefined, checked, rounded, step_for_speed
from gmcc_cli.theory.transient import Transient, transient

Value = TypeVar("Value")

FLOOR_SHARE = 0.01
"""The default xi of Theorem 6, as a share of the noise variance."""

_AGREEMENT = 0.1
_MOST_MISADJUSTMENT = 0.2


@dataclass(frozen=True, kw_only=True)
class Prediction:
    """What to expect of equation 31. A value that does not exist is None; `warnings` says why."""

    emse: float | None
    """The steady-state excess mean square error, equation 56."""
    emse_small_step: float | None
    """Equation 58."""
    emse_gaussian: float | None
    """The fixed point of equation 40 with a Gaussian a priori error. It holds for larger steps."""
    eta_max_steady: float | None
    """The step at which the denominator of equation 56 reaches zero."""
    eta_max_initial: float | None
    """The largest step that lowers the error at the start, equation 41."""
    eta_max_monotone: float | None
    """The step below which the error falls all the way to `emse_floor`, Theorem 6."""
    emse_floor: float
    iterations_to_converge: int | None
    """Iterations until the learning curve is within 1 dB of `emse_gaussian`."""
    warnings: list[str]
    _transient: Transient | None = field(repr=False)
    _input_var: float = field(repr=False)

    def learning_curve(self, iterations: ArrayLike) -> Array:
        """The weight error power after each number of iterations; NaN if it never settles."""
        if self._transient is None:
            return np.full(np.shape(iterations), np.nan)
        return self._transient.at(iterations) / self._input_var


def predict(
    *,
    alpha: float,
    lam: float,
    eta: float,
    taps: int,
    noise: Noise | ArrayLike,
    input_var: float = 1.0,
    initial_error: float = 1.0,
    emse_floor: float | None = None,
) -> Prediction:
    """Predict the steady state, step-size bounds and learning curve of equation 31.

    The input is white and Gaussian with variance `input_var`. `noise` is a model, or a 1-D array
    of samples. `initial_error` is the weight error power at the start. `emse_floor` is the xi of
    Theorem 6, by default 1% of the noise variance.

    >>> round(predict(alpha=2, lam=0, eta=0.01, taps=9, noise=Noise()).emse, 5)
    0.04712
    """
    distribution = Distribution.of(noise)
    setting = Setting(Kernel(alpha, lam), eta, distribution, taps, input_var, initial_error)
    return analyse(setting, emse_floor)


def with_small_step(setting: Setting) -> Setting:
    """The setting, with a step that is nowhere faster than LMS at 1% misadjustment."""
    speed, steps = 0.02 / setting.trace, []
    for excess in setting.initial_excess, FLOOR_SHARE * setting.noise.scale**2:
        with suppress(Undefined):
            steps.append(step_for_speed(setting.kernel, setting.noise, excess, speed))
    return replace(setting, eta=rounded(min(steps, default=speed)))


def analyse(setting: Setting, emse_floor: float | None = None) -> Prediction:
    ceiling = setting.trace * setting.initial_error / 4
    floor = min(FLOOR_SHARE * setting.noise.scale**2, ceiling) if emse_floor is None else emse_floor
    if not 0 < floor < math.inf:
        raise SettingError(f"The EMSE floor must be a number above 0, not {floor}.")
    missing: dict[str, list[str]] = {}

    def attempt(name: str, formula: Callable[[], Value]) -> Value | None:
        try:
            return formula()
        except Undefined as reason:
            missing.setdefault(str(reason), []).append(name)
            return None

    curve = attempt("emse_gaussian", lambda: transient(setting))
    prediction = Prediction(
        emse=attempt("emse", setting.emse),
        emse_small_step=attempt("emse_small_step", setting.emse_small_step),
        emse_gaussian=curve.steady if curve else None,
        eta_max_steady=attempt("eta_max_steady", setting.eta_max_steady),
        eta_max_initial=attempt("eta_max_initial", setting.eta_max_initial),
        eta_max_monotone=attempt("eta_max_monotone", lambda: _monotone(setting, floor, ceiling)),
        emse_floor=floor,
        iterations_to_converge=curve.iterations_to_converge if curve else None,
        warnings=[],
        _transient=curve,
        _input_var=setting.input_var,
    )
    prediction.warnings.extend(f"No {', '.join(names)}: {why}." for why, names in missing.items())
    prediction.warnings.extend(_cautions(setting, prediction))
    return prediction


def _monotone(setting: Setting, floor: float, ceiling: float) -> float:
    """Theorem 6: the least bound over the powers that the a priori error can have."""
    from scipy.optimize import minimize_scalar

    if floor > ceiling:
        raise Undefined(
            f"the EMSE floor is above {ceiling:.4g}, the top of the range that Theorem 6 covers; "
            "lower it"
        )

    def bound(log_excess: float) -> float:
        limit = setting.monotone_limit(math.exp(log_excess))
        if limit < 0:
            raise Undefined(
                "above the EMSE floor there is a level at which the error rises, whatever the step"
            )
        return math.log(checked(limit))

    grid = np.linspace(math.log(floor), math.log(ceiling), 48)
    bounds = [bound(point) for point in grid]
    best = int(np.argmin(bounds))
    bracket = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    refined = minimize_scalar(bound, bounds=sorted(bracket), method="bounded")
    return math.exp(min(bounds[best], refined.fun))


@np.errstate(all="ignore")
def _cautions(setting: Setting, prediction: Prediction) -> list[str]:
    """Warnings for values that exist but whose assumptions do not hold."""
    cautions = []
    expanded = prediction.emse or prediction.emse_small_step
    exact, optimum = prediction.emse_gaussian, setting.at_optimum
    if expanded and exact and abs(expanded / exact - 1) > _AGREEMENT:
        cautions.append(
            f"Equation {56 if prediction.emse else 58} is outside its range: it takes the excess "
            f"error to be small beside the noise. Without that assumption the EMSE is {exact:.4g}."
        )
    elif optimum.scaled_step(setting.eta) * setting.trace * optimum.slope / 2 > _MOST_MISADJUSTMENT:
        cautions.append(
            "The step is too large for the theory to be accurate; expect a higher EMSE than "
            "predicted. Check it with gmcc simulate."
        )
    if prediction.eta_max_initial and setting.eta > prediction.eta_max_initial:
        cautions.append(
            f"eta is above {prediction.eta_max_initial:.4g}, so the error rises from the start "
            "instead of falling. Lower the step, unless the weights start this close."
        )
    if setting.kernel.lam == 0 and setting.kernel.alpha > 2:
        cautions.append(
            "With lambda 0 and alpha above 2, one large error can make a run diverge at any "
            "step. The predictions are for the runs that do not."
        )
    return cautions
