"""Whether a channel of one stereo file is better explained by both channels of another."""

from dataclasses import replace

import numpy as np

from gmcc_cli.core import MOST_TAPS, Settings
from gmcc_cli.fit import estimate
from gmcc_cli.noise import noise_left
from gmcc_cli.signals import Array, as_signals, moving_sum, power, spans, why_unlearnable

_EXCERPT, _PARTS = 1 << 17, 8
"""The rows that decide, and the steps in which they are looked for."""
_CLEAR_SAVING_PER_ROW = 0.1
"""The deviance to be saved on each row: 0.4 dB of the whitened noise."""


@np.errstate(all="ignore")
def needs_both(x: Array, d: Array, own: int, settings: Settings) -> bool:
    """Compares fits on an excerpt. `own` is the column of `x` that goes with `d`."""
    if x.shape[1] != 2 or settings.update != "auto" or 2 * (settings.taps or 0) > MOST_TAPS:
        return False
    x, d = as_signals(x, d)
    if why_unlearnable(x[:, [1 - own]], d):
        return False
    # A delay may be longer than the excerpt.
    for rows in [_liveliest(x)] * (len(d) > _EXCERPT) + [slice(None)]:
        verdict = _both_are_better(x[rows], d[rows], own, replace(settings, passes=None))
        if verdict is not None:
            return verdict
    return False


def _both_are_better(x: Array, d: Array, own: int, settings: Settings) -> bool | None:
    """None if the input explains nothing here."""
    if why_unlearnable(x, d) or not (both := estimate(x, d, settings)).explains:
        return None
    if why_unlearnable(x[:, [own]], d):
        return True
    one, two = estimate(x[:, [own]], d, settings).output(), both.output()
    before, after = noise_left(d, one), noise_left(d, two)
    price = 2 * both.response.taps + _CLEAR_SAVING_PER_ROW * np.count_nonzero(after.known)
    return bool(before.deviance - after.deviance > price)


def _liveliest(x: Array) -> slice:
    """Where the quieter channel is loudest."""
    step = _EXCERPT // _PARTS
    levels = [
        np.nansum(power(np.diff(x[span], axis=0)), 0).min() ** 0.5 for span in spans(len(x), step)
    ]
    start = step * int(np.argmax(moving_sum(np.array(levels), 0, _PARTS - 1)))
    return slice(start, start + _EXCERPT)
