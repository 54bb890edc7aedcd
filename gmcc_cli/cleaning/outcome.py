"""How the cleaning of one desired signal went."""

from dataclasses import replace
from typing import NamedTuple

from gmcc_cli.align import Slip
from gmcc_cli.cleaning.finishing.finisher import Finished
from gmcc_cli.cleaning.tally import Tally
from gmcc_cli.core import Settings
from gmcc_cli.fit import EXPLAINS_NOTHING, LEFT_AS_IT_WAS, setting_warnings
from gmcc_cli.lti import Response

NO_INPUT = "no input"
"""The algorithm, where --hum was given one signal."""
WORTH_NAMING_DB = 6.0
"""By how much one band must stand out for it to be no chance."""
_WORTH_REMOVING_DB = 0.1
"""Less than this is printed as nothing."""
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
    changes: tuple[int, ...] = ()
    slips: tuple[Slip, ...] = ()
    uses_both_channels: bool = False
    finished: Finished = Finished()

    def all_warnings(self) -> list[str]:
        """`warnings`, and those that only the cleaned signal can give."""
        warnings, hum = self._filter_warnings(), self.finished.hum
        if self.finished.has_hum or self.finished.spikes:
            unmet = f"{EXPLAINS_NOTHING}. Check the files and columns."
            warnings = [unmet if text == LEFT_AS_IT_WAS else text for text in warnings]
        if hum and not self.finished.has_hum:
            warnings.append(
                f"No hum was found near {hum:g} Hz. The mains are at 50 Hz or 60 Hz by country; "
                "check the sample rate too, and give at least a second of signal."
            )
        return warnings

    def _filter_warnings(self) -> list[str]:
        if self.algorithm == NO_INPUT:
            return []
        if self.response is None:
            return list(self.warnings or [LEFT_AS_IT_WAS])
        settings, tally = replace(self.settings, taps=self.response.taps), self.tally
        warnings = setting_warnings(settings, *tally.sample, tally.rows) + self.warnings
        if warnings or max(tally.removed_db, tally.removed_between_spikes_db) >= _WORTH_REMOVING_DB:
            return warnings
        if (
            tally.removed_db > -1
            and tally.best_band
            and tally.best_band.removed_db >= WORTH_NAMING_DB
        ):
            return []
        if settings.is_adaptive or self.algorithm == "model":
            return [
                "This filter removed nothing: the input explains nothing at its lags. "
                "gmcc identify can look for the delay."
            ]
        return [] if self.algorithm == "batch" else [_POOR_START]
