"""Starting weights and lags for a fit."""

import numpy as np

from gmcc_cli.fit.data import Record
from gmcc_cli.fit.weighting import Weighting
from gmcc_cli.noise import Noise


def first_weighting(record: Record, noise: Noise) -> Weighting:
    """Equal weights but for outliers, since the loud stretches may be the response."""
    weighting = Weighting.of(noise.steadied(), np.zeros_like(record.desired))
    return weighting.including(~noise.is_outlier)


def white_weighting(record: Record) -> Weighting:
    return first_weighting(record, Noise.plain(record.desired, record.floor))


def lead_in(peak: int, most: int) -> int:
    """A first lag somewhat before the peak, but not negative unless the peak is too."""
    return max(peak - most, 0) if peak >= 0 else peak - most
