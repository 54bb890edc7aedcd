"""Modal analysis: fits resonances that may be too many for the selector's poles.

The response is a few direct taps plus the sum over modes of Re(r / (1 - p z^-1)). Each new pole p
starts where it explains most of the residual. Gauss-Newton steps then refine all of them, with the
residues r solved at each step (variable projection). The rows are reweighted after each mode.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gmcc_cli.core import MOST_POLES, MOST_TAPS, divided
from gmcc_cli.fit.estimate import Estimate
from gmcc_cli.fit.ridge import RidgeFit, excerpt, lined_up
from gmcc_cli.lti import (
    Response,
    TransferFunction,
    Uncertainty,
    is_diffuse,
    onset,
    rings,
    shifted,
)
from gmcc_cli.signals import Array, centre, has_few_edges, power, power_of_two, zero_filled

_LEAST_TAPS, _LEAST_ROWS, _MOST_ROWS = 32, 1 << 12, 1 << 17
_SMALL = 1 << 17
"""The rows times taps of a problem that is quick enough to try without a resonance in sight."""
_DIRECT_TAPS = 12
"""Taps that end just after the onset. They model the rise, and modes above the band."""
_LEAST_GAIN = 0.03
"""The share of the residual's energy that a new mode must remove."""
_MOST_LEFT = 0.1
"""The share of the linear estimate's output that the modes may leave unexplained."""
_LEAST_PROMINENCE = 0.5
"""A mode of less prominence only corrects its neighbour's shape, as for nonlinear damping."""
_STEPS, _STEP_GAIN = 12, 1e-3
_LEAST_CYCLES = 8
"""The cycles that a mode needs within the record. Slower poles can follow any smooth signal."""
_WHITE = 1.1
"""The most that white noise's variance exceeds that of its prediction error."""
_TAIL, _REPLICATES = 1e-4, 24


class Modal(NamedTuple):
    """The result of modal analysis."""

    poles: Array
    """One pole of each conjugate pair."""
    transfer_functions: list[TransferFunction | None]
    """None where the modes fit worse than the linear estimate, or b and a lose them to rounding."""
    better: tuple[Response, Uncertainty] | None = None
    """The modes' response, if it fits better than the linear estimate's, as after one impulse."""


class _Fit(NamedTuple):
    poles: Array
    outputs: Array
    """(rows, poles, inputs): each input through each pole."""
    residues: Array
    """(poles, inputs)"""
    direct: Array
    """The direct taps of each input in turn, and last the constant."""
    output: Array
    cost: float

    @property
    def size(self) -> int:
        return int(2 * self.poles.size + 2 * self.residues.size + self.direct.size)


def fit_modes(linear: Estimate, d: Array) -> Modal | None:
    """The modes of a resonant response, or None if they add nothing to the linear estimate."""
    if np.iscomplexobj(d) or not (guess := _ringing_response(linear, d := lined_up(linear, d))):
        return None
    length = int(np.clip(4 * guess.taps, _LEAST_ROWS, _MOST_ROWS))
    rows, forms = excerpt(linear, guess.peak_lag, length), linear.transfer_functions
    problem = _Problem(linear.record.x, d, rows, guess)
    rival = problem.reweigh(lined_up(linear, linear.output())[rows])
    if (fit := problem.grown()) is None:
        return None

    noise, penalty = problem.reweigh(fit.output).noise, np.log(len(fit.output))
    excess = noise.deviance + penalty * fit.size - rival.noise.deviance
    sizes = [penalty * (len(f.a) + len(f.b)) if f else 2 * linear.response.taps for f in forms]
    # After an impulse, long taps fit the noise too. Modes that leave only white noise beat them.
    is_white = noise.total_variance < _WHITE * np.median(noise.variances)
    is_better = excess < 0 or (is_white and guess is not linear.response and not all(forms))
    # A mode that outlasts the record may be a tone in the noise, and would spoil any forecast.
    is_better &= not all(forms) or np.abs(fit.poles).max() ** len(fit.output) < 0.3
    if is_better or 0 <= excess < sum(sizes):
        modal = Modal(fit.poles, [problem.transfer_function(fit, i) for i in range(len(forms))])
        if is_better and any(map(_is_resonant, guess.weights)) and not linear.alignment.slips:
            return modal._replace(better=problem.response(fit, linear.response))
        return modal
    # A real structure may be fitted better by taps, and still have these modes.
    has_poles = all(form and len(form.a) > 2 for form in forms)
    is_close = np.var(fit.output - rival.output) < _MOST_LEFT * np.var(rival.output)
    is_close &= noise.total_variance < 2 * rival.noise.total_variance
    return Modal(fit.poles, forms) if is_close and not has_poles else None


