"""`gmcc filter`: removes from one signal what another explains."""

import sys
from contextlib import ExitStack
from functools import partial
from typing import Any

import click

from gmcc_cli.commands.options import FILE, NOT_NEGATIVE, POSITIVE, quiet_option
from gmcc_cli.commands.signal_options import READING, settings_from, signal_options

EMITS = ("error", "output", "input", "desired")


def _parse_emit(_: click.Context, __: click.Parameter, text: str | None) -> list[str] | None:
    kinds = None if text is None else [kind.strip().lower() for kind in text.split(",")]
    if kinds and not set(kinds) <= set(EMITS):
        raise click.BadParameter(f"choose from {', '.join(EMITS)}, with commas between.")
    return kinds


@click.command("filter", short_help="Remove from one signal what another explains.")
@click.argument("input_path", metavar="[INPUT", type=FILE, required=False)
@click.argument("desired_path", metavar="[DESIRED]]", type=FILE, required=False)
@click.option("-o", "--output", type=FILE, help="Where to write; the extension sets the format.")
@click.option(
    "--emit",
    metavar="LIST",
    callback=_parse_emit,
    help="What to write, with commas between: error (the cleaned signal, and the default), "
    "output (the part that was removed), input, desired.",
)
@click.option("--keep-level", is_flag=True, help="Remove only what varies, not the mean.")
@click.option("--keep-columns", is_flag=True, help="Write DESIRED's whole table, cleaned in place.")
@click.option("--despike", is_flag=True, help="Also replace the outliers in the cleaned signal.")
@click.option(
    "--hum",
    type=POSITIVE,
    metavar="HZ",
    help="Remove mains hum near this frequency, with its harmonics. One signal is enough.",
)
@click.option(
    "--look-ahead",
    type=NOT_NEGATIVE,
    metavar="SECONDS",
    help="Make one pass that may hold this much back (rows, if there is no rate), and uses it as "
    "it would a file.",
)
@click.option("--subtype", metavar="NAME", help="Sample format, such as PCM_16 or, raw, s16le.")
@click.option("--plot", type=FILE, help="Draw before and after: .png, .svg or .pdf.")
@click.option("--model", type=FILE, help="Apply the fixed filter that identify saved.")
@click.option("--save-state", type=FILE, help="Make one pass, and save where it stopped.")
@click.option("--resume", type=FILE, help="Go on from such a state.")
@signal_options
@quiet_option
def command(
    input_path: str | None,
    desired_path: str | None,
    output: str | None,
    emit: list[str] | None,
    keep_level: bool,
    keep_columns: bool,
    despike: bool,
    hum: float | None,
    look_ahead: float | None,
    subtype: str | None,
    plot: str | None,
    model: str | None,
    save_state: str | None,
    resume: str | None,
    config: str | None,
    quiet: bool,
    **options: Any,
) -> None:
    """Remove from DESIRED what INPUT explains, and write the cleaned signal.

    DESIRED is the signal to clean, such as a microphone or a sensor. INPUT is a recording of what
    spoils it, such as the loudspeaker or the hum. One file may hold both; `-` or nothing is
    standard input. Whatever you leave out is chosen from the data.

    Files are studied whole. A pipe, or --passes 1, is cleaned as it arrives, in constant memory.

    \b
    Examples:
      gmcc filter far.wav mic.wav -o clean.wav
      gmcc filter ecg.csv --hum 50 -o clean.csv
      cat log.csv | gmcc filter -x ref -d sensor > clean.csv
    """
    if input_path is None and sys.stdin.isatty():
        raise click.UsageError("Name the files to filter, or pipe data in.")

    from gmcc_cli.cleaning import Finishing
    from gmcc_cli.commands.filter_run import Run
    from gmcc_cli.commands.filter_setup import set_up
    from gmcc_cli.commands.filter_windows import for_long_files, looking_ahead, with_look_ahead
    from gmcc_cli.io import check_outputs, open_pair, output_file
    from gmcc_cli.report import plot_format, summary, terminal

    settings, paths = settings_from(options), (input_path or "-", desired_path)
    if look_ahead is not None:
        has_state = bool(save_state or resume)
        settings = looking_ahead(settings, has_model=bool(model), has_state=has_state)
    check_outputs([output or "-", plot, save_state], [*paths, model, config])
    check_outputs([output or "-", plot], [resume])  # A state may replace the one it went on from.
    if plot is not None:
        plot_format(plot)
    reading = {name: options[name] for name in READING}
    reading["keep_columns"] = keep_columns
    finishing = Finishing(keep_level, hum, despike)

    with terminal.gathered_warnings() as warnings:
        with ExitStack() as stack:
            pair, bank = set_up(
                stack,
                paths,
                reading,
                settings,
                warnings,
                finishing=finishing,
                model=model,
                resume=resume,
                saves_state=save_state is not None,
            )
            state_file = stack.enter_context(output_file(save_state)) if save_state else None
            plot_file = stack.enter_context(output_file(plot)) if plot else None
            run = Run(pair, bank, warnings, finishing)
            run.open_output(stack, output, subtype, emit)
            windows = None
            if pair.input_names and look_ahead is not None:
                windows = with_look_ahead(pair, settings, look_ahead, warnings)
            elif pair.input_names and bank is None:
                reopen = partial(open_pair, *paths, warnings=[], **reading)
                windows = for_long_files(stack, pair, settings, reopen)
            would_flicker = pair.is_stream or (output in (None, "-") and sys.stdout.isatty())
            with terminal.progress(quiet=quiet or would_flicker) as progress:
                if not pair.input_names:
                    outcomes = run.without_input(settings, progress)
                elif windows:
                    outcomes = run.in_windows(windows, settings, progress)
                elif bank is None:
                    outcomes = run.whole(settings, progress)
                else:
                    outcomes = run.one_pass(bank, state_file, progress)
            if plot and plot_file:
                from gmcc_cli.report import plot_outcomes

                plot_outcomes(plot_file, plot, outcomes, pair.rate)
        for outcome in outcomes if pair.desired_names else []:
            warnings += terminal.labelled(outcome.all_warnings(), outcome.name, pair.desired_names)
            if not quiet:
                terminal.note(summary(outcome, pair.rate))
