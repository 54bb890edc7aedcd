"""The first look at two signals: the input's glitches, the drift, and the lags that matter."""

from typing import NamedTuple

import numpy as np

from gmcc_cli.align.drift import scan_drift
from gmcc_cli.core.settings import Settings
from gmcc_cli.fit.fit import Fit
from gmcc_cli.fit.lags import Survey
from gmcc_cli.fit.record import Record
from gmcc_cli.fit.second_look import checked_survey
from gmcc_cli.signals.arrays import Array, power
from gmcc_cli.signals.errors import DataError
from gmcc_cli.signals.gaps import find_spikes


class Exploration(NamedTuple):
    """`record` is whole and not yet resampled, with `glitches` spikes of its input mended."""

    record: Record
    drift_ppm: float
    survey: Survey
    glitches: int = 0


def explore(x: Array, d: Array, settings: Settings) -> Exploration:
    """Surveys the lags without the input's spikes, which would drag every tap toward zero.

    The spikes go back in unless the desired signal is clearly better explained without them.
    """
    if settings.delay is not None and not -len(x) < settings.delay < len(d):
        raise DataError(
            f"At a delay of {settings.delay} samples the signals do not overlap: the input has "
            f"{len(x):,} and the desired {len(d):,}. Check --delay."
        )
    whole = Record.of(x, d, centred=True)
    spikes = np.stack([find_spikes(column) for column in whole.x.T], axis=1)
    share = max(
        power(column[marks]).sum() / (np.vdot(column, column).real or 1)
        for column, marks in zip(whole.x.T, spikes.T, strict=True)
    )
    if share < 1e-3:
        return _look(whole, settings)
    mended = _look(Record.of(x, d, centred=True, glitches=spikes), settings)
    if mended.survey.earned:
        fit, rows = mended.survey.fit, mended.record.liveliest()
        spiky = Fit(whole.drifted(mended.drift_ppm).excerpt(rows), fit.window, start=fit).settle()
        if spiky.misfit(fit.scale) - fit.misfit(fit.scale) > 2 * np.count_nonzero(spikes[rows]):
            return mended._replace(glitches=_count_runs(spikes))
        if share < 0.05 and not whole.has_few_edges:
            return Exploration(whole, mended.drift_ppm, Survey(spiky, mended.survey.earned))
    return _look(whole, settings)


def _count_runs(marks: Array) -> int:
    """One spike also makes its neighbours suspect."""
    return int(np.count_nonzero(marks[0]) + np.count_nonzero(marks[1:] > marks[:-1]))


def _look(record: Record, settings: Settings) -> Exploration:
    drift = scan_drift(record.x, record.d) if settings.drift_ppm is None else settings.drift_ppm
    excerpt = record.drifted(drift).excerpt(record.liveliest())
    found = checked_survey(excerpt, taps=settings.taps, delay=settings.delay)
    return Exploration(record, drift, found)
