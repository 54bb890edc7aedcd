"""Recursive least squares on whitened signals, for short or smooth responses."""

import numpy as np

from gmcc_cli.cleaning.stream.basis import Basis
from gmcc_cli.cleaning.stream.running_noise import PART, RunningNoise, log_loss
from gmcc_cli.cleaning.stream.tracker import Tracker
from gmcc_cli.core import SPARE_HISTORY, Settings, loops
from gmcc_cli.fit import mackay_variance
from gmcc_cli.noise import MOST_ORDER
from gmcc_cli.signals import MEDIAN_TO_DEVIATION, Array, centre, centred_deviation, deviation, power

_KEPT, _CHECK_ROWS = 2048, 256
"""The longest hop (the rows between two solutions), and how often the errors may end it."""
_MEMORIES = 4.0 ** np.array([1, 2, 3, 4, 6, 10])
"""The time constants of forgetting, in rows per coefficient."""
_HOPS_A_MEMORY = 4
_SIGNIFICANT = 12.0
"""The log likelihood ratio that decides a test."""
_SHRINKAGE = 3.0
"""The output is dropped once its variance is 1 / this of its power, and shrunk before that."""
_CORRECTIONS = (1e-4, 1e12)
"""The range of the corrections' prior variance, relative to the fitted taps' squares."""
_LEVERAGE = 100.0
"""A row whose predictive variance is this many times the noise's is a leverage point."""
_TINY = 1e-300


