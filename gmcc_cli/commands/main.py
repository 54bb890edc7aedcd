"""The `gmcc` command: finds the subcommand, and turns faults into messages and exit statuses."""

import errno
import gc
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import FrameType
from typing import Any

import click

from gmcc_cli.signals import DataError, SettingError

SUBCOMMANDS = ("identify", "filter", "simulate", "theory")


class Gmcc(click.Group):
    """Loads a subcommand only when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(SUBCOMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in SUBCOMMANDS:
            return None
        command: click.Command = import_module(f"gmcc_cli.commands.{cmd_name}").command
        return command

    def make_context(self, *args: Any, **extra: Any) -> click.Context:
        with _explained():  # --help and --version print from here.
            return super().make_context(*args, **extra)

    def invoke(self, ctx: click.Context) -> Any:
        with _explained():
            result = super().invoke(ctx)
            sys.stdout.flush()
            return result


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except SettingError as error:
        raise click.UsageError(str(error)) from error
    except DataError as error:
        if isinstance(error.__cause__, BrokenPipeError):
            _discard_stdout()
        raise click.ClickException(str(error)) from error
    except ValueError as error:
        if type(error).__name__ != "LinAlgError":  # by name, so that --help loads no NumPy
            raise
        raise click.ClickException(
            f"The fit failed numerically ({error}). Leave out inputs that repeat others, "
            "or give --taps and --delay."
        ) from error
    except MemoryError as error:
        raise click.ClickException(
            "Out of memory. Use fewer taps or a shorter file, or filter with --passes 1."
        ) from error
    except OSError as error:
        _discard_stdout()
        if error.errno == errno.EPIPE:
            raise click.exceptions.Exit(0) from error
        if error.errno == errno.EBADF and not error.filename:
            raise click.ClickException("The output is closed. Name a file with -o.") from error
        place = f"{error.filename}: " if error.filename else ""
        raise click.ClickException(f"{place}{error.strerror or error}.") from error


def _discard_stdout() -> None:
    """Keep Python's last flush from reporting a closed pipe or a full disk a second time."""
    if sys.stdout is sys.__stdout__:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)


def _show_version(ctx: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted and not ctx.resilient_parsing:
        from importlib.metadata import version

        from gmcc_cli.core import describe

        click.echo(f"gmcc {version('gmcc-cli')} (kernel: {describe()})")
        ctx.exit()


@click.group(cls=Gmcc, context_settings={"help_option_names": ["-h", "--help"]})
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_version,
    help="Show the version, and whether the compiled loops are in use.",
)
def gmcc() -> None:
    """System identification and noise cancellation that are robust to clicks and spikes.

    Signals are audio files or tables. `gmcc COMMAND --help` gives each command's options.

    \b
    Examples:
      gmcc identify played.wav recorded.wav
      gmcc filter far.wav mic.wav -o clean.wav
      gmcc filter take.wav --despike -o clean.wav
    """


class _Signalled(BaseException):
    """Raised on a signal, so that half-written files are removed."""


def _unwind(number: int, _: FrameType | None) -> None:
    raise _Signalled(number)


def _stand_in_for_closed_streams() -> None:
    """Reopens closed standard streams, so that no file gets their descriptors.

    Reading stdin or writing stdout then still fails, as it should.
    """
    for name, mode, access in (
        ("stdin", "r", os.O_WRONLY),
        ("stdout", "w", os.O_RDONLY),
        ("stderr", "w", os.O_WRONLY),
    ):
        if getattr(sys, name) is None:
            stream = os.fdopen(os.open(os.devnull, access), mode)
            setattr(sys, name, stream)
            setattr(sys, f"__{name}__", stream)


def tune_memory() -> None:
    """Sets the garbage collector and the allocator for numerical work."""
    # Imports make many objects and little garbage; sweeping them would slow a short run by a sixth.
    gc.set_threshold(100_000)
    # glibc would hand each large temporary back to the system, and fault its pages in again.
    if sys.platform == "linux":
        import ctypes

        if set_option := getattr(ctypes.CDLL(None), "mallopt", None):
            trim_threshold, mmap_threshold = -1, -3
            set_option(trim_threshold, 256 << 20)
            set_option(mmap_threshold, 32 << 20)


def run() -> None:
    """The entry point."""
    # The matrices are small: BLAS threads would only slow the start and fight parallel jobs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    tune_memory()
    _stand_in_for_closed_streams()
    for name in "SIGINT", "SIGTERM", "SIGHUP":
        if (number := getattr(signal, name, None)) and signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _unwind)
    try:
        gmcc(prog_name="gmcc")
    except _Signalled as signalled:
        # A shell ends its loop only if the command died of the signal.
        signal.signal(signalled.args[0], signal.SIG_DFL)
        signal.raise_signal(signalled.args[0])
    finally:
        gc.freeze()
