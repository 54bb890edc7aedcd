"""Fits the modes of a structure, which may be too many for the search among poles.

The response is a few direct taps plus the sum over modes of Re(r / (1 - p z^-1)). Each new pole p
starts where it explains most of the residual. Gauss-Newton steps then refine all of them, with the
residues r solved at each step (variable projection). The rows are reweighted after each mode.
"""

from typing import NamedTuple

import numpy as np

from gmcc_cli.core import MOST_POLES, divided
from gmcc_cli.fit.estimate import Estimate
from gmcc_cli.fit.regression import Regression, excerpt, lined_up
from gmcc_cli.lti import ROOM_PEAKS, TransferFunction, count_peaks, onset, rings, shifted
from gmcc_cli.signals import Array, power, power_of_two, zero_filled

_LEAST_TAPS, _LEAST_ROWS, _MOST_ROWS = 32, 1 << 14, 1 << 17
_DIRECT_TAPS = 12
"""They end just after the onset, and stand for the rise and for modes above the band."""
_LEAST_GAIN = 0.03
"""The share of the residual's energy that a new mode must remove."""
_MOST_LEFT = 0.1
"""The share of the linear estimate's output that the modes may leave unexplained."""
_LEAST_PROMINENCE = 0.5
"""A lower peak only corrects the shape of its neighbour's, as where the damping is not linear."""
_STEPS, _STEP_GAIN = 12, 1e-3


class Modal(NamedTuple):
    poles: Array
    """One of each conjugate pair."""
    transfer_functions: list[TransferFunction | None]
    """None where the modes fit worse than the linear estimate, or b and a lose them to rounding."""


class _Fit(NamedTuple):
    poles: Array
    outputs: Array
    """Of each pole for each input, as (rows, poles, inputs)."""
    residues: Array
    """(poles, inputs)"""
    direct: Array
    output: Array
    cost: float

    @property
    def size(self) -> int:
        return int(2 * self.poles.size + 2 * self.residues.size)


def fit_modes(linear: Estimate, d: Array, forms: list[TransferFunction | None]) -> Modal | None:
    """None unless the response is a structure's, and this describes it better than `forms` do."""
    response, peaks = linear.response, linear.response.weights
    if np.iscomplexobj(d) or response.taps < _LEAST_TAPS:
        return None
    if not any(map(rings, peaks)) or max(map(count_peaks, peaks)) >= ROOM_PEAKS:
        return None
    d = lined_up(linear, d)
    length = int(np.clip(4 * response.taps, _LEAST_ROWS, _MOST_ROWS))
    rows = excerpt(linear.x, d, response.peak_lag, length)
    problem = _Problem(linear, d, rows)
    rival = problem.reweigh(lined_up(linear, linear.output())[rows])
    poles, penalty, stages = np.zeros(0, complex), np.log(rows.stop - rows.start), []
    while len(poles) < min(MOST_POLES, (rows.stop - rows.start) / 32):
        before = problem.solved(poles)
        fit = problem.refined(np.append(poles, problem.best_pole(before)))
        if not fit.cost < (1 - _LEAST_GAIN) * before.cost:
            break
        poles = fit.poles
        stages.append((problem.reweigh(fit.output).noise.deviance + penalty * fit.size, fit))
    if not stages:
        return None
    fit = min(stages, key=lambda stage: stage[0])[1]
    if not len(poles := fit.poles[problem.prominences(fit) > _LEAST_PROMINENCE]):
        return None
    for _ in range(2):
        fit = problem.refined(poles)
        poles, deviance = fit.poles, problem.reweigh(fit.output).noise.deviance
    sizes = [penalty * (len(f.a) + len(f.b)) if f else 2 * response.taps for f in forms]
    if deviance + penalty * fit.size < rival.noise.deviance + sum(sizes):
        return Modal(fit.poles, [problem.transfer_function(fit, i) for i in range(len(forms))])
    if all(form and len(form.a) > 2 for form in forms):
        return None
    is_close = np.var(fit.output - rival.output) < _MOST_LEFT * np.var(rival.output)
    return Modal(fit.poles, forms) if is_close else None


