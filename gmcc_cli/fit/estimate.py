"""Fits a model to two signals, and chooses from the data whatever the user did not give."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gmcc_cli.align import Alignment
from gmcc_cli.core import Kernel, Settings, check_size
from gmcc_cli.fit.all_rows import on_all_rows
from gmcc_cli.fit.backcast import start_correction
from gmcc_cli.fit.data import Record
from gmcc_cli.fit.diagnosis import glitch_warnings, lead_warnings, overlap_warnings
from gmcc_cli.fit.exact import fixed_point
from gmcc_cli.fit.fir.filter import LongFir
from gmcc_cli.fit.gain import gain_errors
from gmcc_cli.fit.irls import Filter, Fit, as_long, output_on
from gmcc_cli.fit.rational.filter import RationalFilter
from gmcc_cli.fit.selection.limits import chosen_window, confined, outlasting_warnings
from gmcc_cli.fit.selection.preparation import FirstFit, first_fit
from gmcc_cli.fit.selection.stationarity import Part, better_part
from gmcc_cli.fit.tuning import profile, tuned
from gmcc_cli.lti import NO_POLES, Response, TransferFunction, Uncertainty, Window
from gmcc_cli.signals import EXCERPT_ROWS, Array, Progress, counting_rounds, part_of, unwatched

_COMPACT_TAPS = 8
_NOT_CONVERGED = (
    "The solver did not converge, so the response may be further off than its standard errors say. "
    "Give --taps and --delay to narrow the search."
)
_EXACT = 1e-17
"""The tolerance of Theorem 4's fixed point, as a share of the taps' statistical error."""


def estimate(
    x: Array, d: Array, settings: Settings, progress: Progress = unwatched, is_mutual: bool = False
) -> "Estimate":
    """The best model of d as a response to x, plus noise.

    With the kernel given in full, the samples are taken as they are and the fit is Theorem 4's.
    `is_mutual` says that d is known to leak into x, which a part of a recording may not show.
    """
    check_size(settings.taps or 1, x.shape[1])

    # 1. Align the signals, and select the model on an excerpt.
    share = 0.3 + 0.3 * min(2 * EXCERPT_ROWS / len(d), 1)  # Long signals spend more on step 4.
    with counting_rounds("Fitting", part_of(progress, 0.0, share)):
        first = first_fit(x, d, settings)
    alignment, record, fit, explains, _ = first
    alignment = replace(alignment, is_mutual=is_mutual or alignment.is_mutual)
    progress("Fitting", share)

    # 2. Confine it to the lags that the user gave, or to those that the data allow.
    is_given = (settings.taps, settings.delay) != (None, None)
    window, notes = _lags_and_notes(first, settings)
    if alignment.is_mutual and not is_given and window.delay < 0 < window.stop:
        window = Window(0, window.stop)  # Negative lags hold the crosstalk into the input.
    if not window.holds(fit.filter.window):
        fit = confined(fit.record, window, fit)
    elif is_given:
        fit = replace(fit, filter=replace(fit.filter, moves_lags=False))

    # 3. Choose the kernel for the noise that is left.
    fit = tuned(fit, settings)
    alpha, width = fit.kernel.alpha, fit.kernel.beta * fit.spread * record.d_unit
    kernel = settings.given_kernel(alpha) or Kernel.from_width(alpha, width)

    # 4. Extend the fit to the rows beyond the excerpt.
    filter = on_all_rows(fit, record, window if is_given else None, part_of(progress, share, 0.7))
    window = window if is_given else filter.window
    if explains and isinstance(filter, LongFir) and not filter.has_converged:
        notes.append(_NOT_CONVERGED)
    if is_exact := settings.lam == 0 or bool(settings.alpha and settings.given_kernel(alpha)):
        record = Record.as_given(*alignment.lined_up(x, d), like=record)
        start = replace(as_long(filter).over(window), initial_input=record.zero).on(record)
        filter = fixed_point(start, Kernel.from_width(alpha, kernel.beta / record.d_unit), _EXACT)

    found = Estimate(alignment, record, fit, filter, window, kernel, explains, notes, is_exact)
    if alignment.slips:
        lined_up = replace(found, alignment=Alignment()).output()
        found = replace(found, alignment=alignment.placed(d, lined_up))
    return found


def _lags_and_notes(first: FirstFit, settings: Settings) -> tuple[Window, list[str]]:
    """The window of lags to report (one tap if there is no response), and its warnings."""
    fit = first.fit
    if not (first.explains or (fit.rivals and fit.criterion < fit.rivals[0].criterion)):
        return Window(settings.delay or 0, settings.taps or 1), []
    window = chosen_window(fit, settings)
    if not first.explains:
        return window, []
    notes = lead_warnings(fit.filter.weights, fit.filter.window.delay) if window.delay < 0 else []
    notes += outlasting_warnings(fit, window) + glitch_warnings(first.glitches)
    if fit.record.is_step_test and fit.record.x.shape[1] > 1:
        notes += overlap_warnings(fit.record.inputs(Window(0, 1)))
    return window, notes


@dataclass(frozen=True, eq=False)
class Estimate:
    """The chosen model. `fit` is to an excerpt of `record`, and `filter` to all of it."""

    alignment: Alignment
    record: Record
    fit: Fit
    filter: Filter
    window: Window
    """The filter's lags, or the more that the user asked for."""
    kernel: Kernel
    """The kernel, in the desired signal's units."""
    explains: bool
    """Whether the input explains anything of the desired signal."""
    notes: list[str]
    """Warnings about the lags and the input."""
    is_exact: bool
    """Whether the kernel was given in full, so that `filter` is Theorem 4's, with no prior."""

    @cached_property
    def response(self) -> Response:
        record, filter, alignment = self.record, self.filter, self.alignment
        weights = filter.weights * (record.d_unit / record.x_unit[:, None])
        offset = record.d_level + record.d_unit * (filter.offset + self._shift)
        offset = (
            alignment.level
            if alignment.carrier
            else (offset - weights.sum(1) @ record.x_level).item()
        )
        weights = filter.window.carry(weights, self.window)
        return Response(weights, self.window.delay, alignment.drift_ppm, offset, alignment.carrier)

    @cached_property
    def x(self) -> Array:
        """The input as it was used: repaired, on the desired signal's clock, and less `level`."""
        return self.record.x - self.level if self.level.any() else self.record.x

    @property
    def level(self) -> Array:
        """The mean of each input that is far from zero; otherwise 0."""
        return self.record.x_level

    @property
    def scale(self) -> float:
        """The robust standard deviation of the residual."""
        return self.fit.scale

    @cached_property
    def better_part(self) -> Part | None:
        return None if self.is_exact else better_part(self.fit, self.record)

    def output(self, progress: Progress = unwatched) -> Array:
        """The fitted signal at each row of the desired, from the state that it began in."""
        record = self.record
        output = output_on(self.filter, record.whole(), progress)
        if not self.is_exact and len(start := start_correction(self.fit)):
            output[: len(start)] += start
        output *= record.d_unit
        output += record.d_level + record.d_unit * self._shift
        if record.repeats is not None:
            output = output[np.maximum.accumulate(np.arange(len(output)) * ~record.repeats)]
        return self.alignment.restored(output)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """The response's variances. A tap that the fit left at zero has its neighbour's."""
        fit, record = self.fit, self.record
        filter = fit.filter if self.is_exact else self.filter
        # The posterior treats the weights as fixed; equation 58 gives the M-estimator's variance.
        nominal = fit.weighting.variance / max(
            float(fit.weighting.weights @ fit.noise.variances), 1
        )
        ratio = profile(fit).variance(fit.kernel) / (nominal * np.count_nonzero(fit.noise.known))
        factor = ratio**0.5 if 0 < ratio < np.inf and not fit.is_noiseless else 1
        own = filter.uncertainty().scaled(factor * record.d_unit / record.x_unit)
        lags = np.arange(self.window.delay, self.window.stop) - filter.window.delay
        return own._replace(of_taps=own.of_taps.take(lags, 1, mode="clip"))

    @cached_property
    def gain_errors(self) -> Array:
        """The standard error of each input's steady gain; inf where the data cannot settle it."""
        units = self.record.d_unit / self.record.x_unit
        gains, variances = self.response.weights.sum(1), self.uncertainty.of_bins[:, 0]
        if self.is_exact:
            return np.sqrt(variances)
        return np.asarray(units * gain_errors(self.fit, gains / units, variances / units**2))

    @cached_property
    def transfer_functions(self) -> list[TransferFunction | None]:
        """B / A for each input; None where no low order gives nearly the same response."""
        units = self.record.d_unit / self.record.x_unit
        found = _compact_form(self.filter, self.fit.rivals[1:])
        if found is None:
            return [None] * len(units)
        return [each._replace(b=each.b * unit) for each, unit in zip(found, units, strict=True)]

    def warnings(self) -> list[str]:
        """What the user should know about the system, the lags and the input."""
        return self.change_warnings() + self.notes

    def change_warnings(self) -> list[str]:
        part = None if self.alignment.slips else self.better_part
        return [part.warning()] if part else []

    @property
    def _shift(self) -> complex:
        """The offset that gives coloured noise a zero mean. Whitening hides it from the fit."""
        noise = self.fit.noise
        return noise.mean if not noise.is_white and self.filter is self.fit.filter else 0.0


def _compact_form(filter: Filter, rivals: tuple[Fit, ...]) -> list[TransferFunction] | None:
    """Transfer functions from the filter's poles or few taps, or from an equivalent rival."""
    if isinstance(filter, RationalFilter):
        return filter.transfer_functions
    if filter.window.taps <= _COMPACT_TAPS:
        return [TransferFunction(b, NO_POLES, filter.window.delay) for b in filter.weights]
    for rival in sorted(rivals, key=lambda each: each.criterion):
        if isinstance(other := rival.filter, RationalFilter):
            outputs = [each.on(rival.record).output for each in (filter, other)]
            gains = [each.weights.sum(1) for each in (filter, other)]
            is_alike = np.var(outputs[0] - outputs[1]) < 0.01 * np.var(outputs[0])
            if is_alike and np.abs(gains[0] - gains[1]).max() < 0.1 * np.abs(filter.weights).sum():
                forms = other.transfer_functions
                size = max(len(each.a) + len(each.b) for each in forms)
                return forms if 2 * size <= filter.window.taps else None
    return None
