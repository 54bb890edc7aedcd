"""Robust ridge regression on a few explicit columns, for the stages that follow `estimate`."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gmcc_cli.fit.estimate import Estimate
from gmcc_cli.fit.fir.hyperparameters import mackay_variance
from gmcc_cli.noise import CHANCE, OUTLIER_DEVIATIONS, Noise, noise_left
from gmcc_cli.signals import Array, centre, most_active, power

_LEAST_RIDGE, _MOST_RIDGE = 1e-12, 1e12
_RIDGE_UPDATES = 12
_SQUARED_WIDTH = 2 * OUTLIER_DEVIATIONS**2
"""The squared error, in noise variances, at which a row's weight is a quarter."""
_CONVERGED = 0.01
"""The change in the deviance, for each row, at which the reweighting stops."""


class RidgeFit(NamedTuple):
    """A fit of `target`, in which NaN marks a missing sample, and the noise that it leaves."""

    target: Array
    output: Array
    noise: Noise
    coefficients: Array

    @classmethod
    def at(cls, target: Array, output: Array) -> "RidgeFit":
        """A fit to start from, with any output."""
        output = output + centre(target - output)
        return cls(target, output, noise_left(target, output), np.zeros(0))

    @property
    def weights(self) -> Array:
        """Geman-McClure weights over the noise's variance.

        They fall more slowly than a kernel's, so that rows which the start fits badly can return.
        """
        noise = self.noise
        return np.asarray(
            noise.known / noise.variances / (1 + noise.squared_scores / _SQUARED_WIDTH) ** 2
        )

    def on(self, columns: Array, groups: Array | int = 0, rounds: int = 10) -> "RidgeFit":
        """The fit of these columns and a constant, by iteratively reweighted least squares.

        Columns with the same label in `groups` share a ridge penalty. Label 0 has none.
        """
        columns = np.column_stack([columns - columns.mean(0), np.ones(len(columns))])
        groups, fit = np.append(np.broadcast_to(groups, columns.shape[1] - 1), 0), self
        for _ in range(rounds):
            noise, roots, level = fit.noise, np.sqrt(fit.weights), fit.output.mean()
            whitened = noise.whiten(columns) * roots[:, None]
            target = (noise.whiten(fit.output - level) + noise.errors) * roots
            adjoint = whitened.conj().T
            coefficients = _ridge(adjoint @ whitened, adjoint @ target, groups)
            fit = self.at(self.target, columns @ coefficients + level)
            if abs(noise.deviance - fit.noise.deviance) < 2 + _CONVERGED * len(columns):
                break
        return fit._replace(coefficients=coefficients[:-1])

    def beats(self, other: "RidgeFit") -> bool:
        """Whether its deviance is lower by more than chance and Akaike's penalty."""
        added = max(len(self.coefficients) - len(other.coefficients), 0)
        return other.noise.deviance - self.noise.deviance > CHANCE + 2 * added


def lined_up(linear: Estimate, d: Array) -> Array:
    """A signal on the desired's rows, with its carrier and slips undone."""
    return replace(linear.alignment, drift_ppm=0.0).lined_up(linear.record.x, d)[1]


def excerpt(linear: Estimate, lag: int, length: int) -> slice:
    """At most this many of the fitted rows, after the most active stretch of the input."""
    record, fitted = linear.record, linear.fit.record.rows
    if len(record.d) <= length:
        return slice(0, len(record.d))
    first = max(min(max(lag, fitted.start), fitted.stop - length), 0)
    rows = most_active(record.x[max(first - lag, 0) :], record.d[first : fitted.stop], length)
    return slice(first + rows.start, first + rows.stop)


def _ridge(gram: Array, moments: Array, groups: Array) -> Array:
    """The coefficients in noise of variance 1, under the penalties of greatest evidence."""
    norms = np.sqrt(np.maximum(gram.diagonal().real, 1e-300))
    gram, moments = gram / np.outer(norms, norms), moments / norms
    penalties = np.where(groups > 0, 1e-3, _LEAST_RIDGE)
    for _ in range(_RIDGE_UPDATES if groups.any() else 0):
        covariance = np.linalg.inv(gram + np.diag(penalties))
        degrees_of_freedom = np.bincount(groups, 1 - penalties * covariance.diagonal().real)
        variances = mackay_variance(
            np.bincount(groups, power(covariance @ moments)), degrees_of_freedom
        )
        penalties = np.clip(
            (groups > 0) / (variances[groups] + 1 / _MOST_RIDGE), _LEAST_RIDGE, None
        )
    return np.asarray(np.linalg.solve(gram + np.diag(penalties), moments) / norms)