class _Problem:
    """Weighted least squares on an excerpt.

    If the structure is already moving there, its state is fitted as the response to one more
    input, an impulse at the first row.
    """

    def __init__(self, linear: Estimate, d: Array, rows: slice) -> None:
        response, self._d = linear.response, d[rows]
        risen = response.delay + min(map(onset, response.weights)) + 3
        self._delay = max(risen - _DIRECT_TAPS, min(response.delay, 0))
        self._taps, self._inputs, self._reach = risen - self._delay, *response.weights.shape
        x = linear.x.take(np.arange(rows.start, rows.stop) - self._delay, 0, mode="clip")
        is_moving = x[: max(self._delay - rows.start, 0) + 8].std(0).sum() > x.std(0).sum() / 10
        self._x = np.column_stack([x, np.eye(len(x), 1)]) if is_moving else x - x[0]
        lags = (shifted(column, 0, self._taps) for column in self._x.T)
        self._fixed = np.column_stack([*lags, np.ones(len(x))])

    def reweigh(self, output: Array) -> Regression:
        """Takes the outliers from what this output leaves."""
        judged = Regression.at(self._d, output)
        self._weights = judged.weights * judged.noise.variances
        return judged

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
        for decay in np.geomspace(0.3, 1 / min(self._reach, len(residual)), 8):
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
        residues, direct, output = self._regressed(outputs.reshape(len(outputs), -1))
        cost = float(self._weights @ zero_filled(self._d - output) ** 2)
        return _Fit(poles, outputs, residues.reshape(outputs.shape[1:]), direct[:-1], output, cost)

    def refined(self, poles: Array) -> _Fit:
        fit = self.solved(poles)
        for _ in range(_STEPS):
            modes = zip(np.einsum("nki,ki->kn", fit.outputs, fit.residues), fit.poles, strict=True)
            slopes = [np.append(0, divided(own, np.array([1, -pole]))[:-1]) for own, pole in modes]
            columns = np.column_stack([*slopes, fit.outputs.reshape(len(self._x), -1)])
            step, before = self._regressed(columns)[0][: len(slopes)], fit.cost
            moved = (fit.poles + step / 3**k for k in range(4))
            trials = (self.solved(poles / np.maximum(power(poles), 1)) for poles in moved)
            fit = next((trial for trial in trials if trial.cost < before), fit)
            if fit.cost > (1 - _STEP_GAIN) * before:
                break
        return fit

    def prominences(self, fit: _Fit) -> Array:
        """Each mode's gain at its own frequency, over that of the other modes there."""
        turns = np.exp(-1j * np.angle(fit.poles))[:, None, None]
        gains = fit.residues[:, : self._inputs] / (1 - fit.poles[:, None] * turns)
        own = np.einsum("kki->ki", gains)
        return np.asarray(np.abs(own / (gains.sum(1) - own + 1e-300)).max(1))

    def transfer_function(self, fit: _Fit, i: int) -> TransferFunction | None:
        taps = (fit.poles ** np.arange(self._reach)[:, None] @ fit.residues[:, i]).real
        taps[: self._taps] += fit.direct.reshape(-1, self._taps)[i]
        a = np.poly(np.append(fit.poles, fit.poles.conj())).real
        first = int(np.argmax(np.abs(taps[: self._taps]) > np.abs(taps).max() / 100))
        taps, count = taps[first:], self._taps - first + len(a) - 1
        form = TransferFunction(np.convolve(taps, a)[:count], a, self._delay + first)
        error = np.linalg.norm(form.impulse_response(len(taps)) - taps)
        return form if error < 1e-3 * np.linalg.norm(taps) else None

    def _regressed(self, columns: Array) -> tuple[Array, Array, Array]:
        """Least squares for Re(columns c) + the fixed columns: c, the others, and the output."""
        real = np.hstack([columns.conj().view(float), self._fixed])
        weighted = real.T * self._weights
        gram = weighted @ real
        gram[np.diag_indices_from(gram)] = gram.diagonal() * (1 + 1e-10) + 1e-300
        solution = np.linalg.solve(gram, weighted @ zero_filled(self._d))
        own, others = np.split(solution, [2 * columns.shape[1]])
        return own.view(complex), others, real @ solution
