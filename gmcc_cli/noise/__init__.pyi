from .autoregression import (
    MOST_ORDER as MOST_ORDER,
    fit_whitener as fit_whitener,
    interpolated as interpolated,
    whiten as whiten,
)
from .comparison import (
    CHANCE as CHANCE,
    LEAST_SAVING_PER_ROW as LEAST_SAVING_PER_ROW,
    is_significant as is_significant,
    noise_left as noise_left,
)
from .drift import with_drift as with_drift
from .drift_search import Drift as Drift
from .model import (
    OUTLIER_DEVIATIONS as OUTLIER_DEVIATIONS,
    SMALL_VARIANCE as SMALL_VARIANCE,
    Noise as Noise,
)
from .spectrogram import (
    FRAME as FRAME,
    LEAST_ROWS as LEAST_ROWS,
    OVERCONFIDENCE as OVERCONFIDENCE,
    Cells as Cells,
    frame_spectra as frame_spectra,
)
