"""From two signals to a fitted filter, with everything not given chosen from the data."""

from dataclasses import dataclass

import numpy as np

from gmcc_cli.align.drift import LEAST_ROWS, drift_left
from gmcc_cli.core.settings import Settings, check_size
from gmcc_cli.fit.diagnosis import swap_warnings
from gmcc_cli.fit.explore import explore
from gmcc_cli.fit.fit import Fit
from gmcc_cli.fit.lags import Survey, survey
from gmcc_cli.fit.record import Record
from gmcc_cli.fit.response import Response
from gmcc_cli.fit.second_look import Part, better_part
from gmcc_cli.fit.stage import Plan
from gmcc_cli.signals.arrays import Array
from gmcc_cli.signals.progress import Progress, unwatched
from gmcc_cli.signals.scale import cauchy_loss


@dataclass(frozen=True, eq=False)
class Estimate:
    """`fit.record` holds the input as it was used: mended, centred and resampled."""

    fit: Fit
    survey: Survey
    drift_ppm: float
    glitches: int
    better_part: Part | None

    @property
    def response(self) -> Response:
        fit = self.fit
        plan = Plan(fit.window, self.drift_ppm, fit.record.level, fit.coefficients[0])
        return plan.response(fit.weights)

    @property
    def explains(self) -> bool:
        """Whether the input explains anything of the desired signal."""
        return self.survey.earned is not None

    @property
    def x(self) -> Array:
        """The input as it was used: mended, on the desired signal's clock, and less `level`."""
        return self.fit.record.x

    @property
    def level(self) -> Array:
        """Where each input is taken to have stood before its first row."""
        return self.fit.record.level

    @property
    def scale(self) -> float:
        """The robust spread of what is left."""
        return self.fit.scale

    def output(self) -> Array:
        """The fitted signal.

        Before its first row, an input with a standing level may have been at that level, at zero,
        or held at its first value. Whichever fits best is taken.
        """
        fit, output = self.fit, self.fit.output()
        level, rows = fit.record.level, np.arange(min(max(fit.window.stop - 1, 0), len(output)))
        if level.any():
            first_unseen = np.maximum(rows + 1 - fit.window.delay, 0)
            starts = [
                output[rows] + np.cumsum((past @ fit.weights)[::-1])[::-1][first_unseen]
                for past in (0 * level, -level, np.where(level, fit.record.x[0], 0))
            ]
            losses = [np.nansum(cauchy_loss(fit.record.d[rows] - y, fit.scale)) for y in starts]
            output[rows] = starts[np.argmin(losses)]
        return output

    def warnings(self, *, is_static: bool = True) -> list[str]:
        """What the user should know about the lags and the input."""
        earned, window = self.survey.earned, self.fit.window
        found = [self.better_part.warning()] if self.better_part and is_static else []
        if earned is None:
            return found
        if earned.lost(0, max(window.stop, 1)) > 0.5 + earned.lost(*window):
            found += swap_warnings(self.response)
        found += self.survey.warnings(window)
        if self.glitches:
            found.append(
                f"The input has {self.glitches:,} spike{'s' * (self.glitches > 1)} with no echo in "
                "the desired signal, taken for glitches and left out."
            )
        return found


def estimate(x: Array, d: Array, settings: Settings, progress: Progress = unwatched) -> Estimate:
    """With the kernel given in full, the samples are taken as they are and the fit is exact."""
    exact = settings.lam == 0 or (
        settings.alpha is not None and (settings.lam, settings.beta) != (None, None)
    )
    check_size(settings.taps or 1, x.shape[1])
    progress("Finding the delay and the taps", 0.0)
    record, drift, found, glitches = explore(x, d, settings)
    if exact:
        record, glitches = Record.of(x, d, centred=False), 0

    progress("Fitting", 0.4)
    window = found.window(settings.taps, settings.delay)
    fit = Fit(record.drifted(drift), window, start=found.fit, exact=exact).settle()
    if settings.drift_ppm is None and found.earned:
        before = fit.scale
        fit, drift = refine_drift(record, fit, drift)
        if fit.scale < 0.9 * before:
            found = survey(
                fit.record.excerpt(record.liveliest()), taps=settings.taps, delay=settings.delay
            )
            window = found.window(settings.taps, settings.delay)
            fit = Fit(fit.record, window, start=fit, exact=exact).settle()

    progress("Tuning the kernel", 0.6)
    fit.tune(settings.alpha, settings.lam, settings.beta)
    part = better_part(fit, settings) if not exact and (fit.is_poor or not found.earned) else None
    return Estimate(fit, found, drift, glitches, part)


def refine_drift(record: Record, fit: Fit, drift: float) -> tuple[Fit, float]:
    """Gauss-Newton steps on the drift, for as long as each shrinks the residual."""
    for _ in range(6 if len(record.d) >= LEAST_ROWS else 0):
        output = np.where(fit.usable, fit.record.d - fit.residual - fit.coefficients[0], 0)
        weights = fit.kernel.similarity(fit.residual / fit.scale) * fit.usable
        change, share = drift_left(output, fit.residual, weights)
        if share < max(0.01 if drift else 0.03, 40 / fit.count):
            break
        trial = Fit(record.drifted(drift + change), fit.window, start=fit, exact=fit.exact).settle()
        if trial.scale >= fit.scale:
            break
        fit, drift = trial, drift + change
    return fit, drift
