"""What the windows of one desired signal found, put together."""

from dataclasses import dataclass, field, replace

from gmcc_cli.align.slips import Slip
from gmcc_cli.cleaning.recording import Cleaning
from gmcc_cli.cleaning.windows.inputs import Origin
from gmcc_cli.fit.diagnosis import swap_warnings
from gmcc_cli.fit.response import Response


@dataclass
class Findings:
    """As in an `Outcome`, with rows and lags that count from the start of the signals."""

    algorithm: str = "none"
    response: Response | None = None
    """The first filter that was found."""
    warnings: list[str] = field(default_factory=list)
    changes: tuple[int, ...] = ()
    slips: tuple[Slip, ...] = ()

    @property
    def last_break(self) -> int:
        """The row from which the present path and delay have held."""
        return max([0, *self.changes[-1:], *(slip.row + slip.gap for slip in self.slips[-1:])])

    def add(self, result: Cleaning, origin: Origin, rows: range) -> None:
        """Windows overlap, so each speaks only for the `rows` that it answers."""
        if result.algorithm != "none" and self.algorithm in ("none", "batch"):
            self.algorithm = result.algorithm
        if self.response is None:
            self.warnings = doubts(result)
            if found := result.response:
                self.response = replace(found, delay=found.delay + origin.lag(found.drift_ppm))
                self.warnings += swap_warnings(self.response.peak_lag)
        self.changes += tuple(origin.d + row for row in result.changes if origin.d + row in rows)
        slips = (slip._replace(row=origin.d + slip.row) for slip in result.slips)
        self.slips += tuple(slip for slip in slips if slip.row in rows)


def doubts(result: Cleaning) -> list[str]:
    """A window's warnings, but for that of a negative lag, which depends on where it was cut."""
    swapped = swap_warnings(result.response.peak_lag) if result.response else []
    return [warning for warning in result.warnings if warning not in swapped]
