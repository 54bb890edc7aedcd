"""`gmcc filter`: removes from one signal what another explains."""

import sys
from contextlib import ExitStack
from functools import partial
from typing import Any

import click

from gmcc_cli.commands.options import FILE, NOT_NEGATIVE, POSITIVE, input_options, quiet_option
from gmcc_cli.commands.signal_options import READING, settings_from, signal_options

EMITS = ("error", "output", "input", "desired")
_SUMMARY = """The summary gives the fall in DESIRED's total power. The wanted signal stays, so that
can be small after a perfect cancellation; the summary then adds where the power fell most. A static
filter is fixed for the whole recording, and a tracking filter changes along it. Lags are samples.
"""


def _parse_emit(_: click.Context, __: click.Parameter, text: str | None) -> list[str] | None:
    kinds = None if text is None else [kind.strip().lower() for kind in text.split(",")]
    if kinds and not set(kinds) <= set(EMITS):
        raise click.BadParameter(f"choose from {', '.join(EMITS)}, with commas between.")
    return kinds


@click.command(
    "filter", short_help="Cancel echo, noise, hum or clicks, or undo a system.", epilog=_SUMMARY
)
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
@click.option("--keep-level", is_flag=True, help="Keep the signal's mean (DC level).")
@click.option("--keep-columns", is_flag=True, help="Write DESIRED's whole table, cleaned in place.")
@click.option(
    "--despike", is_flag=True, help="Replace clicks and other outliers. One signal is enough."
)
@click.option(
    "--hum",
    type=POSITIVE,
    metavar="HZ",
    help="Remove mains hum near this frequency, with its harmonics. One signal is enough.",
)
@click.option(
    "--predict",
    type=int,
    metavar="LAG",
    help="Line enhancer for one signal: remove what its past, from LAG samples back, predicts. "
    "--emit output keeps that part, which is the tones.",
)
@click.option(
    "--look-ahead",
    type=NOT_NEGATIVE,
    metavar="SECONDS",
    help="Allow a pipe this much latency (rows, if there is no rate), to clean it nearly as well "
    "as a file.",
)
@click.option(
    "--subtype", metavar="NAME", help="Sample format, such as PCM_16, or s16le for raw output."
)
@click.option(
    "--plot",
    type=FILE,
    help="Plot the signal and its spectrum, before and after: .png, .svg or .pdf.",
)
@click.option("--model", type=FILE, help="Apply a model from identify -o model.json.")
@click.option(
    "--invert",
    is_flag=True,
    help="With --model: deconvolve DESIRED alone, and write the input that caused it.",
)
@click.option("--save-state", type=FILE, help="Make one pass, and save the filter's final state.")
@click.option("--resume", type=FILE, help="Continue from a saved state.")
@input_options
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
    predict: int | None,
    look_ahead: float | None,
    subtype: str | None,
    plot: str | None,
    model: str | None,
    invert: bool,
    save_state: str | None,
    resume: str | None,
    config: str | None,
    quiet: bool,
    **options: Any,
) -> None:
    """Remove from DESIRED what INPUT explains, and write the cleaned signal.

    This is echo or noise cancellation. DESIRED is the signal to clean, such as a microphone or a
    sensor. INPUT is the reference: a recording of the interference, such as what a loudspeaker
    played. One file may hold both; `-` or nothing is standard input. --despike, --hum, --predict
    and --invert need no INPUT. Whatever you leave out is chosen from the data.

    Files are fitted whole. A pipe, or --passes 1, is cleaned as it arrives, in constant memory.

    \b
    Examples:
      gmcc filter far.wav mic.wav -o clean.wav
      gmcc filter ecg.csv --hum 50 -o clean.csv
      gmcc filter take.wav --despike -o clean.wav
      gmcc filter noisy.csv --predict 1 --emit output -o tones.csv
      gmcc filter probe.csv --model probe.json --invert -o true.csv
      cat log.csv | gmcc filter -x ref -d sensor > clean.csv
    """
    if input_path is None and sys.stdin.isatty():
        raise click.UsageError("Name the files to filter, or pipe data in.")

    from gmcc_cli.cleaning import Finishing
    from gmcc_cli.commands.filter_run import Run
    from gmcc_cli.commands.filter_setup import Call
    from gmcc_cli.commands.filter_windows import for_long_files, looking_ahead, with_look_ahead
    from gmcc_cli.io import check_outputs, open_pair, output_file
    from gmcc_cli.report import plot_format, summary, terminal

    settings, paths = settings_from(options), (input_path or "-", desired_path)
    finishing = Finishing(keep_level, hum, despike, predict, invert)
    if look_ahead is not None and finishing.excludes_input:
        raise click.UsageError("--predict and --invert set their own latency: drop --look-ahead.")
    if look_ahead is not None:
        has_state = bool(save_state or resume)
        settings = looking_ahead(settings, has_model=bool(model), has_state=has_state)
    check_outputs([output or "-", plot, save_state], [*paths, model, config])
    check_outputs([output or "-", plot], [resume])  # A state may replace the one it went on from.
    if plot is not None:
        plot_format(plot)
    reading = {name: options[name] for name in READING}
    reading["keep_columns"] = keep_columns

    with terminal.gathered_warnings() as warnings:
        with ExitStack() as stack:
            call = Call(
                stack,
                paths,
                reading,
                settings,
                finishing,
                warnings,
                model,
                resume,
                bool(save_state),
            )
            pair, bank, inverted = call.set_up()
            state_file = stack.enter_context(output_file(save_state)) if save_state else None
            plot_file = stack.enter_context(output_file(plot)) if plot else None
            run = Run(pair, bank, warnings, settings, finishing, inverted)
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
                    outcomes = run.without_input(progress)
                elif windows:
                    outcomes = run.in_windows(windows, progress)
                elif bank is None:
                    outcomes = run.whole(progress)
                else:
                    outcomes = run.one_pass(bank, state_file, progress)
            if plot and plot_file:
                from gmcc_cli.report import plot_outcomes

                plot_outcomes(plot_file, plot, outcomes, pair.rate)
        for outcome in outcomes if pair.desired_names else []:
            warnings += terminal.labelled(outcome.all_warnings(), outcome.name, pair.desired_names)
            if not quiet:
                terminal.note(summary(outcome, pair.rate))
