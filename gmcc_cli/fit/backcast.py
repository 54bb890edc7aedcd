"""The first rows of the output, which draw on input from before the recording began."""

import numpy as np

from gmcc_cli.core import divided
from gmcc_cli.fit.irls import Fit
from gmcc_cli.lti import convolved, stabilised
from gmcc_cli.noise import fit_whitener, whiten
from gmcc_cli.signals import Array, padded_slice

_ROWS = 4096
"""The rows of input from which its past is predicted."""


def start_correction(fit: Fit) -> Array:
    """What to add to the first rows, if another past of the input fits them far better.

    The input may have gone on as it began, as hum does. Or it stood at another level, and the fit
    took the few rows that show this for outliers.
    """
    record, filter = fit.record, fit.filter
    unseen, is_unknown = filter.window.stop - 1, record.rows.start == 0 and record.before is None
    if not (is_unknown and 0 < unseen < min(record.length // 8, _ROWS)):
        return np.zeros(0)
    first = (record.x[:_ROWS] - record.x_level) / record.x_unit
    pasts = [np.column_stack([_backcast(column, unseen) for column in first.T])]
    pasts += [np.tile(level, (unseen, 1)) for level in record.initial_inputs]
    rows = unseen + filter.window.taps - 1
    corrections = [
        convolved(padded_slice(past - filter.initial_input, 0, rows), filter.weights)
        for past in pasts
    ]
    residual = record.desired[: unseen + 1] - filter.output[: unseen + 1]

    def roughness(correction: Array) -> float:
        return float(np.nansum(np.abs(np.diff(residual - np.append(correction, 0)))))

    best = min(corrections, key=roughness)
    return best if roughness(best) < roughness(0 * best) / 2 else np.zeros(0)


def _backcast(signal: Array, rows: int) -> Array:
    """The `rows` samples before the first, predicted backwards by an autoregression."""
    backward = signal[::-1]
    whitener = stabilised(fit_whitener(backward, np.ones(len(backward)), 1e-12))
    innovations = np.pad(whiten(backward[-len(whitener) :], whitener), (0, rows))
    return divided(innovations, whitener)[: -rows - 1 : -1]
