"""`gmcc simulate`: runs one of the paper's experiments, or the user's own."""

import sys
from contextlib import ExitStack
from pathlib import Path

import click

from gmcc_cli.commands.options import FILE, quiet_option

MOST_JOBS = 256


@click.command("simulate", short_help="Run the paper's experiments, or your own.")
@click.argument("file", required=False, type=FILE, metavar="[FILE.yaml]")
@click.option(
    "--fig",
    type=click.IntRange(1, 5),
    help="A figure of the paper: 1 the induced metric, 2 probability of divergence, "
    "3 theory against simulation, 4 four kinds of noise, 5 larger outliers.",
)
@click.option("--runs", type=int, help="How many random runs to average.")
@click.option("--iterations", type=int, help="How many samples each run lasts.")
@click.option("--seed", type=int, help="The same seed gives the same numbers.")
@click.option(
    "--jobs", type=click.IntRange(1, MOST_JOBS), help="Cores to use; all of them unless given."
)
@click.option("-o", "--output", type=FILE, help="Save the numbers as .csv or .json.")
@click.option("--plot", type=FILE, help="Save a figure as .png, .svg or .pdf.")
@click.option("--json", "as_json", is_flag=True, help="Give the numbers as JSON.")
@click.option(
    "--print-config", is_flag=True, help="Print the experiment as YAML to edit; run nothing."
)
@quiet_option
def command(
    file: str | None,
    fig: int | None,
    jobs: int | None,
    output: str | None,
    plot: str | None,
    as_json: bool,
    print_config: bool,
    quiet: bool,
    **sizes: int | None,
) -> None:
    """Compare adaptive filters by Monte Carlo simulation.

    Runs a figure of the paper, or an experiment of your own from a YAML file. A terminal gets a
    chart and a table; a pipe gets CSV with the columns panel, series, x and y. docs/experiments.md
    lists the file's keys: the system, input, noise, algorithms and a parameter to sweep.

    Weight error power is the sum of the taps' squared errors, so lower is better. alpha and lambda
    are the kernel's shape and parameter, and eta is the step size.

    \b
    Examples:
      gmcc simulate --fig 4
      gmcc simulate --fig 3 --plot fig3.pdf -o fig3.csv
      gmcc simulate --fig 5 --print-config > mine.yaml
      gmcc simulate mine.yaml --runs 20
    """
    if (file is None) == (fig is None):
        raise click.UsageError("Give either --fig 1 to 5, or a YAML file of your own.")
    if print_config and (plot or as_json):
        raise click.UsageError("--print-config runs nothing, so it takes no --plot or --json.")

    from gmcc_cli.io import check_outputs, output_file
    from gmcc_cli.report import plot_format, terminal
    from gmcc_cli.saved import (
        experiment_text,
        figure_path,
        read_experiment,
        write_results_csv,
        write_results_json,
    )
    from gmcc_cli.simulation import Surface, run_experiment

    path = figure_path(fig) if fig else "/dev/stdin" if file == "-" else str(file)
    check_outputs([output, plot], [str(path)])
    if plot is not None:
        plot_format(plot)
    if not print_config:
        as_json = _is_json(output, as_json)
    options = {name: value for name, value in sizes.items() if value is not None}
    if print_config:
        text, files_named = experiment_text(path, options)
        check_outputs([output], files_named)
        with output_file(output) as destination:
            destination.write(text.encode())
        return

    plan = read_experiment(path, options)
    if not isinstance(plan, Surface):
        check_outputs([output, plot], plan.files)
    with terminal.progress(quiet=quiet) as update:
        results = run_experiment(
            plan, jobs=jobs, progress=lambda share: update("Simulating", share)
        )
    if options and isinstance(plan, Surface):
        results.warnings.append(f"The surface is exact, so --{min(options)} has no effect.")

    prints_numbers = output == "-" or (output is None and (as_json or not sys.stdout.isatty()))
    with ExitStack() as files:
        if plot is not None:
            from gmcc_cli.report import plot_results

            plot_results(files.enter_context(output_file(plot)), plot, results)
        write = write_results_json if as_json else write_results_csv
        if output is not None and not prints_numbers:
            write(files.enter_context(output_file(output)), results)
    if sys.stdout.isatty() and not (prints_numbers or (quiet and (output or plot))):
        from gmcc_cli.report import print_results

        print_results(terminal.console(), results)
    try:
        if prints_numbers:
            with output_file(None) as stdout:
                write(stdout, results)
    finally:  # `| head` must not hide that runs diverged.
        terminal.warn(results.warnings)


def _is_json(output: str | None, as_json: bool) -> bool:
    """Whether the numbers are to be JSON, by the flag or by the name of their file."""
    extension = Path(output or "").suffix.lower()
    if extension not in ("", ".csv", ".json"):
        raise click.UsageError(f"{output}: -o takes .csv or .json. For a picture, use --plot.")
    if as_json and extension == ".csv":
        raise click.UsageError(f"--json would put JSON in {output}. Name it .json instead.")
    return as_json or extension == ".json"
