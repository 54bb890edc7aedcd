"""Finds the filter between two signals, and how far to trust it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from gmcc_cli.core.kernel import Kernel
from gmcc_cli.core.measures import ggd_kernel
from gmcc_cli.core.settings import Settings
from gmcc_cli.fit.diagnosis import (
    EXPLAINS_NOTHING,
    band_warnings,
    offset_warnings,
    setting_warnings,
    size_warnings,
)
from gmcc_cli.fit.estimate import estimate
from gmcc_cli.fit.fit import LEAST_SQUARES, Fit
from gmcc_cli.fit.passes import adapt, plan_bare
from gmcc_cli.fit.record import Record
from gmcc_cli.fit.response import Response, Window
from gmcc_cli.fit.uncertainty import standard_errors
from gmcc_cli.fit.validation import Score, held_back, refitted_output, scores
from gmcc_cli.signals.arrays import Array, decibels, spans
from gmcc_cli.signals.checks import as_signals, why_unlearnable
from gmcc_cli.signals.errors import DataError
from gmcc_cli.signals.excerpts import EXCERPT_ROWS
from gmcc_cli.signals.progress import Progress, unwatched
from gmcc_cli.signals.scale import scattered

_MEANINGLESS = f"{EXPLAINS_NOTHING}, so the taps are chance. Check the files and columns."


@dataclass(frozen=True, eq=False, kw_only=True)
class Identification:
    """A fitted filter and the evidence for it. What does not apply to an algorithm is None."""

    response: Response
    algorithm: str
    kernel: Kernel
    """In the desired signal's units; for an adaptive algorithm, as it stood at the end."""
    eta: float | None = None
    standard_errors: Array | None = None
    """Shaped like the weights. They assume white noise that is independent of the input."""
    kernel_gain_db: float | None = None
    """By how much equation 58 says that the kernel lowers the taps' error below least squares'."""
    residual: Array
    """The desired signal less the response's output; NaN where a sample could not be used."""
    learning_errors: Array | None = None
    """An adaptive algorithm's error at each sample of its last pass."""
    fit: Score
    least_squares_fit: Score
    least_squares_weights: Array | None
    """At the same lags, fitted to the samples that were not held back."""
    warnings: list[str]

    @property
    def outlier_share(self) -> float:
        """The share of samples that the kernel all but ignores."""
        return self._mean(self.kernel.is_outlier)

    @property
    def similarity(self) -> float:
        """The correntropy as a share of a perfect fit's."""
        return self._mean(self.kernel.similarity)

    @property
    def correntropy(self) -> float | None:
        """Equation 6, between the desired signal and the output. It needs a lambda above 0."""
        alpha, lam = self.kernel.alpha, self.kernel.lam
        return float(ggd_kernel(0, alpha=alpha, lam=lam)) * self.similarity if lam else None

    def _mean(self, measure: Callable[[Array], Array]) -> float:
        parts = (self.residual[span] for span in spans(len(self.residual)))
        total = sum(measure(part[~np.isnan(part)]).sum() for part in parts)
        return float(total / (np.count_nonzero(~np.isnan(self.residual)) or 1))


@np.errstate(all="ignore")
def identify(
    x: ArrayLike, d: ArrayLike, settings: Settings | None = None, *, progress: Progress = unwatched
) -> Identification:
    """The filter that turns `x` into `d`, however many clicks and spikes spoil them.

    `x` is (rows,) or (rows, inputs) and `d` is (rows,), real or complex, in any units. NaN marks a
    missing sample. What `settings` leaves out is chosen from the data.

    >>> x = np.random.default_rng(0).normal(size=500)
    >>> d = np.convolve(x, [1, 0.5, -0.2])[:500]
    >>> d[::50] = 100
    >>> identify(x, d).response.weights.round(4)
    array([[ 1. ,  0.5, -0.2]])
    """
    settings = settings or Settings()
    x, d = as_signals(x, d)
    if reason := why_unlearnable(x, d):
        raise DataError(f"{reason}, so there is no filter to find. Check the files and columns.")
    found = (_by_adapting if settings.is_adaptive else _in_batch)(x, d, settings, progress)
    if not np.isfinite(found.response.weights).all():
        raise DataError("The fit broke down. Leave out --alpha, --lambda and --eta, or rescale.")
    rows, taps = scattered(min(len(x), len(d))), found.response.taps
    errors = found.residual if found.learning_errors is None else found.learning_errors
    at_odds = setting_warnings(replace(settings, taps=taps), x[rows], d[rows], errors[rows], len(d))
    doubts = found.warnings + size_warnings(found.response.weights.size, found.residual)
    doubts += band_warnings(x, taps)
    if settings.is_adaptive and not at_odds:
        at_odds = offset_warnings(errors[rows])
    return replace(found, warnings=at_odds + doubts)


