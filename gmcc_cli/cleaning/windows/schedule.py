"""The lengths of the windows, and the rows at which they are cleaned."""

from typing import NamedTuple

MOST_WHOLE_ROWS = 1 << 21
"""A longer file is cleaned in windows."""
MOST_LOOK_AHEAD = 1 << 22
"""The longest look-ahead, which long files use too. More would gain little, and cost memory."""
LEAST_LOOK_AHEAD, LEAST_AUDIO_LOOK_AHEAD = 256, 1 << 14
"""The shortest look-ahead. Shorter windows are too small to fit, and too many for real time."""

_MOST_STEP, _MOST_MARGIN = 1 << 19, 1 << 16
"""Limits on a window, and so on the memory."""
_MOST_FIRST = 1 << 18
"""The most rows in a first fit. Later rows improve it at a tenth of the cost."""
_LEAST_WINDOW = 4096
"""Past rows add no latency, so a window is this long even with a short look-ahead."""
_MOST_FADE = 4096


class Schedule(NamedTuple):
    """Lengths in rows. Decisions fall on fixed rows, so how a pipe is cut changes nothing."""

    step: int
    """The rows between two decisions."""
    held: int
    """The rows whose output may still be withheld after a decision."""
    margin: int
    """The rows at each end of a window that are fitted, but whose output is not used."""
    window: int

    @classmethod
    def of(cls, look_ahead: int) -> "Schedule":
        step = min(look_ahead // 2, _MOST_STEP)
        window = min(max(4 * look_ahead, _LEAST_WINDOW), _MOST_STEP + 2 * _MOST_MARGIN)
        return cls(step, look_ahead - step, min(look_ahead - step, _MOST_MARGIN), window)

    @property
    def first(self) -> int:
        """The row of the first decision."""
        return min(self.step + self.held, _MOST_FIRST + self.margin)

    @property
    def lead(self) -> int:
        """How much earlier than a window its input starts."""
        return min(self.window // 2, _MOST_MARGIN)

    @property
    def fade(self) -> int:
        """The length of the cross-fade from one filter to the next."""
        return min(self.margin // 4, _MOST_FADE)
