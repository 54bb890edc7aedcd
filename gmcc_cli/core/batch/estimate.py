"""From two signals to a fitted filter, with everything not given chosen from the data."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gmcc_cli.core.arrays import Array, power
from gmcc_cli.core.batch.drift import LEAST_ROWS, drift_left, scan_drift
from gmcc_cli.core.batch.fit import Fit
from gmcc_cli.core.batch.lags import Survey, survey
from gmcc_cli.core.batch.record import Record
from gmcc_cli.core.batch.regressors import Regressors
from gmcc_cli.core.gaps import find_spikes
from gmcc_cli.core.response import Response
from gmcc_cli.core.scale import median
from gmcc_cli.core.settings import Settings

Progress = Callable[[str, float | None], None]
"""Told what is being done, and the share of the whole that is done."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """`fit.record` holds the input as it was used: mended, centred and resampled."""

    fit: Fit
    survey: Survey
    drift_ppm: float
    glitches: int

    @property
    def response(self) -> Response:
        weights = self.fit.weights
        offset = self.fit.coefficients[0] - weights.sum(1) @ self.fit.record.level
        return Response(weights, self.fit.window.delay, self.drift_ppm, offset.item())


def estimate(x: Array, d: Array, settings: Settings, progress: Progress) -> Estimate:
    """With the kernel given in full, the samples are taken as they are and the fit is exact."""
    exact = settings.lam == 0 or (
        settings.alpha is not None and (settings.lam, settings.beta) != (None, None)
    )
    progress("Finding the delay and the taps", 0.0)
    record, drift, found, glitches = _explore(x, d, settings)
    if exact:
        record, glitches = Record.of(x, d, centred=False), 0

    progress("Fitting", 0.4)
    window = found.window(settings.taps, settings.delay)
    fit = Fit(record.drifted(drift), window, start=found.fit, exact=exact).settle()
    if settings.drift_ppm is None and found.earned and len(d) >= LEAST_ROWS:
        before = fit.scale
        fit, drift = _refine_drift(record, fit, drift)
        if fit.scale < 0.7 * before:
            found = survey(fit.record.excerpt(), taps=settings.taps, delay=settings.delay)
            window = found.window(settings.taps, settings.delay)
            fit = Fit(fit.record, window, start=fit, exact=exact).settle()

    progress("Tuning the kernel", 0.6)
    return Estimate(fit.tune(settings.alpha, settings.lam, settings.beta), found, drift, glitches)


def _explore(x: Array, d: Array, settings: Settings) -> tuple[Record, float, Survey, int]:
    """Surveys the lags without the input's spikes, which would drag every tap toward zero.

    Then the spikes go back in if the desired signal turns out to answer them.
    """

    def look(record: Record) -> tuple[float, Survey]:
        drift = scan_drift(record) if settings.drift_ppm is None else settings.drift_ppm
        excerpt = record.drifted(drift).excerpt()
        return drift, survey(excerpt, taps=settings.taps, delay=settings.delay)

    whole = Record.of(x, d, centred=True)
    spikes = np.stack([find_spikes(column) for column in whole.x.T], axis=1)
    share = max(
        power(column[marks]).sum() / (np.vdot(column, column).real or 1)
        for column, marks in zip(whole.x.T, spikes.T, strict=True)
    )
    if share < 1e-3:
        return whole, *look(whole), 0
    mended = Record.of(x, d, centred=True, glitches=spikes)
    drift, found = look(mended)
    if found.earned and not _answers_spikes(whole, mended, drift, found.fit):
        return mended, drift, found, int(np.count_nonzero(spikes))
    if found.earned and share < 0.05 and np.array_equal(whole.level, mended.level):
        return whole, drift, found, 0
    return whole, *look(whole), 0


def _answers_spikes(whole: Record, mended: Record, drift: float, fit: Fit) -> bool:
    """Whether the residual holds the filter's response to what was cut from the input."""
    rows = mended.liveliest()
    pair = [Record(r.x[rows] + r.level, r.d[rows], r.doubtful[:0], r.level) for r in (whole, mended)]
    outputs = []
    for record in pair:
        regressors = Regressors(record.drifted(drift).x - mended.level, len(record.d), fit.window)
        taps = (fit.weights.T / regressors.gains).ravel()
        outputs.append(regressors.output(np.concatenate([fit.coefficients[:1], taps])))
    answer, residual = outputs[0] - outputs[1], np.nan_to_num(pair[0].d - outputs[1])
    shown = np.abs(answer) > 1e-3 * np.abs(answer).max()
    return median((residual[shown] / answer[shown]).real, power(answer[shown])) > 0.3


def _refine_drift(record: Record, fit: Fit, drift: float) -> tuple[Fit, float]:
    """Gauss-Newton steps on the drift, for as long as each shrinks the residual."""
    for _ in range(6):
        change, share = drift_left(fit)
        if share < max(0.01 if drift else 0.03, 40 / fit.count):
            break
        trial = Fit(record.drifted(drift + change), fit.window, start=fit, exact=fit.exact).settle()
        if trial.scale >= fit.scale:
            break
        fit, drift = trial, drift + change
    return fit, drift
