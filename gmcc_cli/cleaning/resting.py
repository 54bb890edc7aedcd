"""The initial input of a saved model: each input's level before its first row."""

import numpy as np

from gmcc_cli.lti import Response, output_from
from gmcc_cli.signals import EDGE_ROWS, Array, at_rest


def resting_level(response: Response, x: Array, d: Array) -> Array:
    """The first rows' level or zero, whichever leaves the smaller residual."""
    held, known = at_rest(x[:EDGE_ROWS][::-1]), ~np.isnan(d)
    if response.carrier or not held.any() or not known.any():
        return 0 * held
    from_zero, from_held = (
        np.var((d - output_from(response, np.where(np.isnan(x), held, x), level, len(d)))[known])
        for level in (0 * held, held)
    )
    return held if from_held < from_zero else 0 * held
