"""The gradient and the information that one block gives a running filter, in single precision."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from gmcc_cli.lti import Convolution, Response
from gmcc_cli.noise import FRAME, LEAST_ROWS, OVERCONFIDENCE, Cells, frame_spectra
from gmcc_cli.signals import Array, frequencies, power, single, spans

_MOST_CORRELATION = 0.15
"""The share of a stretch's errors that may be the filter's own output."""
_CLICK_ROWS, _CLICK = 64, 5
"""The rows that share a mean error size, and the multiple of it that counts as a click."""
_RESOLUTION = 1e-7
"""Errors this far below the output are rounding errors."""
_LEAST_CELL = 1e-4
"""No cell is taken to be quieter than this share of the errors' power."""


class Block:
    """One block's terms of the normal equations, in which M weighs errors by time and frequency.

    `x` is (rows + taps - 1, inputs) for `d`'s rows.
    """

    def __init__(self, x: Array, d: Array, response: Response, size: int) -> None:
        missing, unit = np.isnan(d), float(np.abs(x).max())
        x = np.multiply(x.T, 1 / unit, dtype=single(x[:0]).dtype, order="C", casting="same_kind")
        self._known = known = single(~missing)
        # Each row of input is weighed by the noise at the time of its strongest echo.
        heard = x[:, response.delay + response.taps - 1 - response.peak_lag :][:, : len(d)]
        with ThreadPoolExecutor(1) as second_core:
            spectra = second_core.submit(_spectra, heard * known, size)
            self._convolution = Convolution(x.T, response.taps)
            output = self._convolution.times(response.weights * unit) * known
            errors = d - output
            errors[missing] = 0
            scale = float(np.abs(errors).mean() + _RESOLUTION * np.abs(output).mean()) or 1.0
            errors, self._gain = single(errors / scale), unit / scale
            self.is_misfit = _correlates(errors, output / scale)
            """Whether the filter is plainly wrong for some of the rows."""
            errors = _declicked(errors)
            self._cells = Cells.of(errors, known, _LEAST_CELL)
            self.gradient = self._correlated(errors)
            """X^H M e."""
            matrices, powers = spectra.result()
        ratio = (powers * self._cells.precisions).sum(0) / (powers.sum(0) + 1e-30)
        places = frequencies(len(matrices), size) % 1 * FRAME
        precision = np.interp(places, np.arange(len(ratio)), ratio) / OVERCONFIDENCE
        self.information: Array = matrices * (precision * self._gain**2)[:, None, None]
        """X^H M X at each frequency of an FFT of this `size`: (bins, inputs, inputs)."""

    def times(self, taps: Array) -> Array:
        """X^H M X w, exactly."""
        output = self._convolution.times(taps * self._gain)
        return self._correlated(output * self._known) / OVERCONFIDENCE

    def _correlated(self, values: Array) -> Array:
        return self._convolution.correlate(self._cells.weigh(values) * self._known) * self._gain


def _spectra(inputs: Array, size: int) -> tuple[Array, Array]:
    """The inputs' cross-spectra, and their power in each of the noise's cells."""
    bins = [frame_spectra(signal, size) for signal in inputs]
    matrices = np.empty((bins[0].shape[1], len(bins), len(bins)), complex)
    for i, j in zip(*np.triu_indices(len(bins)), strict=True):
        matrices[:, i, j] = (bins[i].conj() * bins[j]).sum(0)
        matrices[:, j, i] = matrices[:, i, j].conj()
    return matrices, np.asarray(sum(power(frame_spectra(signal, FRAME)) for signal in inputs))


def group_means(values: Array, size: int) -> Array:
    """The mean of each `size` neighbours along the last axis."""
    starts = np.arange(0, values.shape[-1], size)
    return np.asarray(
        np.add.reduceat(values, starts, -1) / np.diff(starts, append=values.shape[-1])
    )


def _correlates(errors: Array, output: Array) -> bool:
    """Whether the errors correlate with the output anywhere, which the weights would hide."""
    for span in spans(len(errors), 2 * LEAST_ROWS):
        e, y = errors[span] - errors[span].mean(), output[span]
        energies = float(np.vdot(e, e).real) * float(np.vdot(y, y).real)
        if (
            len(e) >= LEAST_ROWS // 2
            and abs(complex(np.vdot(y, e))) ** 2 > _MOST_CORRELATION * energies
        ):
            return True
    return False


def _declicked(errors: Array) -> Array:
    """The errors clipped to a multiple of their local level, since cells cannot weight a sample."""
    sizes = limited = np.abs(errors)
    for _ in range(3):  # A click raises the level by which it is judged.
        limits = single(_CLICK * group_means(limited, _CLICK_ROWS))
        limited = np.minimum(limited, np.repeat(limits, _CLICK_ROWS)[: len(errors)])
    return np.asarray(errors * (limited / (sizes + np.float32(1e-30))))
