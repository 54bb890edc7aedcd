"""The result of cleaning one desired signal, and its warnings."""

from dataclasses import replace
from typing import NamedTuple

from gmcc_cli.align import Slip
from gmcc_cli.cleaning.finishing.finisher import Finished
from gmcc_cli.cleaning.tally import Tally
from gmcc_cli.core import Settings
from gmcc_cli.fit import EXPLAINS_NOTHING, LEFT_AS_IT_WAS, setting_warnings
from gmcc_cli.lti import Response

NO_INPUT = "no input"
"""The algorithm's name where there is only a desired signal."""
WORTH_NAMING_DB = 6.0
"""A band's power must fall this much further than the total's to be reported."""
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
        """`warnings`, and those that depend on how much was removed."""
        return with_steps(self._filter_warnings(), self.finished)

    @property
    def _has_removed(self) -> bool:
        tally = self.tally
        if max(tally.removed_db, tally.removed_between_spikes_db) >= _WORTH_REMOVING_DB:
            return True
        band = tally.best_band if tally.removed_db > -1 else None
        return bool(band and band.removed_db >= WORTH_NAMING_DB)

    def _filter_warnings(self) -> list[str]:
        if (lag := self.finished.asked.predict) and not self._has_removed:
            return [f"Nothing in the signal is predictable at a lag of {lag:,} or more."]
        if self.algorithm == NO_INPUT:
            return []
        if self.response is None:
            return list(self.warnings or [LEFT_AS_IT_WAS])
        settings, tally = replace(self.settings, taps=self.response.taps), self.tally
        warnings = setting_warnings(settings, *tally.sample, tally.rows) + self.warnings
        if warnings or self._has_removed:
            return warnings
        if settings.is_adaptive or self.algorithm == "model":
            return [
                "This filter removed nothing: the input explains nothing at its lags. "
                "gmcc identify can look for the delay."
            ]
        return [] if self.algorithm == "batch" else [_POOR_START]


def with_steps(warnings: list[str], finished: Finished) -> list[str]:
    """The filter's warnings, amended for what the steps after it did, and then theirs."""
    if finished.has_hum or finished.spikes:
        unmet = f"{EXPLAINS_NOTHING}. Check the files and columns."
        warnings = [unmet if text == LEFT_AS_IT_WAS else text for text in warnings]
    return warnings + finished.warnings
