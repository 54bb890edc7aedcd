"""The prior on a short filter's taps, and the marginal likelihood that tunes it.

Within its lags a tap's variance decays exponentially, and neighbours are correlated: the DC kernel
of Chen, Ohlsson and Ljung, Automatica 48 (2012). Its inverse is tridiagonal.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gmcc_cli.fit.structure import delay_penalty
from gmcc_cli.fit.weighting import profile_deviance
from gmcc_cli.lti import Window
from gmcc_cli.signals import Array, power

FIRST, STOP, DECAY, SMOOTHNESS, SIZES = range(5)
"""The hyperparameters: the lags; the log of the lags over which the variance falls to 1/e; atanh
of the neighbours' correlation; and for each input, the log of its power over the noise's.
"""
Hyperparameters = tuple[float, ...]

HYPERPARAMETER_PENALTY = 2.0
"""Akaike's: a hyperparameter that is fitted to the data seems to gain this much by chance."""
_TAP_PENALTY = 0.02
"""Just enough to end the taps where the prior has let them die away."""
_UNSHRUNK = 15.0
"""A size at which the prior shrinks no tap."""
_NEGLIGIBLE = 0.005
_LOADING = 1e-13
"""The share of a sum of squares that rounding may have spoiled."""


def first_hyperparameters(
    window: Window, inputs: int, smoothness: float = 0.5, size: float = 0
) -> Hyperparameters:
    return (window.delay, window.stop, math.log(window.taps), smoothness, *[size] * inputs)


def window_of(hyperparameters: Hyperparameters) -> Window:
    return Window(int(hyperparameters[FIRST]), int(hyperparameters[STOP] - hyperparameters[FIRST]))


class Posterior(NamedTuple):
    """The Gaussian posterior of a regression's coefficients."""

    coefficients: Array
    """Those of the fixed columns, then the taps within the chosen lags."""
    factor: Array
    """The Cholesky factor of their precision."""
    complexity: float
    """What the marginal likelihood adds to the residual's own deviance."""


