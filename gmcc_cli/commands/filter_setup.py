"""Opens `gmcc filter`'s signals, and builds the streams if it is to make one pass."""

from contextlib import ExitStack
from dataclasses import asdict
from typing import Any

from gmcc_cli.cleaning import Bank, Finishing, Stream, resting_level
from gmcc_cli.core import Settings
from gmcc_cli.io import Expected, Pair, open_pair
from gmcc_cli.signals import SettingError, columns

Paths = tuple[str, str | None]


def set_up(
    stack: ExitStack,
    paths: Paths,
    reading: dict[str, Any],
    settings: Settings,
    warnings: list[str],
    *,
    finishing: Finishing,
    model: str | None,
    resume: str | None,
    saves_state: bool,
) -> tuple[Pair, Bank | None]:
    """There is no bank if the recording is to be studied whole."""
    needs_whole = settings.update == "batch" or settings.passes not in (None, 1)
    if needs_whole and (resume or saves_state):
        raise SettingError("A state belongs to one pass: leave out --passes and --algorithm batch.")
    if model and (given := _given(settings)):
        raise SettingError(f"--model fixes the filter, so leave out {_flags(given)}.")
    if finishing.flags and (resume or saves_state):
        raise SettingError(
            f"A state cannot hold what {finishing.flags} would need to go on. Join the pieces "
            "with cat and filter them in one run, or leave out --save-state and --resume."
        )
    if resume:
        return _resumed(stack, paths, reading, settings, warnings, resume, model)
    if model:
        return _with_model(stack, paths, reading, warnings, model)

    opened = open_pair(*paths, warnings=warnings, needs_input=not finishing.hum, **reading)
    pair = stack.enter_context(opened)
    pair.least_delay = settings.delay or 0
    if not pair.input_names:
        if given := _given(settings):
            raise SettingError(
                f"--hum alone has no input to filter. Leave out {_flags(given)}, or name the "
                "input with -x."
            )
        return pair, None
    is_known = settings.is_adaptive and settings.taps is not None
    if needs_whole or not (pair.is_stream or saves_state or settings.passes or is_known):
        return pair, None
    rate = pair.rate if pair.is_audio else None
    streams = [Stream(settings, audio_rate=rate) for _ in pair.groups]
    return pair, Bank(pair.rate, list(pair.groups), streams, pair.input_names, pair.desired_names)


def _with_model(
    stack: ExitStack, paths: Paths, reading: dict[str, Any], warnings: list[str], path: str
) -> tuple[Pair, Bank]:
    from gmcc_cli.saved import load_model

    model = load_model(path)
    expected = Expected(model.input_names, model.desired, may_lack_desired=True)
    pair = stack.enter_context(open_pair(*paths, warnings=warnings, expected=expected, **reading))
    pair.least_delay = min(response.delay for response in model.responses)
    groups = model.groups(pair, warnings)
    streams = [Stream(model=response) for response in model.responses]
    if pair.desired_names and not (pair.is_stream or pair.is_audio):
        with open_pair(*paths, warnings=[], expected=expected, **reading) as again:
            x, d, *_ = next(again.blocks())
        streams = [
            Stream(model=response, level=resting_level(response, columns(x, group), desired))
            for response, group, desired in zip(model.responses, groups, d.T, strict=True)
        ]
    names = pair.input_names, pair.desired_names or model.desired
    return pair, Bank(pair.rate, groups, streams, *names)


def _resumed(
    stack: ExitStack,
    paths: Paths,
    reading: dict[str, Any],
    settings: Settings,
    warnings: list[str],
    path: str,
    model: str | None,
) -> tuple[Pair, Bank]:
    from gmcc_cli.saved import load_state

    bank = load_state(path)
    saved, is_fixed = asdict(bank.streams[0].settings.resolved()), bank.streams[0].is_fixed
    changed = {name: value for name, value in _given(settings).items() if value != saved[name]}
    if changed or (model and not is_fixed):
        flags = _flags(changed) or "--model"
        raise SettingError(f"{path} was saved with other settings. To go on, leave out {flags}.")
    expected = Expected(bank.input_names, bank.desired_names, is_fixed)
    pair = stack.enter_context(open_pair(*paths, warnings=warnings, expected=expected, **reading))
    pair.check_fits(path, len(bank.input_names), len(bank.streams), bank.rate)
    before, now = bank.input_names + bank.desired_names, pair.input_names + pair.desired_names
    if any(name != old and name in before for name, old in zip(now, before, strict=False)):
        warnings.append(f"{path} had the signals in the order {', '.join(before)}. Swapped?")
    return pair, bank


def _given(settings: Settings) -> dict[str, Any]:
    """What was set, but for a single pass, which goes without saying."""
    unset = asdict(Settings())
    given = {name: value for name, value in asdict(settings).items() if value != unset[name]}
    return {name: value for name, value in given.items() if (name, value) != ("passes", 1)}


def _flags(names: dict[str, Any]) -> str:
    spelled = {"lam": "lambda", "drift_ppm": "drift"}
    return " and ".join(f"--{spelled.get(name, name)}" for name in names)
