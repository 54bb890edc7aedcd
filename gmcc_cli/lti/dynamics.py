"""The figures that describe an impulse response: a plant's, and a room's reverberation time.

A plant's steady gain, dead time and time constant are those of the first-order curve that lies
closest to its step response s:

    s(lag) = gain (1 - exp(-(lag - dead time) / time constant)),  after the dead time.
"""

from typing import NamedTuple

import numpy as np

from gmcc_cli.signals import Array, power, power_of_two

_ONSET = 0.1
_MOST_MISFIT = 0.15
"""The most error of a first-order curve, over the step's height. Many equal lags give 0.12."""
_LEAST_AGREEMENT = 0.2
"""The taps' sum over the sum of their magnitudes."""
_SHORTEST = 0.5
"""The time constant, in samples, below which the response counts as immediate."""
_LEAST_TAPS_TO_EXTEND = 16
"""Fewer can look like the start of a slow rise by chance."""
_SETTLED = 0.98
"""The usual 2% band of a settling time."""
_MOST_EXTRAPOLATION = 3
"""A time constant of more than so many times the record cannot be told from a ramp."""
_ROOM_PEAKS, _DIRECT_SOUND = 40, 16
_STEPS, _NUDGE = 20, 1e-5


class Dynamics(NamedTuple):
    """Times are in samples. What the response does not have is None."""

    steady_gain: float | None = None
    dead_time: float | None = None
    time_constant: float | None = None
    reached: float = 1.0
    """How near the steady gain the step response stays after the last lag seen; 0 for a ramp."""

    @property
    def has_settled(self) -> bool:
        return self.reached >= _SETTLED

    @property
    def is_ramp(self) -> bool:
        return self.steady_gain is None and not self.has_settled

    @property
    def is_slow(self) -> bool:
        """Whether the step response says more than the taps do."""
        return self.time_constant is not None or not self.has_settled


def dynamics(
    taps: Array, delay: int, *, may_go_on: bool, seen: float = np.inf, gain_error: float = 0.0
) -> Dynamics:
    """The dynamics of one input's taps, the first of which is at the lag `delay`.

    `may_go_on` says that the taps end where the record or the user cut them. Only that tells an
    integrator from a moving average. `seen` is the last lag that the record shows; poles may carry
    the taps beyond it. `gain_error` is the standard error of their sum.

    >>> found = dynamics(np.diff(3 - 3 * np.exp(-np.arange(50) / 20)), 6, may_go_on=True)
    >>> np.round(found, 1).tolist()
    [3.0, 5.0, 20.0, 0.9]
    """
    if not taps.any():
        return Dynamics()
    first = onset(taps)
    if np.iscomplexobj(taps):
        return Dynamics(dead_time=delay + first)
    height = float(taps.sum())
    # A gain that cannot be told from 0, as a loudspeaker's, is not given.
    plain = Dynamics(height if abs(height) > 2 * gain_error else None, delay + first)
    if rings(taps) or len(taps) - first < 3:
        return plain

    step, last = np.cumsum(taps) / height, int(np.clip(seen - delay, first, len(taps) - 1))
    may_go_on = may_go_on and len(taps) >= _LEAST_TAPS_TO_EXTEND
    gain, start, time_constant = _first_order(step, first, may_go_on)
    curve = gain * rise(np.arange(len(step)), start, time_constant)
    if time_constant < _SHORTEST or np.abs(curve - step).max() > _MOST_MISFIT:
        return plain._replace(reached=_nearness(step[last:], 1)) if plain.steady_gain else plain
    dead_time = max(delay + start, min(delay + first, 0))
    if time_constant > min(len(taps) - start, _MOST_EXTRAPOLATION * (last - start)):
        return Dynamics(None, dead_time, None, 0.0)
    if plain.steady_gain is None:
        return plain
    final = 1 + float(gain - curve[-1]) * may_go_on
    return Dynamics(height * final, dead_time, time_constant, _nearness(step[last:], final))