class Evidence:
    """A weighted regression, as the Gram matrix of its columns.

    Those are, in order: the fixed columns, whose priors are `variances`; the taps over
    `span`, with each lag's inputs side by side; and the target. The noise's variance is an unknown
    of at least `least`.
    """

    def __init__(
        self,
        gram: Array,
        variances: Array,
        span: Window,
        count: float,
        least: float,
        hyperparameters: Hyperparameters,
    ) -> None:
        self._span, self._count, self._others = span, max(count, 1.0), len(variances)
        self._least_squares, self._tried = least * self._count, dict[Hyperparameters, float]()
        taps = gram[self._others : -1, self._others : -1].real / self._count
        self._inputs = inputs = len(taps) // span.taps
        self._covariances = np.einsum("iki->ki", taps[:inputs].reshape(inputs, -1, inputs)).copy()
        powers = taps.diagonal().reshape(-1, inputs).mean(0)
        self._covariances[0] = np.maximum(powers, self._covariances[0]) + 1e-30
        self._gram = gram + np.diag(_LOADING * gram.diagonal().real + 1e-300)

        # Those priors are relative to the noise, which may be far less than the weights suppose.
        self._precisions = 1e-6 / variances
        loose = hyperparameters[:SIZES] + tuple(
            max(size, _UNSHRUNK) for size in hyperparameters[SIZES:]
        )
        squares = power(self._factored(loose)[2][-1, -1])
        self._precisions = max(squares / self._count, least) / variances

    def deviance(self, hyperparameters: Hyperparameters) -> float:
        """Twice the negative log of the marginal likelihood, with the penalties."""
        if hyperparameters not in self._tried:
            self._tried[hyperparameters] = (
                self._factored(hyperparameters)[0] if self._allows(hyperparameters) else math.inf
            )
        return self._tried[hyperparameters]

    def deviance_without_taps(self) -> float:
        """The deviance of the offset alone."""
        matrix = self._gram[np.ix_([0, -1], [0, -1])]
        matrix[0, 0] += self._precisions[0]
        return self._deviance(matrix, math.log(self._precisions[0]))[0]

    def posterior(self, hyperparameters: Hyperparameters) -> Posterior:
        deviance, places, factor = self._factored(hyperparameters)
        coefficients = np.linalg.solve(factor[:-1, :-1].T, factor[-1, :-1]).conj()
        both = np.append(coefficients, -1)
        squares = max(float(power(factor[-1, -1])), self._least_squares)
        residual = np.vdot(both, self._gram[np.ix_(places, places)] @ both).real
        complexity = deviance - self._misfit(min(max(residual, 0), power(factor[-1, -1])))
        # The noise's criterion already has the offset's Occam factor.
        complexity -= np.log(factor[0, 0].real ** 2 / self._precisions[0])
        return Posterior(
            coefficients, factor[:-1, :-1] * (self._count / squares) ** 0.5, complexity
        )

    def best(
        self, hyperparameters: Hyperparameters, *, moves_lags: bool, is_near: bool
    ) -> Hyperparameters:
        """The hyperparameters of least deviance, by a search that begins with these."""
        stride = moves_lags * max(window_of(hyperparameters).taps // 4, 2)
        finest = [moves_lags, moves_lags, 0.25, 0.2, *[0.5] * self._inputs]
        steps = finest if is_near else [stride, stride, 1, 0.8, *[2] * self._inputs]
        hyperparameters = _pattern_search(self.deviance, hyperparameters, steps, finest)
        if not moves_lags:
            return hyperparameters
        # A prior that suits too few taps may all but forbid the next one.
        rough = (
            first_hyperparameters(window_of(hyperparameters), self._inputs, 0)[:SIZES]
            + hyperparameters[SIZES:]
        )
        longer = min(map(self._lengthened, (hyperparameters, rough)), key=self.deviance)
        if self.deviance(longer) < self.deviance(hyperparameters):
            return _pattern_search(self.deviance, longer, finest, finest)
        return hyperparameters

    def _lengthened(self, hyperparameters: Hyperparameters) -> Hyperparameters:
        """Adds any later taps that lower the cost, since the search stops at the first weak one."""
        deviance, _, factor = self._factored(
            _moved(hyperparameters, STOP, self._span.stop - hyperparameters[STOP])
        )
        if deviance == math.inf:
            return hyperparameters
        further = power(
            factor[-1, self._others + window_of(hyperparameters).taps * self._inputs : -1]
        )
        gains = further * self._count / max(factor[-1, -1].real ** 2, self._least_squares)
        net_gains = np.cumsum((gains - 2 * HYPERPARAMETER_PENALTY).reshape(-1, self._inputs).sum(1))
        return _moved(hyperparameters, STOP, int(np.append(0, net_gains).argmax()))

    def _allows(self, hyperparameters: Hyperparameters) -> bool:
        return (
            self._span.delay <= hyperparameters[FIRST] < hyperparameters[STOP] <= self._span.stop
            and -2 <= hyperparameters[DECAY] <= 12
            and -1 <= hyperparameters[SMOOTHNESS] <= 5
            and max(map(abs, hyperparameters[SIZES:])) <= 40
        )

    def _factored(self, hyperparameters: Hyperparameters) -> tuple[float, Array, Array]:
        """The deviance, the places of the columns in use, and their Cholesky factor."""
        (first, taps), inputs, others = window_of(hyperparameters), self._inputs, self._others
        start, size = (first - self._span.delay) * inputs, others + taps * inputs + 1
        places = np.arange(size)
        places[others:] += start
        places[-1] = -1
        matrix = self._gram.take(places, 0).take(places, 1)

        # The normalised taps are an AR(1) process, so their precision is tridiagonal.
        correlation = math.tanh(hyperparameters[SMOOTHNESS])
        innovation = 1 - correlation**2
        precisions = (1 / innovation) / self._variances(hyperparameters, correlation)
        entries, stride = matrix.ravel(), size + 1
        diagonal = entries[::stride]
        diagonal[:others] += self._precisions
        diagonal[others:-1] += precisions * (1 + correlation**2)
        diagonal[others : others + inputs] -= correlation**2 * precisions[:inputs]
        diagonal[-1 - inputs : -1] -= correlation**2 * precisions[-inputs:]
        coupling = correlation * math.exp(-_rate(hyperparameters, taps) / 2) * precisions[inputs:]
        entries[others * stride + inputs * size :: stride][: len(coupling)] -= coupling
        log_precision = np.log(precisions).sum() + inputs * math.log(innovation)

        deviance, factor = self._deviance(matrix, log_precision + np.log(self._precisions).sum())
        penalty = HYPERPARAMETER_PENALTY * (inputs + min(taps - 1, 2)) + _TAP_PENALTY * taps
        return deviance + penalty + delay_penalty(first), places, factor

    def _variances(self, hyperparameters: Hyperparameters, correlation: float) -> Array:
        """The taps' prior variances, scaled so that only the sizes change the output's power."""
        taps = window_of(hyperparameters).taps
        lags = np.arange(taps)
        roots = np.exp(lags * (-_rate(hyperparameters, taps) / 2))
        shares = roots * roots
        pairs = shares.cumsum()[::-1] * roots * correlation**lags
        own = pairs[0] * self._covariances[0]
        powers = np.maximum(2 * (pairs @ self._covariances[:taps]) - own, 1e-3 * own)
        return np.asarray(shares[:, None] * (np.exp(hyperparameters[SIZES:]) / powers)).ravel()

    def _deviance(self, matrix: Array, log_precision: float) -> tuple[float, Array]:
        """The deviance and the Cholesky factor, whose last pivot is the residual's norm."""
        try:
            factor = np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            return math.inf, matrix
        pivots = factor.diagonal().real
        occam = 2 * np.log(pivots[:-1]).sum() - log_precision
        return float(self._misfit(pivots[-1] ** 2) + occam), factor

    def _misfit(self, squares: float | Array) -> float:
        """The deviance of errors with this sum of squares, at the noise's likeliest variance."""
        return profile_deviance(float(squares), self._count, self._least_squares)


def _rate(hyperparameters: Hyperparameters, taps: int) -> float:
    """The decay of the log variance for each lag, limited so that it cannot underflow."""
    return min(math.exp(-hyperparameters[DECAY]), 60 / taps)


def _pattern_search(
    cost: Callable[[Hyperparameters], float],
    point: Hyperparameters,
    steps: list[float],
    finest: list[float],
) -> Hyperparameters:
    """Hooke and Jeeves's search: along each axis while the cost falls, then with shorter steps."""
    for _ in range(12):
        before = cost(point)
        for place in reversed(range(len(point))):
            for stride in steps[place], -steps[place]:
                while cost(moved := _moved(point, place, stride)) < cost(point) - _NEGLIGIBLE:
                    point, stride = moved, 2 * stride
        if before - cost(point) < 1:
            if steps == finest:
                break
            halves = [step // 2 if place < DECAY else step / 2 for place, step in enumerate(steps)]
            steps = list(map(max, halves, finest))
    return point


def _moved(point: Hyperparameters, place: int, stride: float) -> Hyperparameters:
    return (*point[:place], point[place] + stride, *point[place + 1 :])
