"""`gmcc identify`: finds the filter between two signals."""

import sys
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import click

from gmcc_cli.commands.options import FILE, input_options, quiet_option
from gmcc_cli.commands.signal_options import READING, settings_from, signal_options

if TYPE_CHECKING:
    from gmcc_cli.core import Settings
    from gmcc_cli.fit import Model
    from gmcc_cli.io import Pair
    from gmcc_cli.saved import SavedModel

_REPORT = """\b
The report (docs/commands.md has every row):
  Steady gain  The settled change in DESIRED for each unit of INPUT.
  Dead time    The wait before a slow response; the first tap is one sample
               later. A fast response has a Delay instead.
  Transfer function
               b and a as scipy.signal.lfilter takes them, after the lag.
  Fit          100% is perfect and 0% no better than the mean. Validation
               samples are left out of a refit, which then predicts them.
  Outliers     The share of samples whose error is far beyond the noise.
  Taps         The length of the impulse response (FIR). Lags are samples.
  Kernel       How errors were weighted: see --alpha, --lambda and --beta.
  Correntropy  The kernel's mean over the errors; it falls as they grow.
"""


@click.command(
    "identify", short_help="Find the filter that turns one signal into another.", epilog=_REPORT
)
@click.argument("input_path", metavar="INPUT", type=FILE)
@click.argument("desired_path", metavar="[DESIRED]", type=FILE, required=False)
@click.option(
    "-o",
    "--output",
    type=FILE,
    help="Save the model (.json), a table (.csv) or an impulse response (.wav).",
)
@click.option(
    "--response",
    "view",
    type=click.Choice(["impulse", "step", "frequency", "inverse"], case_sensitive=False),
    help="The response to print, save and chart. inverse gives an equaliser's taps.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the model as JSON.")
@click.option("--plot", type=FILE, help="Draw the response and the fit: .png, .svg or .pdf.")
@click.option("--model", "model_path", type=FILE, help="Score a saved model on these signals.")
@click.option("--poles", type=int, metavar="N", help="The transfer function's number of poles.")
@input_options
@signal_options
@quiet_option
def command(
    input_path: str,
    desired_path: str | None,
    output: str | None,
    view: str | None,
    as_json: bool,
    plot: str | None,
    model_path: str | None,
    config: str | None,
    quiet: bool,
    **options: Any,
) -> None:
    """Identify the system that turns INPUT into DESIRED, even through clicks and spikes.

    INPUT is what went into the system and DESIRED is what came out: audio files or tables, or one
    file that holds both. Settings that you leave out are chosen from the data.

    The report gives a plant's gain, dead time and time constants, a structure's modes, or a room's
    reverberation time. A pipe gets the impulse response as CSV. The JSON model also holds the
    transfer function.

    \b
    Examples:
      gmcc identify played.wav recorded.wav --plot room.png
      gmcc identify log.csv -x heater -d temperature -o model.json
      gmcc identify second_run.csv --model model.json --plot check.png
      gmcc identify hammer.csv --response frequency -o frf.csv
    """
    from gmcc_cli.io import Expected, check_outputs, open_pair, output_file
    from gmcc_cli.report import plot_format, print_model, terminal
    from gmcc_cli.saved import load_model, model_writer

    settings = settings_from(options)
    check_outputs(
        [output, plot, "-" if as_json else None], [input_path, desired_path, config, model_path]
    )
    if plot is not None:
        plot_format(plot)
    reading = {name: options[name] for name in READING}
    if view == "inverse" and settings.is_nonlinear:
        raise click.UsageError("--response inverse undoes a linear system, so leave out --degree.")
    saved = load_model(model_path) if model_path else None
    if saved:
        reading["expected"] = Expected(saved.input_names, saved.desired, may_lack_desired=False)
    with terminal.gathered_warnings() as warnings:
        with open_pair(input_path, desired_path, warnings=warnings, **reading) as pair:
            pair.warns_of_constant_input = settings.before is None and not saved
            model_writer.check_destination(output, pair.rate)
            model = _fit(pair, settings, saved, warnings, quiet)

        is_piped = as_json or output == "-" or not sys.stdout.isatty()
        with ExitStack() as stack:
            if plot is not None:
                from gmcc_cli.report import plot_model

                plot_model(stack.enter_context(output_file(plot)), plot, model)
            if output is not None:
                file = stack.enter_context(output_file(output))
                model_writer.write(file, output, model, view, warnings)
        if as_json or (is_piped and output is None):
            with output_file(None) as file:
                model_writer.write(file, ".json" if as_json else ".csv", model, view, warnings)
        if not (is_piped and (quiet or sys.stdout.isatty())):
            print_model(terminal.console(stderr=is_piped), model, settings, view)


def _fit(
    pair: "Pair", settings: "Settings", saved: "SavedModel | None", warnings: list[str], quiet: bool
) -> "Model":
    from gmcc_cli.cleaning import needs_both
    from gmcc_cli.core import slow_warnings
    from gmcc_cli.fit import Model, Output, identify
    from gmcc_cli.report import terminal, unsettled_warnings
    from gmcc_cli.signals import DataError, Progress, columns, part_of, side_by_side

    def fitted(k: int, progress: Progress) -> tuple[Output, list[str]]:
        name, group = pair.desired_names[k], groups[k]
        x, d = columns(rows.x, group), rows.d[:, k]
        try:
            found = identify(
                x, d, settings, model=saved.responses[k] if saved else None, progress=progress
            )
        except DataError as error:
            raise DataError(f"{pair.name}: {error}") from error
        inputs = [pair.input_names[i] for i in group]
        output = Output(
            name,
            inputs,
            x,
            d,
            found,
            settings.taps is not None,
            saved.objects[k] if saved else None,
        )
        messages = found.warnings + ([] if saved else unsettled_warnings(output, pair.rate))
        if not saved and len(group) == 1 and needs_both(rows.x, d, group[0], settings):
            messages.append("Both channels of the input reach it. To fit both, give -x 1,2.")
        return output, terminal.labelled(messages, name, pair.desired_names)

    groups = saved.groups(pair, warnings) if saved else pair.groups
    warnings += slow_warnings()
    with terminal.progress(quiet=quiet) as progress:
        rows = pair.read_all(part_of(progress, 0.0, 0.1), may_use_disk=True)
        size = max(rows.x.size, len(rows.d))
        results = side_by_side(fitted, len(groups), size, "Fitting", part_of(progress, 0.1, 1.0))
    warnings += [message for _, messages in results for message in messages]
    return Model(pair.rate, [output for output, _ in results])
