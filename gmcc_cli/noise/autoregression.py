"""Coloured noise as an autoregression: its whitening filter, and what that predicts of a gap."""

import numpy as np

from gmcc_cli.core import filtered
from gmcc_cli.signals import Array, power, scattered, sliding

MOST_ORDER = 16
"""Enough for a trend beside a few harmonics of hum."""
_DEPTH = 1e-6
"""Whitening lifts no band from further below the noise's power: there, the input is noise too."""
_ROWS_A_COEFFICIENT = 25
_SAMPLE_ROWS = 8192
_GAPS_AT_ONCE = 32


def whiten(signal: Array, whitener: Array) -> Array:
    """The signal, or each of its columns, through the filter from a zero history."""
    return signal if len(whitener) == 1 else filtered(signal, whitener)


def fit_whitener(noise: Array, weights: Array, least_variance: float) -> Array:
    """[1, -a1, ..., -ap] by weighted least squares, of the order that BIC picks."""
    most = min(int(np.count_nonzero(weights)) // _ROWS_A_COEFFICIENT, MOST_ORDER)
    rows = most + scattered(len(noise) - most, _SAMPLE_ROWS)
    rows = rows[weights[rows] > 0]
    if most == 0 or len(rows) < 4 * most:
        return np.ones(1)
    past = sliding(noise, most + 1)[rows - most]
    past *= np.sqrt(weights[rows] / weights[rows].sum())[:, None]
    order_by_lag = np.append(np.arange(most)[::-1], most)  # the sample itself comes last
    gram = (past.conj().T @ past)[order_by_lag][:, order_by_lag]
    loading = max(least_variance / 1000, _DEPTH * gram.diagonal().real.max(), 1e-300)
    factor = np.linalg.cholesky(gram + loading * np.eye(most + 1))
    squares = np.cumsum(power(factor[-1, ::-1]))[::-1]
    variances = np.maximum(squares, least_variance)
    deviances = len(rows) * (np.log(variances) + squares / variances)
    order = int(np.argmin(deviances + np.log(len(rows)) * np.arange(most + 1)))
    predictor = np.linalg.solve(factor[:order, :order].T, factor[-1, :order]).conj()
    return np.append(1, -predictor)


def interpolated(noise: Array, gaps: Array, whitener: Array) -> Array:
    """The noise with the values at the rows `gaps` that leave it least once it is whitened."""
    filled, order = noise.copy(), len(whitener) - 1
    if order == 0 or len(gaps) in (0, len(noise)):
        filled[gaps] = 0
        return filled
    is_edge = np.zeros(len(noise), bool)
    is_edge[np.clip([gaps - 1, gaps + 1], 0, len(noise) - 1)], is_edge[gaps] = True, False
    edges = np.flatnonzero(is_edge)
    filled[gaps] = np.interp(gaps, edges, noise[edges])
    # Straight lines will do for the ends, and for the inside of a long gap.
    reach = np.arange(-order, order + 1)
    after = np.minimum(np.searchsorted(edges, gaps), len(edges) - 1)
    depth = np.minimum(abs(edges[after] - gaps), abs(edges[after - 1] - gaps))
    gaps = gaps[(gaps >= order) & (gaps < len(noise) - order) & (depth <= order)]
    autocorrelation = np.pad(np.correlate(whitener, whitener, "full"), 1)
    # Neighbouring gaps are solved together, in batches that the second sweep cuts elsewhere.
    for lead in (0, _GAPS_AT_ONCE // 2) if len(gaps) > _GAPS_AT_ONCE else (0,):
        places = np.arange(-lead, len(gaps) + -(lead + len(gaps)) % _GAPS_AT_ONCE)
        is_real = (places >= 0) & (places < len(gaps))
        rows: Array = len(noise) + (order + 1) * (places + _GAPS_AT_ONCE)  # out of all reach
        gradient = np.zeros(len(places), filled.dtype)
        rows[is_real] = gaps
        gradient[is_real] = filled[gaps[:, None] - reach] @ autocorrelation[1:-1]
        rows = rows.reshape(-1, _GAPS_AT_ONCE)
        matrices = autocorrelation.take(rows[:, :, None] - rows[:, None] + order + 1, mode="clip")
        matrices += 1e-9 * np.eye(_GAPS_AT_ONCE)
        filled[gaps] -= np.linalg.solve(matrices, gradient.reshape(*rows.shape, 1)).ravel()[is_real]
    return filled