def _ringing_response(linear: Estimate, d: Array) -> Response | None:
    """A rough response, if it is resonant. In an impulse test it is the recording itself."""
    guesses = [linear.response]
    if len(d) <= _MOST_ROWS and has_few_edges(linear.x):
        after = zero_filled(d - centre(d))[int(np.argmax(power(linear.x).sum(1))) :]
        guesses.insert(0, Response(np.tile(after, (linear.x.shape[1], 1))))
    for guess in guesses:
        if guess.taps >= _LEAST_TAPS and any(map(_is_resonant, guess.weights)):
            return guess
    # A narrowband input can hide the peaks, so a small problem without poles is tried anyway.
    is_small = _LEAST_TAPS <= linear.response.taps <= _SMALL / len(d)
    return linear.response if is_small and not all(linear.transfer_functions) else None


def _is_resonant(taps: Array) -> bool:
    """Whether a few peaks hold much of the energy. A random response has 33% in its top tenth."""
    gains = np.sort(power(np.fft.rfft(taps, power_of_two(2 * len(taps)))))
    return (
        rings(taps)
        and gains[-len(gains) // 10 :].sum() > 0.45 * gains.sum()
        and not is_diffuse(taps)
    )


class _Problem:
    """Weighted least squares on an excerpt.

    If the structure is already moving there, its state is fitted as the response to one more
    input, an impulse at the first row.
    """

    def __init__(self, x: Array, d: Array, rows: slice, response: Response) -> None:
        self._d = d[rows]
        direct_stop = response.delay + min(map(onset, response.weights)) + 3
        self._delay = max(direct_stop - _DIRECT_TAPS, min(response.delay, 0))
        self._taps, self._inputs, self._response_taps = (
            direct_stop - self._delay,
            *response.weights.shape,
        )
        x = x.take(np.arange(rows.start, rows.stop) - self._delay, 0, mode="clip")
        is_moving = x[: max(self._delay - rows.start, 0) + 8].std(0).sum() > x.std(0).sum() / 10
        self._rest = x[0] * (not is_moving)
        self._x = np.column_stack([x, np.eye(len(x), 1)]) if is_moving else x - self._rest
        lags = (shifted(column, 0, self._taps) for column in self._x.T)
        self._fixed = np.column_stack([*lags, np.ones(len(x))])

    def grown(self) -> _Fit | None:
        """Adds modes while they gain, and keeps the prominent ones of the set of least BIC."""
        poles, rows, stages = np.zeros(0, complex), len(self._d), []
        while len(poles) < min(MOST_POLES, rows / 32, self._response_taps / 12):
            before = self.solved(poles)
            fit = self.refined(np.append(poles, self.best_pole(before)))
            if not fit.cost < (1 - _LEAST_GAIN) * before.cost:
                break
            poles = fit.poles
            stages.append((self.reweigh(fit.output).noise.deviance + np.log(rows) * fit.size, fit))
        if not stages:
            return None
        fit = min(stages, key=lambda stage: stage[0])[1]
        if not len(poles := fit.poles[self.prominences(fit) > _LEAST_PROMINENCE]):
            return None
        self.reweigh((fit := self.refined(poles)).output)
        cycles = np.abs(np.angle(fit.poles)).min() * rows / (2 * np.pi)
        return self.refined(fit.poles) if cycles >= _LEAST_CYCLES else None

    def reweigh(self, output: Array) -> RidgeFit:
        """Sets the weights of the rows from the residual of this output."""
        weighted = RidgeFit.at(self._d, output)
        self._weights = weighted.weights * weighted.noise.variances
        return weighted

    def best_pole(self, fit: _Fit) -> complex:
        """The pole whose output correlates best with the residual, on a grid of decay rates."""
        residual = self._weights * zero_filled(self._d - fit.output)
        size = power_of_two(2 * len(residual))
        bins, lags = (
            np.fft.rfft(self._x[:, : self._inputs], size, 0),
            np.arange(len(residual))[:, None],
        )
        cross = np.fft.irfft(bins.conj() * np.fft.rfft(residual, size)[:, None], size, 0)
        auto, best = np.fft.irfft(power(bins), size, 0), (0.0, 0j)
        for decay in np.geomspace(0.3, 1 / min(self._response_taps, len(residual)), 8):
            window = np.exp(-decay * lags)
            gains = power(np.fft.rfft(cross[: len(lags)] * window, size, 0))
            energies = 2 * np.fft.rfft(auto[: len(lags)] * window, size, 0).real - auto[0]
            scores = (gains * -np.expm1(-2 * decay) / (np.abs(energies) + 1e-300)).sum(1)[1:-1]
            if scores.max() > best[0]:
                best = scores.max(), np.exp(2j * np.pi * (scores.argmax() + 1) / size - decay)
        return best[1]

    def solved(self, poles: Array) -> _Fit:
        outputs = np.zeros((len(self._x), len(poles), self._x.shape[1]), complex)
        for k, pole in enumerate(poles):
            outputs[:, k] = divided(self._x, np.array([1, -pole]))
        residues, direct, output = self._regressed(outputs.reshape(len(outputs), -1), self._d)
        cost = float(self._weights @ zero_filled(self._d - output) ** 2)
        return _Fit(poles, outputs, residues.reshape(outputs.shape[1:]), direct, output, cost)

    def refined(self, poles: Array) -> _Fit:
        fit = self.solved(poles)
        for _ in range(_STEPS):
            step, before = self._regressed(self._jacobian(fit), self._d)[0][: len(poles)], fit.cost
            moved = (fit.poles + step / 3**k for k in range(4))
            trials = (self.solved(poles / np.maximum(power(poles), 1)) for poles in moved)
            fit = next((trial for trial in trials if trial.cost < before), fit)
            if fit.cost > (1 - _STEP_GAIN) * before:
                break
        return fit

    def prominences(self, fit: _Fit) -> Array:
        """Each mode's gain at its own frequency, over that of the other modes there."""
        phasors = np.exp(-1j * np.angle(fit.poles))[:, None, None]
        gains = fit.residues[:, : self._inputs] / (1 - fit.poles[:, None] * phasors)
        own = np.einsum("kki->ki", gains)
        return np.asarray(np.abs(own / (gains.sum(1) - own + 1e-300)).max(1))

    def transfer_function(self, fit: _Fit, i: int) -> TransferFunction | None:
        taps = self._weights_of(fit, self._length(fit))[i]
        a = np.poly(np.append(fit.poles, fit.poles.conj())).real
        first = int(np.argmax(np.abs(taps[: self._taps]) > np.abs(taps).max() / 100))
        taps, count = taps[first:], self._taps - first + len(a) - 1
        form = TransferFunction(np.convolve(taps, a)[:count], a, self._delay + first)
        error = np.linalg.norm(form.impulse_response(len(taps)) - taps)
        return form if error < 1e-3 * np.linalg.norm(taps) else None

    def response(self, fit: _Fit, like: Response) -> tuple[Response, Uncertainty]:
        """The taps, and their variance by a wild bootstrap of the linearised fit."""
        weights = self._weights_of(fit, length := self._length(fit))
        columns, count, rng = self._jacobian(fit), len(fit.poles), np.random.default_rng(0)
        size, of_taps, of_bins = power_of_two(2 * length), 0 * weights, np.zeros(1)
        for _ in range(_REPLICATES):
            signs = rng.choice([-1, 1], len(columns))
            steps, direct, _ = self._regressed(columns, signs * (self._d - fit.output))
            residues = fit.residues + steps[count:].reshape(fit.residues.shape)
            moved = fit._replace(
                poles=fit.poles + steps[:count], residues=residues, direct=fit.direct + direct
            )
            errors = self._weights_of(moved, length) - weights
            of_taps, of_bins = of_taps + errors**2, of_bins + power(np.fft.rfft(errors, size))
        offset = float(fit.direct[-1] - weights.sum(1) @ self._rest)
        response = replace(like, weights=weights, delay=self._delay, offset=offset)
        return response, Uncertainty(of_taps / _REPLICATES, of_bins / _REPLICATES, size)

    def _length(self, fit: _Fit) -> int:
        """The taps in which the slowest mode dies away."""
        decay = np.log(_TAIL) / np.log(min(np.abs(fit.poles).max(), 1 - 1e-9))
        return int(
            min(self._taps + _LEAST_TAPS + decay, 4 * len(self._d), MOST_TAPS / self._inputs)
        )

    def _weights_of(self, fit: _Fit, length: int) -> Array:
        impulse, weights = np.eye(1, length)[0], np.zeros((self._inputs, length))
        for pole, residues in zip(fit.poles, fit.residues[:, : self._inputs], strict=True):
            weights += np.outer(residues, divided(impulse, np.array([1, -pole]))).real
        weights[:, : self._taps] += fit.direct[: self._inputs * self._taps].reshape(-1, self._taps)
        return weights

    def _jacobian(self, fit: _Fit) -> Array:
        """The output's derivatives by each pole, then by each residue."""
        modes = zip(np.einsum("nki,ki->kn", fit.outputs, fit.residues), fit.poles, strict=True)
        slopes = [np.append(0, divided(own, np.array([1, -pole]))[:-1]) for own, pole in modes]
        return np.column_stack([*slopes, fit.outputs.reshape(len(self._x), -1)])

    def _regressed(self, columns: Array, target: Array) -> tuple[Array, Array, Array]:
        """Least squares for Re(columns c) + the fixed columns: c, the others, and the output."""
        real = np.hstack([columns.conj().view(float), self._fixed])
        weighted = real.T * self._weights
        gram = weighted @ real
        gram[np.diag_indices_from(gram)] = gram.diagonal() * (1 + 1e-10) + 1e-300
        solution = np.linalg.solve(gram, weighted @ zero_filled(target))
        own, others = np.split(solution, [2 * columns.shape[1]])
        return own.view(complex), others, real @ solution