def _in_batch(x: Array, d: Array, settings: Settings, progress: Progress) -> Identification:
    found = estimate(x, d, settings, progress)
    fit, response, kernel = found.fit, found.response, found.fit.kernel_in_units
    gain = decibels(*map(fit.profile().variance, (LEAST_SQUARES, fit.kernel)))

    progress("Checking on held-back samples", 0.8)
    rows = fit.record.liveliest()
    hidden = held_back(rows.stop - rows.start, response.taps)
    output = refitted_output(fit, rows, hidden)
    own, plain, plain_weights = _compared(x, d, rows, hidden, output, response, kernel, fit)
    fit.residual[~fit.usable] = np.nan
    return Identification(
        response=response,
        algorithm="batch",
        kernel=kernel,
        standard_errors=standard_errors(fit),
        kernel_gain_db=gain if found.survey.earned else None,
        residual=fit.residual,
        fit=own,
        least_squares_fit=plain,
        least_squares_weights=plain_weights,
        warnings=found.warnings() or ([] if found.survey.earned else [_MEANINGLESS]),
    )


def _by_adapting(x: Array, d: Array, settings: Settings, progress: Progress) -> Identification:
    if settings.update == "recursive" and settings.forgetting is None:
        settings = replace(settings, forgetting=1 - 1 / max(len(d), 1000))  # one filter is sought
    plan, survey = plan_bare(x, d, settings)
    errors, filter = adapt(x, d, settings, plan, progress)
    np.subtract(d, errors, out=errors)
    response = plan.response(filter.weights)

    progress("Checking on held-back samples", 0.9)
    rows = slice(0, min(len(d), EXCERPT_ROWS))
    hidden = held_back(rows.stop, response.taps)
    blind = adapt(x[rows], np.where(hidden, np.nan, d[rows]), settings, plan).filter
    output = plan.response(blind.weights).apply(x[rows], rows.stop)
    own, plain, plain_weights = _compared(x, d, rows, hidden, output, response, filter.kernel)
    residual = response.apply(x, len(d))
    return Identification(
        response=response,
        algorithm=settings.resolved_name,
        kernel=filter.kernel,
        eta=filter.eta,
        residual=np.subtract(d, residual, out=residual),
        learning_errors=errors,
        fit=own,
        least_squares_fit=plain,
        least_squares_weights=plain_weights,
        warnings=survey.warnings(plan.window) if survey.earned else [_MEANINGLESS],
    )


def _compared(
    x: Array,
    d: Array,
    rows: slice,
    hidden: Array,
    output: Array,
    like: Response,
    kernel: Kernel,
    start: Fit | None = None,
) -> tuple[Score, Score, Array | None]:
    """Scores `output` on the hidden rows, then least squares with the same lags and drift."""
    window = Window(like.delay + round(rows.start * like.drift_ppm * 1e-6), like.taps)
    record = Record.of(x[rows], d[rows], centred=True).drifted(like.drift_ppm)
    usable = record.usable(window)
    judged = hidden & usable
    if not judged.any() or not (usable & ~hidden).any():
        return Score(np.nan, np.nan), Score(np.nan, np.nan), None
    plain = Fit(record, window, start=start, held_back=hidden).converge(LEAST_SQUARES)
    own, theirs = scores(record.d[judged], [output[judged], plain.output()[judged]], kernel)
    return own, theirs, plain.weights
