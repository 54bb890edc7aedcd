"""Option types and the options that several subcommands share."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])


class Number(click.types.FloatParamType):
    """A finite float in a range. Click's own range lets NaN through, and clutters the help."""

    name = "number"

    def __init__(self, least: float = -math.inf, most: float = math.inf) -> None:
        self._least, self._most = least, most

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number.", param, ctx)
        if number < self._least:
            lower = "above 0" if self._least == math.ulp(0) else f"at least {self._least:g}"
            self.fail(f"it must be {lower}, not {value}.", param, ctx)
        if number > self._most:
            self.fail(f"it must be at most {self._most:g}, not {value}.", param, ctx)
        return number


POSITIVE = Number(math.ulp(0))
NOT_NEGATIVE = Number(0)
FILE = click.Path(readable=False, allow_dash=True)
"""An unchecked path. The readers and writers check it, so that a fault exits 1, not 2."""


def combine(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """One decorator that adds several options, in the order given."""

    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def kernel_options(command: Command) -> Command:
    """Adds `alpha`, `lam` and `beta`, each None unless given."""
    return combine(
        click.option(
            "--alpha",
            type=POSITIVE,
            help="Kernel shape: 2 suits Gaussian noise, with or without outliers; more suits "
            "bounded noise.",
        ),
        click.option(
            "--lambda",
            "lam",
            type=NOT_NEGATIVE,
            help="Kernel parameter, beta^-alpha. 0 rejects no outliers.",
        ),
        click.option(
            "--beta",
            type=POSITIVE,
            help="Kernel width, in the signal's units: an error this large gets weight 0.37.",
        ),
    )(command)


def input_options(command: Command) -> Command:
    """Adds `before` and `degree`, each None unless given."""
    return combine(
        click.option(
            "--before",
            metavar="VALUE",
            callback=_numbers,
            help="The input's level before its first row; commas for several inputs.",
        ),
        click.option(
            "--degree",
            type=int,
            metavar="N",
            help="Also fit powers of the input up to N, for a nonlinear system.",
        ),
    )(command)


def _numbers(_: click.Context, __: click.Parameter, text: str | None) -> list[complex] | None:
    try:
        return None if text is None else [complex(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a number, or numbers with commas.") from None


quiet_option = click.option(
    "-q", "--quiet", is_flag=True, help="No progress or summary; warnings still show."
)
