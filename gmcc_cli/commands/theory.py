"""`gmcc theory`: predicts how the GMCC update will behave, and recommends its parameters."""

from typing import TYPE_CHECKING, Any

import click

from gmcc_cli.commands.options import FILE, Number, kernel_options, quiet_option

if TYPE_CHECKING:
    from gmcc_cli.theory import Distribution

SCALE = Number(1e-100, 1e100)
"""A positive number whose products and squares stay within floating point."""


@click.command("theory", short_help="Predict a filter's error, speed and safe step sizes.")
@kernel_options
@click.option("--eta", type=SCALE, help="Step size. Unless given, a small one is chosen.")
@click.option("--taps", type=int, default=32, show_default=True, help="Filter length.")
@click.option("--input-var", type=SCALE, help="Variance of the input; 1 unless given.")
@click.option(
    "--noise",
    "kind",
    type=click.Choice(["gaussian", "uniform", "laplace", "binary"], case_sensitive=False),
    help="Kind of noise; gaussian unless given.",
)
@click.option(
    "--noise-var",
    "variance",
    type=SCALE,
    help="Its variance, without the outliers; 1 unless given.",
)
@click.option("--outlier-prob", type=Number(0, 1), help="Share of samples that are outliers.")
@click.option("--outlier-var", type=SCALE, help="Variance of those outliers.")
@click.option(
    "--noise-file",
    type=FILE,
    help="Take the noise from a recording, such as the residual from gmcc filter.",
)
@click.option("--noise-column", help="Its column or channel, by name or position from 1.")
@click.option(
    "--initial-error",
    type=SCALE,
    default=1.0,
    help="Weight error power (the sum of the taps' squared errors) at the start; 1 unless given.",
)
@click.option(
    "--emse-floor",
    type=SCALE,
    help="The error down to which eta_max_monotone holds; 1% of the noise variance unless given.",
)
@click.option("--optimize", is_flag=True, help="Recommend alpha, lambda and eta for this noise.")
@click.option("--plot", type=FILE, help="Save the predicted curves as .png, .svg or .pdf.")
@click.option("--json", "as_json", is_flag=True, help="Give the numbers as JSON.")
@quiet_option
def command(
    alpha: float | None,
    lam: float | None,
    beta: float | None,
    eta: float | None,
    taps: int,
    input_var: float | None,
    noise_file: str | None,
    noise_column: str | None,
    initial_error: float,
    emse_floor: float | None,
    optimize: bool,
    plot: str | None,
    as_json: bool,
    quiet: bool,
    **model: Any,
) -> None:
    """Predict what an adaptive filter will do, without running it.

    Gives the steady-state excess mean square error (EMSE, the error above the noise), the
    convergence time and the limits on the step size, for the update of `--algorithm gmcc`. Unless
    given, alpha is 2 and lambda is 0, which is least mean squares (LMS).

    \b
    Examples:
      gmcc theory --alpha 4 --lambda 0.03 --eta 0.001 --taps 20 --noise uniform
      gmcc theory --outlier-prob 0.05 --outlier-var 100 --optimize
      gmcc theory --noise-file residual.wav --input-var 0.01 --optimize
    """
    if lam is not None and beta is not None:
        raise click.UsageError("--lambda and --beta set the same thing; give only one.")

    from gmcc_cli.core import Kernel
    from gmcc_cli.io import check_outputs, output_file, write_json
    from gmcc_cli.report import plot_format, terminal, theory as report
    from gmcc_cli.theory import Setting, Undefined, analyse, recommend, with_small_step

    check_outputs([plot], [noise_file])
    if plot is not None:
        plot_format(plot)
    kernel = Kernel.from_width(alpha or 2, beta) if beta else Kernel(alpha or 2, lam or 0)
    warnings: list[str] = []
    noise, noise_name = _noise(model, noise_file, noise_column, warnings)
    if noise_file and input_var is None:
        warnings.append(
            "The input's variance is taken as 1. Give yours with --input-var: "
            "the steps and the kernel depend on it."
        )
    setting = Setting(kernel, eta or 1, noise, taps, input_var or 1, initial_error)
    if eta is None:
        setting = with_small_step(setting)
    prediction = analyse(setting, emse_floor)
    prediction.warnings[:0] = warnings

    advice = None
    if optimize:
        try:
            with terminal.progress(quiet=quiet) as update:
                advice = recommend(setting, lambda share: update("Trying kernels", share))
        except Undefined as reason:
            prediction.warnings.append(f"No recommendation: {reason}.")
    drawn = [setting, advice.best] if advice else [setting]
    if plot is not None:
        from gmcc_cli.report import plot_prediction

        with output_file(plot) as file:
            plot_prediction(file, plot, drawn, noise_name)
    if as_json:
        with output_file(None) as file:
            write_json(file, report.document(setting, prediction, advice))
    else:
        console = terminal.console()
        report.print_prediction(console, setting, noise_name, prediction)
        if console.is_terminal:
            report.print_learning(console, drawn)
        if advice:
            report.print_recommendation(console, advice)
    terminal.warn(prediction.warnings)


def _noise(
    model: dict[str, Any], path: str | None, column: str | None, warnings: list[str]
) -> tuple["Distribution", str]:
    """The noise that the options describe, and its name."""
    from gmcc_cli.signals import DataError
    from gmcc_cli.theory import Distribution, Noise

    given = {key: value for key, value in model.items() if value is not None}
    if path is None:
        if column is not None:
            raise click.UsageError("--noise-column needs --noise-file.")
        if given.get("outlier_prob") != 0 and ("outlier_prob" in given) != ("outlier_var" in given):
            raise click.UsageError("--outlier-prob and --outlier-var go together; give both.")
        return Distribution.of(Noise(**given)), str(Noise(**given))
    if given:
        raise click.UsageError(
            "--noise-file describes the noise in full; leave out --noise, --noise-var "
            "and the --outlier options."
        )

    from gmcc_cli.io import read_signal

    samples = read_signal(path, column, warnings=warnings)
    try:
        return Distribution.of(samples), f"the noise of {path} ({len(samples):,} samples)"
    except DataError as error:
        raise DataError(f"{path}: {error}") from error
