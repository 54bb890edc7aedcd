"""Removes from a whole recording what its input explains."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from gmcc_cli.align import Slip
from gmcc_cli.cleaning.batch.path import best_path
from gmcc_cli.core import Settings, tracking_algorithm
from gmcc_cli.fit import (
    LEFT_AS_IT_WAS,
    Estimate,
    Nonlinear,
    adapt,
    estimate,
    fit_powers,
    plan_bare,
    size_warnings,
)
from gmcc_cli.lti import Response
from gmcc_cli.signals import (
    Array,
    Progress,
    as_signals,
    find_dropouts,
    padded_slice,
    part_of,
    unwatched,
    why_unlearnable,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Cleaning:
    """A cleaned signal, and how it was made."""

    cleaned: Array
    """The desired signal less `output`; NaN where the desired or the input is missing."""
    output: Array
    algorithm: str
    """"batch" for a static filter, an adaptive algorithm's name, or "none"."""
    response: Response | None
    """The static filter, or a named adaptive one as it ended. None if nothing was removed."""
    warnings: list[str]
    changes: tuple[int, ...] = ()
    """The rows at which the path changed abruptly, and a new filter took over."""
    slips: tuple[Slip, ...] = ()
    """Where the delay jumped: the `row` of each, and its `size` in samples."""
    spikes: int | None = None
    """How many samples `despike` replaced."""


@np.errstate(all="ignore")
def clean(
    x: ArrayLike, d: ArrayLike, settings: Settings | None = None, *, progress: Progress = unwatched
) -> Cleaning:
    """`d` without the part that `x` explains, row for row. It takes signals as `identify` does.

    Left to choose, it uses no filter, a static one, one for each side of an abrupt change, or a
    tracker: whichever leaves the likeliest noise. A tracker is judged on rows that it has not seen.

    >>> x = np.random.default_rng(0).normal(size=500)
    >>> d = np.convolve(x, [1, 0.5, -0.2])[:500]
    >>> d[100] += 7
    >>> clean(x, d).cleaned[99:102].round(4) + 0
    array([0., 7., 0.])
    """
    settings = settings or Settings()
    x, d = as_signals(x, d)
    if why_unlearnable(x, d):
        result = _untouched(d, [])
    elif settings.is_adaptive:
        plan, check = plan_bare(x, d, settings)
        output, filter = adapt(x, d, settings, plan, progress)
        response, warnings = plan.response(filter.weights), check.notes
        result = _removed(d, output, settings.resolved_name, response, warnings)
    else:
        settings = replace(settings, passes=None)
        found = estimate(x, d, settings, part_of(progress, 0, 0.6))
        progress = part_of(progress, 0.6, 1)
        if settings.is_nonlinear:
            result = _with_powers(d, fit_powers(x, d, settings, found), progress)
        elif settings.update == "batch":
            result = _static(d, found)
        else:
            result = _best(x, d, found, settings, progress)
    if result.algorithm == "batch" and result.response:
        result.warnings.extend(size_warnings((settings.taps or 1) * x.shape[1], d))
    missing = padded_slice(np.isnan(x), 0, len(d)).any(1)
    result.cleaned[missing] = result.output[missing] = np.nan
    return result


def _untouched(d: Array, reasons: list[str]) -> Cleaning:
    return _removed(d, np.zeros_like(d), "none", None, reasons or [LEFT_AS_IT_WAS])


def _static(d: Array, found: Estimate) -> Cleaning:
    done = _removed(d, found.output(), "batch", found.response, found.warnings())
    return replace(done, slips=found.alignment.slips)


def _with_powers(d: Array, model: Nonlinear, progress: Progress) -> Cleaning:
    """The linear part is chosen as usual, and may move. The powers stay as they were fitted."""
    if model.settings.update == "batch" or model.own.size:
        linear = _static(model.d, model.found)
    else:
        linear = _best(model.x, d, model.found, model.settings, progress)
    return replace(
        linear,
        output=linear.output + model.own_output,
        response=linear.response and model.with_powers(linear.response),
        warnings=model.warnings() + linear.warnings,
    )


def _removed(
    d: Array, output: Array, algorithm: str, response: Response | None, warnings: list[str]
) -> Cleaning:
    return Cleaning(
        cleaned=d - output, output=output, algorithm=algorithm, response=response, warnings=warnings
    )


def _best(x: Array, d: Array, found: Estimate, settings: Settings, progress: Progress) -> Cleaning:
    """A static filter, unless one that moves predicts better. Muted stretches stay silent."""
    muted = find_dropouts(d)
    path = best_path(x, np.where(muted, np.nan, d), found, settings, progress)
    if path.response is None:
        return _untouched(d, [found.better_part.warning()] if found.better_part else [])
    output = np.where(muted, 0, path.output)
    is_static = not (path.is_tracked or path.changes)
    algorithm = "batch" if is_static else tracking_algorithm(settings, path.response.weights.size)
    warnings = (found.change_warnings() if is_static else []) + list(path.warnings)
    done = _removed(d, output, algorithm, path.response, warnings)
    return replace(done, changes=path.changes, slips=found.alignment.slips)
