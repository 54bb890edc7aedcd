"""The stretch of a long recording on which choices are made."""

import numpy as np

from gmcc_cli.signals.arrays import Array, moving_sum, power, spans

EXCERPT_ROWS = 1 << 19
"""The delay, the taps and the held-back fit are worked out on at most this many samples."""


def liveliest(x: Array, d: Array) -> slice:
    """The stretch of EXCERPT_ROWS in which the input is most active."""
    if len(d) <= EXCERPT_ROWS:
        return slice(0, len(d))
    parts = 32
    step = EXCERPT_ROWS // parts
    activity = np.array(
        [
            np.sqrt(power(x[span]).sum()) * np.mean(np.abs(d[span]) > 0)
            for span in spans(min(len(x), len(d)), step)
        ]
    )
    best = int(np.argmax(moving_sum(activity, 0, parts - 1)))
    start = min(best * step, len(d) - EXCERPT_ROWS)
    return slice(start, start + EXCERPT_ROWS)
