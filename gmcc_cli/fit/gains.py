"""What each lag of a fit explains that the lags on one side of it cannot.

A gain is in units of the noise, so a lag that explains nothing gains about 1 for each input.
"""

import numpy as np

from gmcc_cli.fit.fit import Fit
from gmcc_cli.fit.regressors import Regressors
from gmcc_cli.fit.solver import LOADING, normal_matrix
from gmcc_cli.signals.arrays import Array, power, spectrum, waveform

_WILSON_STEPS = 12


class ExactGains:
    """For few taps: a Cholesky factor refits the filter as each lag joins it."""

    def __init__(self, fit: Fit, regressors: Regressors) -> None:
        weights = fit.row_weights()
        target = weights * np.where(weights, fit.record.d - fit.coefficients[0], 0) / fit.scale
        moments = [regressors.correlate(target[span], span) for span in regressors.spans]
        self._matrix = normal_matrix(regressors, weights, 0)
        # Without noise, idle lags would seem to gain by sharing out the matrix's loading.
        loading = LOADING * fit.count * power(fit.coefficients[1:] / fit.scale).sum()
        self._moments = np.sum(moments, axis=0) / max(fit.noise(), loading / 8) ** 0.5
        self._columns = np.arange(1, regressors.size).reshape(-1, regressors.inputs)

    def over_earlier(self) -> Array:
        return self._in_turn(self._columns)

    def over_later(self, stop: int) -> Array:
        """Of the first `stop` lags, last first."""
        return self._in_turn(self._columns[:stop][::-1])

    def _in_turn(self, columns: Array) -> Array:
        order = np.concatenate([[0], columns.ravel()])
        factor = np.linalg.cholesky(self._matrix[np.ix_(order, order)])
        gains = power(np.linalg.solve(factor, self._moments[order]))[1:]
        return np.asarray(gains.reshape(columns.shape).sum(1))


class SpectralGains:
    """For many taps, that Cholesky factor tends to a one-sided root of the inputs' spectrum."""

    def __init__(self, fit: Fit) -> None:
        self._size, values, vectors = fit.regressors.density
        values = values + 1e-10
        self._density = (vectors * values[:, None]) @ vectors.conj().mT
        taps = fit.regressors.taps_of(fit.coefficients)
        lags = np.arange(fit.window.delay, fit.window.stop)[:, None]
        rows = fit.spare_rows * np.maximum(1 - np.abs(lags) / len(fit.residual), 0)
        self._taps = taps / fit.scale * (rows / fit.noise()) ** 0.5

    def over_earlier(self) -> Array:
        gains = self._coloured(side=-1)
        gains[0] += gains[len(self._taps) :].sum()
        return gains[: len(self._taps)]

    def over_later(self, stop: int) -> Array:
        """Of the first `stop` lags, last first."""
        gains = self._coloured(side=1)
        gains[stop - 1] += gains[stop:].sum()
        return gains[:stop][::-1]

    def _coloured(self, side: int) -> Array:
        bins = self._root(side) @ spectrum(self._taps, self._size)[..., None]
        return np.asarray(power(waveform(bins[..., 0], self._size)).sum(1))

    def _root(self, side: int) -> Array:
        """R with R^H R = the density: from each input's cepstrum, then by Wilson's iteration."""
        lags = np.fft.fftfreq(self._size)
        half = (1 + np.sign(side * lags) * (lags > -0.5))[:, None, None] / 2

        def one_sided(bins: Array) -> Array:
            return spectrum(half * waveform(bins, self._size), self._size)

        identity = np.eye(self._taps.shape[1])
        own = np.einsum("fii->fi", self._density).real[..., None]
        root: Array = np.exp(one_sided(np.log(own))) * identity
        for _ in range(_WILSON_STEPS if len(identity) > 1 else 0):
            inverse = np.linalg.inv(root)
            root = one_sided(inverse.conj().mT @ self._density @ inverse + identity) @ root
        # A rough density leaves a little on the wrong side, where a strong tap would show as gain.
        return spectrum((half > 0) * waveform(root, self._size), self._size)
