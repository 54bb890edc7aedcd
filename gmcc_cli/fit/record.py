"""The samples that a batch fit works on."""

from dataclasses import dataclass, replace

import numpy as np

from gmcc_cli.align.clock import resample, source_time
from gmcc_cli.fit.response import Window
from gmcc_cli.signals.arrays import Array
from gmcc_cli.signals.excerpts import liveliest
from gmcc_cli.signals.gaps import bridge, find_dropouts, has_few_edges, shadow
from gmcc_cli.signals.scale import centre, scattered

_LEAST_SOUND_ROWS = 64


@dataclass(frozen=True, eq=False)
class Record:
    """Inputs (rows, inputs) without gaps, and a desired signal with NaN for its missing samples."""

    x: Array
    d: Array
    doubtful: Array
    """The rows of x that were filled in."""
    level: Array
    """What was subtracted from each input."""
    has_few_edges: bool

    @classmethod
    def of(cls, x: Array, d: Array, *, centred: bool, glitches: Array | None = None) -> "Record":
        """Fills the gaps in x. `centred` takes out a standing level, as of a sensor.

        A zero history would put a large false step at the start of such an input. It also
        counts the desired signal's dropouts as missing, or enough of them would outvote the rest.
        """
        doubtful = np.isnan(x) if glitches is None else np.isnan(x) | glitches
        x = bridge(x, doubtful)
        level, is_sparse = np.zeros(x.shape[1], x.dtype), has_few_edges(x)
        if centred and is_sparse:
            resting = x[np.abs(x[:8]).argmin(0), np.arange(x.shape[1])]
            level = np.where(np.abs(resting) > x.std(0) / 4, resting, 0)
        elif centred:
            sample = x[scattered(len(x))]
            typical = np.abs([centre(column) for column in sample.T])
            standing = np.minimum(typical, np.abs(sample.mean(0))) > sample.std(0) / 4
            level[standing] = sample.mean(0)[standing]
            muted = find_dropouts(d)
            if muted.any() and np.count_nonzero(np.abs(d[: len(x)]) > 0) >= _LEAST_SOUND_ROWS:
                d = np.where(muted, np.nan, d)
        x = x - level if level.any() else x
        return cls(x, d, np.flatnonzero(doubtful.any(1)), level, is_sparse)

    def usable(self, window: Window) -> Array:
        """Marks the desired samples that a filter with these lags can learn from."""
        usable = ~np.isnan(self.d)
        usable[max(len(self.x) + window.delay, 0) :] = False
        if self.level.any() and window.stop < len(self.d) / 4:
            usable[: max(window.stop - 1, 0)] = False
        if len(self.doubtful):
            # Every regressor of a long filter holds some gap, and one tap in many does little harm.
            sound = usable & ~shadow(self.doubtful, *window, len(self.d))
            if np.count_nonzero(sound) > np.count_nonzero(usable) / 2:
                return sound
        return usable

    def drifted(self, drift_ppm: float) -> "Record":
        """The record with its input put on the desired signal's clock."""
        if drift_ppm == 0:
            return self
        stretch = 1 / source_time(1, drift_ppm)
        x = resample(self.x, drift_ppm, 0, int(len(self.x) * stretch))
        return replace(self, x=x, doubtful=np.rint(self.doubtful * stretch).astype(np.intp))

    def liveliest(self) -> slice:
        """The stretch of EXCERPT_ROWS in which the input is most active."""
        return liveliest(self.x, self.d)

    def excerpt(self, rows: slice) -> "Record":
        """A stretch, as a record of its own."""
        if rows.stop - rows.start == len(self.d):
            return self
        inside = self.doubtful[(self.doubtful >= rows.start) & (self.doubtful < rows.stop)]
        return replace(self, x=self.x[rows], d=self.d[rows], doubtful=inside - rows.start)
