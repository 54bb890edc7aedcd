"""Which steps were asked for, and the combinations that are refused."""

import math
from dataclasses import asdict
from numbers import Integral
from typing import Any, NamedTuple

from gmcc_cli.core import MOST_DELAY, Settings
from gmcc_cli.signals import SettingError

_PREDICTOR_SETTINGS = {"algorithm", "taps", "alpha", "lam", "beta", "eta", "forgetting", "passes"}


class Finishing(NamedTuple):
    """The options of `gmcc filter`, under the same names. `hum` is in Hz."""

    keep_level: bool = False
    hum: float | None = None
    despike: bool = False
    predict: int | None = None
    invert: bool = False

    @property
    def flags(self) -> str:
        """The flags that were given, as in "--hum and --despike"."""
        return flags_for({name: value for name, value in self._asdict().items() if value})

    @property
    def excludes_input(self) -> bool:
        return bool(self.predict or self.invert)

    def check(self, settings: Settings, *, has_input: bool) -> None:
        """Raises SettingError for a bad value, or for options that do not combine."""
        lag, given = self.predict, given_settings(settings)
        if lag is not None and not (isinstance(lag, Integral) and 1 <= lag <= MOST_DELAY):
            raise SettingError(f"--predict must be a whole number from 1 to {MOST_DELAY}.")
        if self.hum is not None and not 0 < self.hum < math.inf:
            raise SettingError(f"--hum must be above 0 and finite, not {self.hum}.")
        if self.invert and (other := Finishing(self.keep_level, self.hum, predict=lag).flags):
            raise SettingError(f"--invert does not combine with {other}. Run one, then the other.")
        if has_input and self.excludes_input:
            raise SettingError(
                f"{'--invert' if self.invert else '--predict'} takes the desired signal alone. "
                "Give one file and no -x, and choose its columns with -d."
            )
        if lag and (refused := {k: v for k, v in given.items() if k not in _PREDICTOR_SETTINGS}):
            raise SettingError(
                f"--predict uses the signal's own past, so leave out {flags_for(refused)}."
            )
        if lag and not settings.is_adaptive and given.keys() & {"algorithm", "passes"}:
            raise SettingError(
                "--predict adapts in one pass. Leave out --algorithm batch and --passes, or name "
                "an adaptive algorithm."
            )
        if given and not (has_input or lag):
            raise SettingError(
                f"With {self.flags} alone there is no input to filter. Leave out "
                f"{flags_for(given)}, or name the input with -x."
            )


def given_settings(settings: Settings) -> dict[str, Any]:
    """The settings that differ from the defaults. A single pass does not count."""
    unset = asdict(Settings())
    given = {name: value for name, value in asdict(settings).items() if value != unset[name]}
    return {name: value for name, value in given.items() if (name, value) != ("passes", 1)}


def flags_for(names: dict[str, Any]) -> str:
    spelled = {"lam": "lambda", "drift_ppm": "drift", "keep_level": "keep-level"}
    return " and ".join(f"--{spelled.get(name, name)}" for name in names)
