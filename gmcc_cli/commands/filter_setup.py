"""Opens `gmcc filter`'s signals, and builds the streams if it is to make one pass."""

from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gmcc_cli.cleaning import (
    Bank,
    Finishing,
    Stream,
    flags_for,
    given_settings,
    model_stream,
    resting_level,
    start_warnings,
)
from gmcc_cli.core import Settings
from gmcc_cli.io import Expected, Pair, open_pair
from gmcc_cli.signals import DataError, SettingError, columns

if TYPE_CHECKING:
    from gmcc_cli.saved import SavedModel


class Setup(NamedTuple):
    pair: Pair
    bank: Bank | None = None
    """The streams, if there is to be one pass with an input."""
    inverted: "SavedModel | None" = None


@dataclass(frozen=True)
class Call:
    """What the command line asks for. `stack` closes the files that are opened."""

    stack: ExitStack
    paths: tuple[str, str | None]
    reading: dict[str, Any]
    settings: Settings
    finishing: Finishing
    warnings: list[str]
    model: str | None
    resume: str | None
    saves_state: bool

    def set_up(self) -> Setup:
        self._check()
        if self.resume:
            return self._resumed(self.resume)
        if self.model:
            return (self._to_invert if self.finishing.invert else self._with_model)(self.model)
        return self._to_learn()

    @property
    def _names_input(self) -> bool:
        return bool(self.paths[1] or self.reading["input_columns"])

    @property
    def _needs_passes(self) -> bool:
        return self.settings.update == "batch" or self.settings.passes not in (None, 1)

    def _check(self) -> None:
        """Refuses the options that do not combine."""
        settings, finishing = self.settings, self.finishing
        has_state = self.resume or self.saves_state
        if has_state and self._needs_passes:
            raise SettingError(
                "A state belongs to one pass: leave out --passes and --algorithm batch."
            )
        if has_state and not self.model and (options := settings.batch_options):
            raise SettingError(f"{options[0]} needs the whole recording, so there is no state.")
        if has_state and finishing.flags:
            raise SettingError(
                f"A state cannot hold what {finishing.flags} would need to go on. Join the pieces "
                "with cat and filter them in one run, or leave out --save-state and --resume."
            )
        if self.model and (given := given_settings(replace(settings, before=None))):
            raise SettingError(f"--model fixes the filter, so leave out {flags_for(given)}.")
        if self.model and finishing.predict:
            raise SettingError("--predict learns its own filter, so leave out --model.")
        if finishing.invert and not self.model:
            raise SettingError(
                "--invert needs --model: the system to undo, saved by gmcc identify -o model.json."
            )
        finishing.check(settings, has_input=self._names_input or not finishing.excludes_input)

    def _open(self, **options: Any) -> Pair:
        opened = open_pair(*self.paths, warnings=self.warnings, **options | self.reading)
        return self.stack.enter_context(opened)

    def _to_learn(self) -> Setup:
        settings, finishing = self.settings, self.finishing
        if finishing.hum or finishing.predict:
            pair = self._open(needs_input=False)
        else:  # With --despike, a file of just two signals still holds an input and a desired one.
            pair = self._open(needs_input=None if finishing.despike else True)
        if not pair.input_names:
            finishing.check(settings, has_input=False)
            return Setup(pair)
        if finishing.despike and not (self._names_input or self.reading["desired_columns"]):
            self.warnings.append(
                f"The first of the two signals in {pair.name} is taken as the input, and only the "
                "second is written. To despike both, list them with -d, as in -d 1,2. To confirm "
                "the input, name it with -x."
            )
        pair.least_delay = settings.delay or 0
        pair.warns_of_constant_input = settings.before is None
        is_known = settings.is_adaptive and settings.taps is not None
        is_one_pass = pair.is_stream or self.saves_state or settings.passes or is_known
        if self._needs_passes or settings.batch_options or not is_one_pass:
            return Setup(pair)
        rate = pair.rate if pair.is_audio else None
        streams = [Stream(settings, audio_rate=rate) for _ in pair.groups]
        names = pair.input_names, pair.desired_names
        return Setup(pair, Bank(pair.rate, list(pair.groups), streams, *names))

    def _with_model(self, path: str) -> Setup:
        from gmcc_cli.saved import load_model

        model, settings = load_model(path), self.settings
        if self.saves_state and any(response.powers for response in model.responses):
            raise SettingError(f"A state cannot hold the powers of {path}. Leave out --save-state.")
        expected = Expected(model.input_names, model.desired, may_lack_desired=True)
        pair = self._open(expected=expected)
        pair.least_delay = min(response.delay for response in model.responses)
        groups = model.groups(pair, self.warnings)
        levels = [
            np.array(settings.levels_before(len(group), is_real=not pair.is_complex) or 0.0)
            for group in groups
        ]
        if pair.desired_names and not (pair.is_stream or pair.is_audio):
            with open_pair(*self.paths, warnings=[], expected=expected, **self.reading) as again:
                x, d, *_ = next(again.blocks())
            for k, (response, group) in enumerate(zip(model.responses, groups, strict=True)):
                if settings.before is None:
                    levels[k] = resting_level(response, columns(x, group), d[:, k])
                self.warnings.extend(
                    start_warnings(response, columns(x, group), d[:, k], levels[k])
                )
        streams = list(map(model_stream, model.responses, levels))
        names = pair.input_names, pair.desired_names or model.desired
        return Setup(pair, Bank(pair.rate, groups, streams, *names))

    def _to_invert(self, path: str) -> Setup:
        from gmcc_cli.lti import check_invertible
        from gmcc_cli.saved import load_model

        model = load_model(path)
        for response in model.responses:
            try:
                check_invertible(response)
            except SettingError as error:
                raise SettingError(f"{path}: {error}") from error
        expected = Expected([], model.desired, may_lack_desired=False)
        pair = self._open(expected=expected, needs_input=False)
        if len(names := pair.desired_names) != len(model.desired):
            raise DataError(
                f"{path} has {len(model.desired)} output(s), but {pair.name} has {len(names)} "
                f"signal(s): {', '.join(names)}. Choose with -d."
            )
        model.check_complex(pair)
        pair.check_fits(path, 0, len(names), model.rate)
        return Setup(pair, inverted=model)

    def _resumed(self, path: str) -> Setup:
        from gmcc_cli.saved import load_state

        bank = load_state(path)
        saved, is_fixed = asdict(bank.streams[0].settings.resolved()), bank.streams[0].is_fixed
        given = given_settings(self.settings)
        changed = {name: value for name, value in given.items() if value != saved[name]}
        if changed or (self.model and not is_fixed):
            flags = flags_for(changed) or "--model"
            raise SettingError(
                f"{path} was saved with other settings. To go on, leave out {flags}."
            )
        pair = self._open(expected=Expected(bank.input_names, bank.desired_names, is_fixed))
        pair.check_fits(path, len(bank.input_names), len(bank.streams), bank.rate)
        before, now = bank.input_names + bank.desired_names, pair.input_names + pair.desired_names
        if any(name != old and name in before for name, old in zip(now, before, strict=False)):
            self.warnings.append(
                f"{path} had the signals in the order {', '.join(before)}. Swapped?"
            )
        return Setup(pair, bank)
