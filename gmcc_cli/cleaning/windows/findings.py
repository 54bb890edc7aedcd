"""The combined results of one desired signal's windows."""

from dataclasses import dataclass, field, replace

from gmcc_cli.align import LEAST_ROWS, Slip
from gmcc_cli.cleaning.batch.recording import Cleaning
from gmcc_cli.cleaning.windows.inputs import Origin
from gmcc_cli.fit import swap_warnings
from gmcc_cli.lti import Response


@dataclass
class Findings:
    """Fields of an `Outcome`, with rows and lags that count from the start of the signals."""

    algorithm: str = "none"
    response: Response | None = None
    """The first filter that was found."""
    warnings: list[str] = field(default_factory=list)
    changes: tuple[int, ...] = ()
    slips: tuple[Slip, ...] = ()

    @property
    def last_change(self) -> int:
        """The row from which the present path has held."""
        return max(self.changes, default=0)

    def add(self, result: Cleaning, origin: Origin, stop: int) -> None:
        """Adds a window's results before row `stop`. The next window sees later rows better."""
        if result.algorithm != "none" and self.algorithm in ("none", "batch"):
            self.algorithm = result.algorithm
        if self.response is None:
            self.warnings = own_warnings(result)
            if found := result.response:
                self.response = replace(found, delay=found.delay + origin.lag(found.drift_ppm))
                self.warnings += swap_warnings(self.response.peak_lag)
        self.changes += tuple(origin.d + row for row in result.changes if origin.d + row < stop)
        # Windows overlap, and may place one slip a little differently.
        new = range(self.slips[-1].row + LEAST_ROWS if self.slips else 0, stop)
        slips = (slip._replace(row=origin.d + slip.row) for slip in result.slips)
        self.slips += tuple(slip for slip in slips if slip.row in new)


def own_warnings(result: Cleaning) -> list[str]:
    """A window's warnings, except that of a negative lag, which depends on where it was cut."""
    swapped = swap_warnings(result.response.peak_lag) if result.response else []
    return [warning for warning in result.warnings if warning not in swapped]
