"""How the cleaning of one desired signal went."""

from dataclasses import replace
from typing import NamedTuple

from gmcc_cli.cleaning.tally import Tally
from gmcc_cli.core.settings import Settings
from gmcc_cli.fit.diagnosis import LEFT_AS_IT_WAS, setting_warnings
from gmcc_cli.fit.response import Response

_WORTH_REMOVING_DB = 0.1
_POOR_START = (
    "The tracking filter removed nothing overall: the first rows may be a poor guide to the rest. "
    "A whole file, without --passes 1, is checked before anything is removed."
)


class Outcome(NamedTuple):
    name: str
    settings: Settings
    algorithm: str
    response: Response | None
    tally: Tally
    warnings: list[str]

    def all_warnings(self) -> list[str]:
        """`warnings`, and those that only the cleaned signal can give."""
        if self.response is None:
            return self.warnings or [LEFT_AS_IT_WAS]
        settings, tally = replace(self.settings, taps=self.response.taps), self.tally
        warnings = setting_warnings(settings, *tally.sample, tally.rows) + self.warnings
        if warnings or max(tally.removed_db, tally.removed_between_spikes_db) >= _WORTH_REMOVING_DB:
            return warnings
        if settings.is_adaptive or self.algorithm == "model":
            return [
                "This filter removed nothing: the input explains nothing at its lags. "
                "gmcc identify can look for the delay."
            ]
        return [] if self.algorithm == "batch" else [_POOR_START]
