"""The first rows of the output, which draw on input from before the recording began."""

import numpy as np

from gmcc_cli.core import divided
from gmcc_cli.fit.irls import Fit
from gmcc_cli.lti import convolved, stabilised
from gmcc_cli.noise import fit_whitener, whiten
from gmcc_cli.signals import Array, padded_slice

_ROWS = 4096
"""Of the input, from which its past is predicted."""


def start_correction(fit: Fit) -> Array:
    """What to add to the first rows if the input went on as it began, as hum does; or nothing.

    The fit itself supposes that the input stood still until its first row.
    """
    record, filter = fit.record, fit.filter
    unseen, known = filter.window.stop - 1, record.rows.start == 0 and not record.has_few_edges
    if not (known and record.before is None and 0 < unseen < min(record.length // 8, _ROWS)):
        return np.zeros(0)
    first = (record.x[:_ROWS] - record.x_level) / record.x_unit
    past = np.column_stack([_backcast(column, unseen) for column in first.T]) - filter.initial_input
    correction = convolved(padded_slice(past, 0, unseen + filter.window.taps - 1), filter.weights)
    residual = record.desired[: unseen + 1] - filter.output[: unseen + 1]
    before, after = (
        np.nansum(np.abs(np.diff(residual - c))) for c in (0, np.append(correction, 0))
    )
    return correction if after < before / 2 else np.zeros(0)


def _backcast(signal: Array, rows: int) -> Array:
    """So many rows before its first, by autoregression."""
    backward = signal[::-1]
    whitener = stabilised(fit_whitener(backward, np.ones(len(backward)), 1e-12))
    innovations = np.pad(whiten(backward[-len(whitener) :], whitener), (0, rows))
    return divided(innovations, whitener)[: -rows - 1 : -1]
