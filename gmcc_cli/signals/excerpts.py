"""The stretch of a long recording on which choices are made."""

import numpy as np

from gmcc_cli.signals.arrays import Array, moving_sum, spans

EXCERPT_ROWS = 1 << 19
"""The delay, the taps and the validation fit are found on at most this many samples."""


def most_active(x: Array, d: Array, length: int = EXCERPT_ROWS) -> slice:
    """The stretch of this length in which the input is most active."""
    if len(d) <= length:
        return slice(0, len(d))
    parts = 32
    step = length // parts
    steps = min(len(x), len(d)) // step
    if steps == 0:
        return slice(0, length)
    # An input that stands still, however far from zero, shows nothing.
    changes = (np.diff(x[max(n * step - 1, 0) : (n + 1) * step], axis=0) for n in range(steps))
    activity = np.sqrt([np.vdot(change, change).real for change in changes])
    activity *= [np.count_nonzero(np.abs(d[span]) > 0) / step for span in spans(steps * step, step)]
    # The response to a lone step comes after it.
    totals = moving_sum(activity, 0, parts - 1) + moving_sum(activity, 0, parts // 8) / parts
    start = min(max(int(np.argmax(totals)) - 1, 0) * step, len(d) - length)
    return slice(start, start + length)