def onset(taps: Array) -> int:
    """The first tap within 20 dB of the strongest, as in room acoustics."""
    return int(np.argmax(np.abs(taps) >= _ONSET * np.abs(taps).max()))


def rings(taps: Array) -> bool:
    """Whether the taps mostly cancel, as a room's or a resonance's do."""
    return bool(abs(taps.sum()) < _LEAST_AGREEMENT * np.abs(taps).sum())


def is_diffuse(taps: Array) -> bool:
    """Whether the gain after the strongest tap has as many peaks as a room's.

    A peak is a climb from below a quarter of the mean power gain to above the mean.
    """
    if len(taps) < 4 * _ROOM_PEAKS:
        return False
    tail = taps[int(np.argmax(np.abs(taps))) + _DIRECT_SOUND :]
    gains = power(np.fft.rfft(np.append(tail, 0), 2 * power_of_two(len(taps))))
    is_high = gains[(gains > gains.mean()) | (gains < gains.mean() / 4)] > gains.mean()
    return bool(np.count_nonzero(is_high[1:] > is_high[:-1]) >= _ROOM_PEAKS)


def reverberation_time(taps: Array) -> float | None:
    """The samples in which a room's tail falls 60 dB. None for any other response.

    It is T20 of ISO 3382: the slope of Schroeder's backward integral from -5 to -25 dB. The energy
    beyond the last tap is added as that slope predicts it, and the fit stays 5 dB above that.
    """
    peak = int(np.argmax(np.abs(taps)))
    tail = taps[peak + (len(taps) - peak) // 50 + 1 :]  # after the direct sound
    if np.iscomplexobj(taps) or not is_diffuse(tail):
        return None
    remaining, missing = np.cumsum(power(tail)[::-1])[::-1] / power(tail).sum(), 1e-30
    for _ in range(20):
        levels = 10 * np.log10(remaining + missing)
        lags = np.flatnonzero((levels < -5) & (levels > max(10 * np.log10(missing) + 5, -25)))
        if len(lags) < 2 or np.ptp(levels[lags]) < 7:
            return None
        slope, start = np.polyfit(lags, levels[lags], 1)
        missing = max(10 ** ((start + slope * len(tail)) / 10), 1e-30)
    return float(-60 / slope)


def _nearness(step: Array, final: float) -> float:
    return max(1 - float(np.abs(step / final - 1).max()), 0.0)


def rise(lags: Array, dead_time: float, time_constant: float) -> Array:
    """The first-order step response, from 0 to 1."""
    return np.asarray(-np.expm1(-np.maximum(lags - dead_time, 0) / time_constant))


def _first_order(step: Array, first: int, may_go_on: bool) -> tuple[float, float, float]:
    """The gain, dead time and time constant by least squares, for a step that ends at 1.

    The gain is linear, or 1 if the step is complete. The others take Gauss-Newton steps from
    Smith's estimate, which is read off where the step passes 28% and 63%.
    """
    lags = np.arange(len(step))
    lowest, highest = [first - 1, np.log(_SHORTEST / 4)], [len(step) - 2, np.log(100 * len(step))]

    def fitted(point: Array) -> tuple[float, Array]:
        curve = rise(lags, point[0], np.exp(point[1]))
        gain = float(curve @ step / (curve @ curve)) if may_go_on else 1.0
        return gain, step - gain * curve

    early, late = (int(np.argmax(step >= share)) for share in (0.283, 0.632))
    guess = 1.5 * max(late - early, 1)
    point = np.clip([late - guess, np.log(guess)], lowest, highest)
    for _ in range(_STEPS):
        errors = fitted(point)[1]
        slopes = np.array([errors - fitted(point + nudge)[1] for nudge in _NUDGE * np.eye(2)])
        move = _NUDGE * np.linalg.lstsq(slopes.T, errors)[0]
        trials = (np.clip(point + move / 2**halving, lowest, highest) for halving in range(6))
        better = next((t for t in trials if np.sum(fitted(t)[1] ** 2) < errors @ errors), None)
        if better is None:
            break
        point = better
    return fitted(point)[0], float(point[0]), float(np.exp(point[1]))
