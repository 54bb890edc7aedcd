"""Where a first survey can be wrong: in coloured noise, and on a system that changes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gmcc_cli.align.drift import SEARCHED_PPM
from gmcc_cli.core.settings import Settings
from gmcc_cli.fit.fit import Fit
from gmcc_cli.fit.lags import Survey, correlation_length, survey
from gmcc_cli.fit.record import Record
from gmcc_cli.fit.response import Window
from gmcc_cli.signals.arrays import Array
from gmcc_cli.signals.scale import centre, deviation

_WHITENING_TAPS = 16
_BEYOND_MIMICRY = 30
"""The power explained, over the noise's, that wandering signals do not reach by chance."""
_LEAST_PART_ROWS, _OPENING_ROWS, _MOST_PART_ROWS = 500, 1000, 1 << 16


def checked_survey(record: Record, *, taps: int | None, delay: int | None) -> Survey:
    """A survey whose verdict, if in doubt, is put to the test with the noise whitened.

    Hum, wander or a wanted signal can hide a response, and two wandering signals can mimic one.
    """
    found = survey(record, taps=taps, delay=delay)
    fit, earned = found.fit, found.earned
    is_sure = earned and (
        earned.late[0] > _BEYOND_MIMICRY or correlation_length(fit) < min(32, fit.count / 250)
    )
    if is_sure or (white := _whitened(fit)) is None:
        return found
    second = survey(white, taps=taps, delay=delay)
    if not second.earned:
        return Survey(fit, None)
    # Many taps would drown in the noise as it really is.
    if earned or second.earned.window.taps >= fit.window.taps:
        return found
    return Survey(Fit(record, second.fit.window).settle(), second.earned)


def _whitened(fit: Fit) -> Record | None:
    """Both signals through the filter that whitens the residual, which leaves their response."""
    window = Window(1, _WHITENING_TAPS)
    if fit.count < 10 * window.taps or fit.is_noiseless:
        return None
    noise = np.where(fit.usable, fit.residual, np.nan)
    past = Record.of(noise[:, None], noise, centred=False)
    if not past.usable(window).any():
        return None
    predictor = Fit(past, window).settle()
    if predictor.scale > 0.8 * fit.scale:
        return None
    *inputs, d = (
        np.convolve(signal, np.append(1, -predictor.weights[0]))[: len(signal)]
        for signal in (*fit.record.x.T, fit.record.d)
    )
    x = np.column_stack(inputs)
    x[: window.taps], d[: window.taps] = 0, np.nan
    has_enough = np.count_nonzero(~np.isnan(d[: len(x)])) > fit.count / 2
    return replace(fit.record, x=x, d=d) if has_enough else None


class Part(NamedTuple):
    """Rows that a filter of their own explains far better than the whole recording's does."""

    rows: slice
    survey: Survey

    def warning(self) -> str:
        return (
            f"Samples {self.rows.start + 1:,} to {self.rows.stop:,} fit far better with a filter "
            "of their own, so the system changes along the recording. Use a steady stretch, or "
            f"give --drift if the clocks differ by over {SEARCHED_PPM} ppm."
        )


def better_part(fit: Fit, settings: Settings) -> Part | None:
    """Tries the first, last and middle eighth of the recording, then a shorter opening."""
    record = fit.record
    length = min(len(record.x), len(record.d))
    eighth = int(np.clip(length // 8, _LEAST_PART_ROWS, _MOST_PART_ROWS))
    if length < 4 * eighth:
        return None
    starts = 0, length - eighth, (length - eighth) // 2
    opening = [(0, _OPENING_ROWS)] if eighth > _OPENING_ROWS else []
    for start, size in [(start, eighth) for start in starts] + opening:
        rows = slice(start, start + size)
        if min(int(fit.usable[rows].sum()), size - abs(settings.delay or 0)) < size / 2:
            continue
        part = Record.of(record.x[rows], record.d[rows], centred=True)
        found = checked_survey(part, taps=None, delay=settings.delay)
        if found.earned:
            own = Fit(part, found.earned.window, start=found.fit).settle()
            before, after = _spread(fit.residual[rows][fit.usable[rows] & own.usable]), own.scale
            if after < 0.7 * before and before**2 - after**2 > _spread(own.output()) ** 2 / 4:
                return Part(rows, found)
    return None


def _spread(values: Array) -> float:
    return deviation(values - centre(values))
