"""Selects a long filter's lags, by the deviance that each explains beyond those on one side."""

import numpy as np

from gmcc_cli.fit.data import MOST_SELECTED_TAPS, Record
from gmcc_cli.fit.fir.information import Information
from gmcc_cli.lti import Window, fast_size
from gmcc_cli.signals import Array, in_parallel, median, power, single, spectrum, waveform

_LAG_PENALTY = 1.3
"""The penalty a lag, over what chance explains. AIC has 2, but the prior shrinks weak taps."""
_MARGIN = 24.0
"""What further lags must explain together, beyond their penalty, so that chance adds none."""
_WEAK_BAND = 0.03
"""Frequencies this far below the input's mean are given less weight."""
_EMPTY_BAND = 1e-7
"""The first lag is only resolved sharply if nearly all frequencies count."""
_NONCAUSAL_PENALTY = 1e-5
"""The share of the response that negative lags must explain."""
_PRE_RINGING = 512
_PRECURSOR_PENALTY = 2e-5
"""The penalty, as a share of the response, on each lag over `_PRE_RINGING` before the peak.

The harmonics of a distorted sweep line up there, and are no part of the response.
"""


def margins(window: Window, record: Record) -> Window:
    """These lags, and those around them that the next fit may take in."""
    most = min(MOST_SELECTED_TAPS // record.x.shape[1], record.length, 2 * record.measured)
    before = max(window.taps // 4, min(2 * _PRE_RINGING, record.length // 8))
    after = max(min(3 * window.taps + record.measured // 16, most - window.taps), 0)
    return Window(window.delay - before, before + window.taps + after)


def best_window(wide: Information, current: Window, weights: Array) -> Window:
    """The lags of `wide` that explain more than their penalty. `weights` are at the `current` ones.

    Lags join a fit one at a time through the Cholesky factor of X^H M X, which for many taps is a
    one-sided root of the input's spectrum.
    """
    taps, weights = wide.window.taps, current.carry(weights, wide.window)
    size = fast_size(taps + 3 * wide.size)  # Three filters of that length must not wrap around.
    gradient = spectrum(wide.gradient, size, 1)
    response = spectrum(weights, size, 1)
    empty = (current.delay - wide.window.delay) // 2

    # A weak band's taps are mostly error, which must count for no more than its gradient does.
    squared_root = wide.root(_EMPTY_BAND, size) ** 2

    def gains(floor: float, *, is_causal: bool) -> Array:
        inverse = wide.root(floor, size, -1)
        root = squared_root * inverse
        root, inverse = (root.conj(), inverse) if is_causal else (root, inverse.conj())
        by_lag = waveform(gradient * inverse, size, 1)[:, :taps]
        ratios = wide.ratios(floor * wide.density.mean(1)[:, None, None])
        by_lag = wide.scaled(by_lag, single(np.maximum(ratios, 1) ** -0.5))
        # A gain that varied with frequency would smear the response's onset.
        boost = np.exp(np.maximum(np.log(ratios).mean(2), 0) / 2)[:, wide.frame_of(np.arange(taps))]
        by_lag = by_lag + waveform(response * root, size, 1)[:, :taps] * boost
        return np.asarray(power(by_lag).sum(0))

    weak, over_later = in_parallel(
        lambda: (gains(_WEAK_BAND, is_causal=True), gains(_WEAK_BAND, is_causal=False)),
        lambda: gains(_EMPTY_BAND, is_causal=False),
        4 * size,
    )
    # The earliest lags hold no response, so they show what chance explains.
    shares = (wide.density / (wide.density + _WEAK_BAND * wide.density.mean(1)[:, None])).sum(0)
    over_earlier = weak[0] / max(shares.mean(), _level(weak[1][:empty]))
    over_later /= max(len(weights), _level(over_later[:empty]))
    margin = _MARGIN * np.mean(shares**2) / shares.mean() ** 2  # lags are alike in a narrow band

    strongest = np.abs(weights).max(1)
    peak = int(np.abs(weights[strongest >= 0.1 * strongest.max()]).argmax(1).min())
    early = over_later[:peak][::-1] - _LAG_PENALTY
    early[_PRE_RINGING:] -= _PRECURSOR_PENALTY * over_later[peak:].sum()
    early[max(wide.window.delay + peak, 0) :][:1] -= (
        margin + _NONCAUSAL_PENALTY * over_later[peak:].sum()
    )
    before = _worth_keeping(early, margin)
    after = _worth_keeping(over_earlier[peak + 1 :] - _LAG_PENALTY, margin)
    if wide.stretches[0].cells:  # Far beyond the tail, the corrected noise would pass for response.
        tail = _debiased(over_earlier, current, wide.window)[peak + 1 :][: 3 * after // 2]
        after = _worth_keeping(tail - _LAG_PENALTY, margin)
    return Window(wide.window.delay + peak - before, before + 1 + after)


def _debiased(gains: Array, current: Window, wide: Window) -> Array:
    """The gains, corrected for weights that were estimated from the same residual.

    The distant lags show the bias. An unfitted lag's gain is all gradient, and a fitted one's
    is partly so.
    """
    fitted, unfitted = np.split(gains, [current.stop - wide.delay])
    if len(unfitted) < current.taps:
        return gains
    distant = unfitted[current.taps // 2 :][: current.taps + 1024]
    bias = np.clip(_LAG_PENALTY * _level(distant), 0.1, 1)
    return np.append(fitted / bias**0.5, unfitted / bias)


def lags_worth_keeping(gains: Array) -> int:
    """How many lags to keep from the front, given what each explains in units of chance."""
    return _worth_keeping(gains - _LAG_PENALTY, _MARGIN)


def _level(gains: Array) -> float:
    """The mean gain, without the few that are large."""
    return float(gains.clip(max=10 * median(gains)).sum() / max(len(gains), 1))


def _worth_keeping(net_gains: Array, margin: float) -> int:
    """The fewest lags, from the front, that come within the margin of the best net gain."""
    # Summed from the far end, where the sums are small and keep their digits.
    left_out = np.append(np.cumsum(net_gains[::-1])[::-1], 0)
    return int(np.argmax(left_out <= left_out.min() + margin))
