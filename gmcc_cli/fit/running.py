"""Goes on improving a long filter as more rows come, at the cost of a few convolutions.

It is recursive least squares by blocks. Of the past rows it keeps X^H M X as a spectrum, and
X^H M e at the present taps. M weighs the errors by time and frequency, as in the whole fit.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from gmcc_cli.align.rates import derivative
from gmcc_cli.core.settings import Settings
from gmcc_cli.fit.cells import FRAME, LEAST_ROWS, Cells, frame_spectra
from gmcc_cli.fit.convolution import Convolution, convolved, fast_size
from gmcc_cli.fit.response import Response
from gmcc_cli.fit.solver import conjugate_gradients
from gmcc_cli.signals.arrays import Array, frequencies, power, single, spans, spectrum, waveform
from gmcc_cli.signals.scale import clipped

Product = Callable[[Array], Array]

_LEAST_TAPS, _ROWS_A_TAP = 32, 3
_EARLIER_TAPS, _LEAST_LATER_TAPS = 64, 1024
"""More rows show lags that the first ones could not: these, or as many again as there were."""
_GROUP = 64
"""So many neighbouring taps share a variance in the prior."""
_LEAST_SIGNAL = 0.03
"""A tap's variance over its error's, below which it could not grow again if it were wanted."""
_OVERCONFIDENCE = 1.7
"""Weights that come from the errors which they weigh overstate the information by about this."""
_MOST_UNDERSTATED = 1.7
"""A spectrum misses what pauses say of the late lags. Beyond this, exact products pay."""
_SURPRISE = 2.0
"""Errors that hold this many times as much of the input as expected mean a new system."""
_MOST_LIKENESS = 0.15
"""So does any stretch whose errors are this much like the output itself."""
_MOST_SHIFT = 0.25
"""In samples. Beyond this the derivative no longer says how far the output is out of step."""
_FAINT_BAND = 1e-4
"""Of the mean information. A band that an input leaves emptier keeps the taps that it has."""


class RunningFit:
    """`x` is always the input on the desired's clock: (rows + taps - 1, inputs) for `d`'s rows."""

    def __init__(self, response: Response, rows: int, settings: Settings) -> None:
        """It will be given about so many `rows` at a time. What `settings` fix stays as it is."""
        before = after = 0
        if settings.taps is None:
            before = _EARLIER_TAPS * (settings.delay is None)
            after = min(max(response.taps, _LEAST_LATER_TAPS), rows // _ROWS_A_TAP - response.taps)
        weights = np.pad(response.weights, ((0, 0), (before, after)))
        self.response = replace(response, weights=weights, delay=response.delay - before)
        self._may_drift = settings.drift_ppm is None
        self._size = fast_size(max(1.5 * self.response.taps, FRAME))
        self._information: Array | None = None
        self._gradient = np.zeros_like(weights)
        self._variances = _group_means(power(weights))

    @staticmethod
    def suits(response: Response, rows: int) -> bool:
        """Whether blocks of so many rows can teach such a filter."""
        return response.taps >= _LEAST_TAPS and rows >= max(LEAST_ROWS, _ROWS_A_TAP * response.taps)

    def output(self, x: Array) -> Array:
        return convolved(x, self.response.weights) + self.response.offset

    def learn(self, x: Array, d: Array, middle: float) -> bool:
        """Takes in these rows, or is False if the filter no longer holds for them.

        `middle` is how long the drift has had to act by then. The first rows given are those to
        which the response was fitted.
        """
        known, unit = ~np.isnan(d), float(np.abs(x).max())
        if np.count_nonzero(known) < FRAME or unit == 0:
            return True
        x = single(x / unit)
        convolution = Convolution(x, self.response.taps)
        output = convolution.times(self.response.weights * unit)
        errors = np.where(known, d - output - self.response.offset, 0)
        if _shows_output(errors, output * known):
            return False
        scale = float(np.abs(errors).mean()) + 1e-7 * float(np.abs(output).mean()) or 1.0
        errors, known = _declicked(single(errors / scale)), single(known)
        cells, gain = Cells.of(errors, known, 1e-4), unit / scale
        information = self._spectrum(x, known, cells) * (gain**2 / _OVERCONFIDENCE)
        pulls = cells.weigh(errors) * known

        past = self._information
        if past is not None and (shift := self._shift(output * known / scale, pulls, cells)):
            if abs(shift[0]) > _MOST_SHIFT:
                return False
            drift_ppm = self.response.drift_ppm + 1e6 * shift[0] / middle
            self.response, pulls = replace(self.response, drift_ppm=drift_ppm), pulls - shift[1]
        gradient = convolution.correlate(pulls) * gain

        def exact(taps: Array) -> Array:
            weighed = cells.weigh(convolution.times(taps * gain) * known) * known
            return convolution.correlate(weighed) * (gain / _OVERCONFIDENCE)

        # What these rows alone would explain, by the spectrum and in truth.
        step = self._solved(_floored(information), gradient)
        explained = float(np.vdot(gradient, step).real)
        understated = max(float(np.vdot(step, exact(step)).real) / (explained or np.inf), 1)
        if past is not None and explained / understated > _SURPRISE * self._chance(
            information, past
        ):
            return False
        self._information = information if past is None else past + information
        self._gradient = self._gradient + gradient
        floored = _floored(self._information)
        if understated < _MOST_UNDERSTATED:
            self._update(floored, partial(self._times, floored))
        else:
            earlier = floored - information
            self._update(floored, lambda taps: self._times(earlier, taps) + exact(taps))
        return True

    def _update(self, information: Array, times: Product) -> None:
        """MacKay's update of the prior, and then the likeliest taps under it."""
        weights, density = self.response.weights, np.einsum("fii->if", information).real
        strength = density.mean(1, keepdims=True)
        ratios = self._variances[:, :, None] * density[:, None, :: len(information) // 256]
        shares = (ratios / (1 + ratios)).mean(2) + 1e-300
        # What the errors still hold at some lags is added to the prior there.
        excess = np.maximum(_group_means(power(self._gradient)) / strength - 1, 0)
        self._variances = np.maximum(
            _group_means(power(weights)) / shares, (excess + _LEAST_SIGNAL) / strength
        )
        prior = np.repeat(1 / self._variances, _GROUP, 1)[:, : weights.shape[1]]
        step = self._solved(information, self._gradient - prior * weights, prior, times)
        self._gradient = self._gradient - times(step)
        self.response = replace(self.response, weights=weights + step)

    def _spectrum(self, x: Array, known: Array, cells: Cells) -> Array:
        """(bins, inputs, inputs): X^H M X as each frequency sees it."""
        lag = self.response.peak_lag - self.response.delay
        heard = (x[self.response.taps - 1 - lag :][: len(known)] * known[:, None]).T
        bins = np.stack([frame_spectra(column, self._size) for column in heard], 2).swapaxes(0, 1)
        powers = np.sum([power(frame_spectra(column, FRAME)) for column in heard], 0)
        ratio = (powers * cells.precisions).sum(0) / (powers.sum(0) + 1e-30)
        places = frequencies(len(bins), self._size) % 1 * FRAME
        precision = np.interp(places, np.arange(len(ratio)), ratio)
        return np.asarray(bins.conj().swapaxes(1, 2) @ bins * precision[:, None, None])

    def _shift(self, output: Array, pulls: Array, cells: Cells) -> tuple[float, Array] | None:
        """If the clocks part: how many samples late the desired is, and that part of the pulls."""
        if not self._may_drift:
            return None
        slope = single(-derivative(output, slice(0, len(output))))
        weighed = cells.weigh(slope) / _OVERCONFIDENCE
        firmness = float(np.vdot(slope, weighed).real) or np.inf
        shift = float(np.vdot(slope, pulls).real) / firmness
        # Drift starts only once it does as much harm as the errors of the taps.
        harm = shift**2 * firmness if shift else 0.0
        if not self.response.drift_ppm and harm < self.response.weights.size / 4 + 50:
            return None
        return shift, shift * weighed

    def _chance(self, information: Array, past: Array) -> float:
        """What new rows explain through their noise and the filter's own error."""
        both = (np.linalg.inv(_floored(information)) + np.linalg.inv(_floored(past))) @ information
        return float(np.einsum("fii->f", both).real.mean() * self.response.taps) + 30

    def _solved(
        self,
        information: Array,
        gradient: Array,
        prior: Array | float = 0.0,
        times: Product | None = None,
    ) -> Array:
        """The preconditioner takes each tap as either free or held by its prior."""
        strength = np.einsum("fii->i", information).real[:, None] / len(information)
        freedom, inverse = strength / (strength + prior), np.linalg.inv(information)
        times = times or partial(self._times, information)

        def precondition(taps: Array) -> Array:
            held = (1 - freedom) * taps / (strength + prior)
            return np.asarray(freedom * self._times(inverse, freedom * taps) + held)

        return conjugate_gradients(
            lambda taps: times(taps) + prior * taps,
            precondition,
            gradient,
            0.003 * gradient.size,
        )

    def _times(self, matrices: Array, weights: Array) -> Array:
        bins = np.einsum("fij,jf->if", matrices, spectrum(weights, self._size, 1))
        return waveform(bins, self._size, 1)[:, : weights.shape[1]]


def _group_means(values: Array) -> Array:
    starts = np.arange(0, values.shape[-1], _GROUP)
    return np.asarray(
        np.add.reduceat(values, starts, -1) / np.diff(starts, append=values.shape[-1])
    )


def _floored(information: Array) -> Array:
    floor = _FAINT_BAND * np.einsum("fii->i", information).real / len(information)
    return np.asarray(information + np.diag(floor + 1e-9 * floor.max() + 1e-100))


def _shows_output(errors: Array, output: Array) -> bool:
    """The errors of a wrong filter hold its own output, which the weights would hide."""
    for span in spans(len(errors), 2 * LEAST_ROWS):
        e, y = errors[span] - errors[span].mean(), output[span].astype(errors.dtype)
        likeness = power(np.vdot(y, e)) / (np.vdot(e, e).real * np.vdot(y, y).real or 1)
        if len(e) >= LEAST_ROWS // 2 and likeness > _MOST_LIKENESS:
            return True
    return False


def _declicked(errors: Array) -> Array:
    """Cells have no weight for a single sample, so each is held within reach of its neighbours."""
    for _ in range(3):  # A click raises the level by which it is judged.
        level = np.repeat(single(_group_means(np.abs(errors))), _GROUP)[: len(errors)]
        errors = single(clipped(errors, 5 * level))
    return errors
