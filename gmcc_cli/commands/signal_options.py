"""The options that `identify` and `filter` share, and the config file that sets their defaults."""

from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from gmcc_cli.commands.options import FILE, POSITIVE, Command, Number, combine, kernel_options
from gmcc_cli.core import ALGORITHMS
from gmcc_cli.signals import SettingError

if TYPE_CHECKING:
    from gmcc_cli.core import Settings

READING = ("input_columns", "desired_columns", "iq", "rate", "raw", "channels")
"""The options that say how to read the signals; `open_pair` takes them by these names."""


def signal_options(command: Command) -> Command:
    return combine(
        click.option(
            "-x",
            "--input-column",
            "input_columns",
            metavar="COLUMNS",
            multiple=True,
            callback=_joined,
            help="The input's column, channel or variable, by name or by position from 1. "
            "Commas separate several.",
        ),
        click.option(
            "-d",
            "--desired-column",
            "desired_columns",
            metavar="COLUMNS",
            multiple=True,
            callback=_joined,
            help="The desired signal (the recording to explain or clean), chosen likewise.",
        ),
        click.option("--iq", is_flag=True, help="Adjacent columns or channels are I and Q."),
        click.option(
            "--rate",
            type=POSITIVE,
            metavar="HZ",
            help="Sample rate of a table, array or raw file. Overrides any time column.",
        ),
        click.option(
            "--raw",
            metavar="TYPE",
            help="Read headerless samples of this type, such as s16le, f32le, cf32 or cu8.",
        ),
        click.option(
            "--channels", type=click.IntRange(1), metavar="N", help="Number of channels for --raw."
        ),
        click.option("--taps", type=int, metavar="N", help="Filter length, in samples."),
        click.option(
            "--delay",
            type=int,
            metavar="N",
            help="Lag of the first tap, in samples. May be negative.",
        ),
        click.option(
            "--drift",
            "drift_ppm",
            type=Number(),
            metavar="PPM",
            help="Clock drift; positive if the delay grows.",
        ),
        click.option(
            "--algorithm",
            type=click.Choice(list(ALGORITHMS), case_sensitive=False),
            default="auto",
            metavar="NAME",
            help=f"One of {', '.join(ALGORITHMS)}. auto, the default, chooses; batch fits one "
            "static filter; the others are adaptive, and gmcc is the paper's update.",
        ),
        kernel_options,
        click.option("--eta", type=POSITIVE, help="Step size. Alone, it implies --algorithm gmcc."),
        click.option(
            "--forgetting",
            type=POSITIVE,
            help="Forgetting factor of the recursive and rls algorithms, such as 0.999.",
        ),
        click.option(
            "--passes", type=int, metavar="N", help="Passes of an adaptive filter over the data."
        ),
        click.option(
            "--config",
            type=FILE,
            is_eager=True,
            callback=_load_config,
            help="A YAML file of defaults for these options.",
        ),
    )(command)


def settings_from(options: dict[str, Any]) -> "Settings":
    from gmcc_cli.core import Settings

    chosen = {name: value for name, value in options.items() if name not in READING}
    source = click.get_current_context().get_parameter_source
    for typed, other in ("lam", "beta"), ("beta", "lam"):
        if (source(typed), source(other)) == (
            ParameterSource.COMMANDLINE,
            ParameterSource.DEFAULT_MAP,
        ):
            chosen[other] = None
    return Settings(**chosen)


def _joined(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> str | None:
    """Joins a repeated option's values, so that `-x a -x b` is `-x a,b`."""
    return ",".join(given) if given else None


def _load_config(ctx: click.Context, _: click.Parameter, path: str | None) -> str | None:
    """Set the options' defaults from a file. Keys that only the other command takes are skipped."""
    if path is None or ctx.resilient_parsing:
        return path
    from gmcc_cli.saved import load_config

    root, own = ctx.find_root(), _by_key(ctx.command)
    known = set(own)
    if isinstance(root.command, click.Group):
        for name in ("filter", "identify"):
            known |= set(_by_key(root.command.get_command(root, name) or ctx.command))
    ctx.default_map = {}
    for written, text in load_config(path).items():
        key = written.replace("_", "-")
        if key not in known:
            keys = ", ".join(name for name in own if len(name) > 1)
            raise SettingError(f"{path}: there is no option {written!r}. The keys are {keys}.")
        if key in own and text is not None:
            try:
                setting = own[key].type.convert(text, None, ctx)
            except click.BadParameter as error:
                raise SettingError(f"{path}: {written}: {error.message}") from error
            ctx.default_map[str(own[key].name)] = [setting] if own[key].multiple else setting
    return path


def _by_key(command: click.Command) -> dict[str, click.Parameter]:
    options = (p for p in command.params if isinstance(p, click.Option) and p.name != "config")
    return {flag.lstrip("-"): option for option in options for flag in option.opts}