class WhitenedFilter(Tracker):
    """A filter that learns from signals with the noise whitened, and filters the raw input.

    Coloured noise is predictable from its past, so without whitening a tracker would remove it.

    The normal equations are kept at several memories, and solved once a hop under a Gaussian prior.
    The longest memory gives the output, unless a shorter one has clearly predicted better.
    """

    name = "recursive"

    def __init__(self, settings: Settings, taps: int, inputs: int, dtype: np.dtype) -> None:
        super().__init__(settings)
        self.fitted = np.zeros((inputs, taps), dtype)
        self._basis = Basis(self.fitted)
        size, count = self._basis.size, len(_MEMORIES)
        self._memories = _MEMORIES * max(size, 16)

        self.oldest_first = np.zeros((taps, inputs), dtype)
        self.inputs = np.zeros((taps + SPARE_HISTORY + MOST_ORDER + 2 * _KEPT, inputs), dtype)
        self.desired, self.errors = np.full((2, MOST_ORDER + 2 * _KEPT), np.nan, dtype)
        """The inputs, desired signal and errors: past rows, then room for the present hop."""
        self.noise, self.noise_unfiltered = RunningNoise(dtype), RunningNoise(dtype)
        """The residual's model, and the null hypothesis that the desired signal is all noise."""

        self.information = np.zeros((count, size + 1, size + 1), dtype)
        """The weighted products of the whitened regressors and, last, the desired signal."""
        self.coefficients = np.zeros((count, size), dtype)
        self.corrections = np.ones(count)
        self.covariance, self.exposure = np.zeros((2, size, size), dtype)
        """The covariances of the chosen coefficients, and of the unwhitened regressors."""
        self.regrets, self.evidence = np.zeros(count), np.zeros(())
        """Log likelihood ratios: the best memory's over each, and the chosen one's over no filter.

        Both are bounded, so that a decision can soon be reversed.
        """
        self.chosen, self.hop = np.array(count - 1.0), np.array(1.0 * PART)
        self.is_proved = np.zeros(())
        self.filled, self.age, self.unfitted = np.zeros(()), np.zeros(()), np.zeros(())

    def _track(self, x: Array, d: Array) -> Array:
        y, done = np.empty_like(d), 0
        while done < len(d):
            start = int(self.filled)
            check = min(int(self.hop), (start // _CHECK_ROWS + 1) * _CHECK_ROWS)
            rows = slice(done, min(done + check - start, len(d)))
            y[rows] = self._filter(x[rows], d[rows])
            if self.filled == check and self._errors_have_jumped():
                self.hop[...] = PART
                self._end_hop()
                # In case the system has changed, the shortest memory starts afresh.
                self.information[0], self.corrections[0] = 0, max(self.corrections[0], 1)
            elif self.filled == self.hop:
                self._end_hop()
            done = rows.stop
        return y

    @property
    def weights(self) -> Array:
        return np.asarray(self.oldest_first[::-1].T.copy())

    def start_from(self, weights: Array) -> None:
        self.fitted[:], self.oldest_first[:] = weights, weights.T[::-1]
        self.coefficients[:, 0] = 1

    def expect(self, weights: Array, desired: Array, errors: Array) -> None:
        """Starts the fitted weights at a gain of zero, so that they are tested on new rows."""
        self.fitted[:] = weights
        first = int(np.argmax(~np.isnan(errors)))
        self._fit_noise(desired[first:][:_KEPT], errors[first:][:_KEPT])

    def rest(self) -> None:
        self._end_hop()
        self.inputs[:], self.desired[:] = 0, np.nan

    def _filter(self, x: Array, d: Array) -> Array:
        start = int(self.filled)
        places = slice(start, start + len(d))
        self.inputs[-_KEPT:][places], self.desired[-_KEPT:][places] = x, d
        self.filled += len(d)
        known = self.inputs[: len(self.inputs) - _KEPT + places.stop]
        output = loops.convolve(known, self.oldest_first, len(d))
        self.errors[-_KEPT:][places] = self.desired[-_KEPT:][places] - output
        return np.asarray(output * self.trust)

    def _errors_have_jumped(self) -> bool:
        latest = self.errors[-_KEPT:][: int(self.filled)][-_CHECK_ROWS:]
        return centred_deviation(latest) > 2 * self.median_error > 0

    def _end_hop(self) -> None:
        rows, taps = int(self.filled), len(self.oldest_first)
        for history in self.inputs, self.desired, self.errors:
            history[:-_KEPT] = history[rows : len(history) - _KEPT + rows]
        self.filled[...] = 0
        x, d = self.inputs[:-_KEPT], self.desired[:-_KEPT]
        if np.count_nonzero(~np.isnan(d[len(d) - rows :])) < PART // 4:
            return
        self._learn(x[-(rows + MOST_ORDER + taps - 1) :], d[-(rows + MOST_ORDER) :])
        memory = self.age[...] = min(self._memories[int(self.chosen)], float(self.age) + rows)
        self.unfitted += rows
        hop = min(memory / _HOPS_A_MEMORY, 1.25 * self.hop + PART, _KEPT)
        self.hop[...] = PART * max(hop // PART, 1)
        if self.unfitted >= np.clip(memory / 2, _CHECK_ROWS, 16 * _KEPT):
            errors = d - loops.convolve(x, self.oldest_first, len(d))
            latest = slice(-max(int(memory), _CHECK_ROWS), None)
            self._fit_noise(d[latest], errors[latest])

    def _learn(self, x: Array, d: Array) -> None:
        plain = np.column_stack([self._basis.regressors(x), d])
        null = self.noise if self.is_proved else self.noise_unfiltered
        white, unfiltered = self.noise.whiten(plain), null.whiten(d)
        known = ~np.isnan(white[:, -1] + unfiltered)
        if np.count_nonzero(known) < PART // 4:
            return
        # Each hop is centred, which allows for an offset that drifts.
        errors = white[:, -1] - self.coefficients @ white[:, :-1].T
        errors -= np.array([[centre(row)] for row in errors])
        white = white[known] - white[known].mean(0)
        variances = self.noise.variances(errors[int(self.chosen)], deviation(d))[known]
        similarity = self._kernel_weights(errors[int(self.chosen), known], variances, white[:, :-1])
        weights = similarity / variances
        if not weights.sum() > 0:
            return
        white = (white - weights @ white / weights.sum()) * np.sqrt(weights)[:, None]
        self.information *= np.exp(-len(known) / self._memories)[:, None, None]
        self.information += white.conj().T @ white
        losses = log_loss(errors[:, known], variances).sum(1)
        unfiltered -= centre(unfiltered)
        spreads = variances if self.is_proved else null.variances(unfiltered, deviation(d))[known]
        self._weigh_evidence(log_loss(unfiltered[known], spreads).sum() - losses[int(self.chosen)])
        self._choose(losses)

        step = len(known) // 64 + 1
        sample = plain[MOST_ORDER:, :-1][known][::step] * similarity[::step, None]
        self.exposure *= 0.5
        self.exposure += sample.conj().T @ sample / len(sample)
        peaks = np.abs(x).max(0)
        self._solve(centred_deviation(d) / np.where(peaks, peaks, np.inf))
        latest = self.errors[:-_KEPT][-len(known) :]
        self.error_level[...] = centred_deviation(latest)

    def _kernel_weights(self, errors: Array, variances: Array, regressors: Array) -> Array:
        """The kernel's weight of each row, with its error scaled by the predictive deviation."""
        if not self._follows:
            return self._kernel.similarity(errors)
        predictive = np.abs(((regressors @ self.covariance) * regressors.conj()).sum(1))
        sizes = np.abs(errors) / np.sqrt(variances + predictive)
        similarity = self._kernel.similarity(MEDIAN_TO_DEVIATION * sizes)
        if (is_new := predictive > _LEVERAGE * variances).any():
            similarity[is_new] = similarity[is_new].min()  # A step of the input, or a glitch in it.
        return np.asarray(similarity * np.clip(sizes, 0.1, 3) ** min(self._kernel.alpha - 2, 2))

    def _weigh_evidence(self, gain: float) -> None:
        self.evidence[...] = np.clip(self.evidence + gain, -_SIGNIFICANT, 4 * _SIGNIFICANT)
        self.is_proved[...] = self.evidence > (
            -_SIGNIFICANT / 2 if self.is_proved else _SIGNIFICANT
        )

    def _choose(self, losses: Array) -> None:
        regrets = self.regrets
        regrets += losses
        regrets[:] = np.minimum(regrets - regrets.min(), 4 * _SIGNIFICANT)
        chosen = int(np.flatnonzero(regrets < _SIGNIFICANT)[-1])
        self.changes += chosen < self.chosen
        self.chosen[...] = chosen
        # A memory that has clearly lost restarts from the chosen one.
        for array in self.information, self.corrections:
            array[chosen + 1 :][regrets[chosen + 1 :] > 3 * _SIGNIFICANT] = array[chosen]
        regrets[chosen + 1 :] *= 0.9

    def _solve(self, gains: Array) -> None:
        sizes, chosen = self._basis.sizes(gains**2), int(self.chosen)
        roots = np.sqrt(
            np.column_stack([np.ones(len(_MEMORIES)), np.outer(self.corrections, sizes)])
        )
        outer = roots[:, :, None] * roots[:, None]
        scaled, places = self.information[:, :-1, :-1] * outer, np.arange(len(sizes) + 1)
        scaled[:, places, places] = scaled[:, places, places] * (1 + 1e-11) + 1
        if not np.isfinite(scaled).all():
            self.information[:] = 0
            return
        inverse = np.linalg.inv(scaled)
        self.coefficients[:] = (inverse * outer @ self.information[:, :-1, -1:])[..., 0]
        self.covariance[:] = inverse[chosen] * outer[chosen]
        measured = (1 - inverse[:, places[1:], places[1:]].real).sum(1)
        squares = power(self.coefficients[:, 1:]) @ (1 / (sizes + _TINY))
        better = mackay_variance(squares, np.maximum(measured, 0), self.corrections, 1e-6)
        self.corrections[:] = np.clip(better, *_CORRECTIONS)

        best = self.coefficients[chosen]
        self.oldest_first[:] = self._basis.weights(best).T[::-1]
        variance = np.vdot(self.covariance, self.exposure).real
        share = variance / ((best.conj() @ self.exposure @ best).real + _TINY)
        self._set_trust(self.is_proved * (1 - _SHRINKAGE * share))

    def _fit_noise(self, desired: Array, errors: Array) -> None:
        self.unfitted[...] = 0
        if self._follows:  # A kernel that was given is for the plain errors.
            size = centred_deviation(desired)
            self.noise.fit(errors, size)
            self.noise_unfiltered.fit(desired, size)
