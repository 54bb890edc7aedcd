"""Removes from a whole recording what its input explains."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from gmcc_cli.cleaning.tracking import blend, track
from gmcc_cli.core.adaptive.choose import tracking_algorithm
from gmcc_cli.core.settings import Settings
from gmcc_cli.fit.diagnosis import LEFT_AS_IT_WAS, size_warnings
from gmcc_cli.fit.estimate import Estimate, estimate
from gmcc_cli.fit.passes import adapt, plan_bare
from gmcc_cli.fit.response import Response, Window
from gmcc_cli.fit.second_look import Part
from gmcc_cli.fit.validation import held_back, refitted_output
from gmcc_cli.signals.arrays import Array, padded_slice
from gmcc_cli.signals.checks import as_signals, why_unlearnable
from gmcc_cli.signals.progress import Progress, unwatched
from gmcc_cli.signals.scale import cauchy_loss, centre

_TRACKING_MUST_REACH = 0.95
"""Of the loss without it: a gain of about a third of a decibel."""
_MORE_TAPS_MUST_REACH = 0.99
_LEAST_TRACKED_ROWS, _TRACKED_ROWS_A_TAP = 2000, 16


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


@np.errstate(all="ignore")
def clean(
    x: ArrayLike, d: ArrayLike, settings: Settings | None = None, *, progress: Progress = unwatched
) -> Cleaning:
    """`d` without the part that `x` explains, row for row. It takes signals as `identify` does.

    Left to choose, it uses a static filter, a tracking one or none at all: whichever does best on
    samples that were held back.

    >>> x = np.random.default_rng(0).normal(size=500)
    >>> d = np.convolve(x, [1, 0.5, -0.2])[:500]
    >>> d[100] += 7
    >>> clean(x, d).cleaned[99:102].round(4) + 0
    array([0., 7., 0.])
    """
    settings = settings or Settings()
    x, d = as_signals(x, d)
    if why_unlearnable(x, d):
        result = _untouched(d)
    elif settings.is_adaptive:
        plan, survey = plan_bare(x, d, settings)
        output, filter = adapt(x, d, settings, plan, progress)
        response, warnings = plan.response(filter.weights), survey.warnings(plan.window)
        result = _removed(d, output, settings.resolved_name, response, warnings)
    else:
        found = estimate(x, d, replace(settings, passes=None), progress)
        if settings.update == "batch":
            result = _static(d, found)
        else:
            has_hope = found.survey.earned or found.better_part
            result = _best(d, found, settings, progress) if has_hope else _untouched(d)
            muted = np.isnan(found.fit.record.d) & (d == 0)
            result.cleaned[muted] = result.output[muted] = 0
    if result.algorithm == "batch" and result.response:
        result.warnings.extend(size_warnings(result.response.weights.size, d))
    missing = padded_slice(np.isnan(x), 0, len(d)).any(1)
    result.cleaned[missing] = result.output[missing] = np.nan
    return result


def _untouched(d: Array, part: Part | None = None) -> Cleaning:
    return _removed(d, np.zeros_like(d), "none", None, [part.warning() if part else LEFT_AS_IT_WAS])


def _static(d: Array, found: Estimate) -> Cleaning:
    return _removed(d, found.output(), "batch", found.response, found.warnings())


def _removed(
    d: Array, output: Array, algorithm: str, response: Response | None, warnings: list[str]
) -> Cleaning:
    return Cleaning(
        cleaned=d - output, output=output, algorithm=algorithm, response=response, warnings=warnings
    )


def _best(d: Array, found: Estimate, settings: Settings, progress: Progress) -> Cleaning:
    """Tries no filter, the static one, then trackers with more taps for as long as they gain."""
    fit, x, offset = found.fit, found.fit.record.x, found.fit.coefficients[0].item()
    guide, lags, part = fit, fit.window, found.better_part
    if part and not found.survey.earned:
        guide, lags = part.survey.fit, part.survey.window(settings.taps, settings.delay)
    elif fit.record.has_few_edges:  # Held-back rows would either miss the edges or hide them.
        return _static(d, found)
    hidden = held_back(len(d), fit.window.taps)
    judged = hidden & fit.usable

    def tracked(d: Array, static: Array, window: Window) -> Array:
        return blend(d, [static, np.full_like(d, offset), *track(x, d, window, offset, settings)])

    def loss(output: Array | complex) -> float:
        return float(cauchy_loss((d - output)[judged], 2 * max(fit.scale, guide.scale)).sum())

    progress("Checking on held-back samples", 0.7)
    static = refitted_output(fit, slice(0, len(d)), hidden)
    static_loss, idle_loss = loss(static), loss(centre(d))
    best, to_beat = None, min(static_loss, idle_loss)
    for window in _tracking_windows(lags, settings, len(d) // x.shape[1]):
        progress("Trying a tracking filter", 0.8)
        trial = loss(tracked(np.where(hidden, np.nan, d), static, window))
        if not trial < (_TRACKING_MUST_REACH if best is None else _MORE_TAPS_MUST_REACH) * to_beat:
            break
        best, to_beat = window, trial

    if best is not None:
        progress("Tracking", 0.9)
        output = tracked(d, found.output(), best)
        algorithm = tracking_algorithm(settings, best.taps * x.shape[1])
        response = Response(
            guide.weights_over(best), best.delay, found.drift_ppm, found.response.offset
        )
        return _removed(d, output, algorithm, response, found.warnings(is_static=False))
    if idle_loss < static_loss or not found.survey.earned:
        return _untouched(d, part)
    return _static(d, found)


def _tracking_windows(static: Window, settings: Settings, rows: int) -> list[Window]:
    """Ever longer, because a static fit averages away the edges of a response that moves."""
    windows = [static]
    if settings.taps is None:
        early = static.taps // 32 + 2 if settings.delay is None else 0
        lengths = (int(share * static.taps) + 2 + early for share in (1.03, 1.6, 2.5, 4))
        windows = [Window(static.delay - early, taps) for taps in lengths]
    return [w for w in windows if rows >= max(_LEAST_TRACKED_ROWS, _TRACKED_ROWS_A_TAP * w.taps)]
