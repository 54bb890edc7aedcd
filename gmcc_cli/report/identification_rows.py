"""The rows of `gmcc identify`'s report: the system, the quality of the fit, and the settings."""

import math

import numpy as np

from gmcc_cli.core import Settings
from gmcc_cli.fit import Identification, Output
from gmcc_cli.lti import MOST_BOOST_DB, Mode, TransferFunction, rings
from gmcc_cli.report.responses import Band, is_audio
from gmcc_cli.report.terminal import printable
from gmcc_cli.report.wording import counted, duration
from gmcc_cli.signals import (
    Array,
    centred_deviation,
    deviation,
    frequency_text,
    frequency_unit,
    lag_text,
    rounded,
)

Row = tuple[str, str, str]
"""A name, its value and a remark."""
_MOST_COEFFICIENTS = 8
_WELL_DETERMINED = 10
"""A gain of at least this many standard errors is well determined."""
_POOR_FIT, _TREND_STEP = 80, 0.2
"""A poor fit is put down to a trend if the residual's steps are below this share of its size."""


def system_rows(output: Output, rate: float | None, shown: Band | None) -> list[Row]:
    """The system in the terms that suit it: a plant's, a structure's or a room's."""
    found, has_several = output.found, len(output.inputs) > 1
    if not found.explains:
        return [("Response", "none", "the input explains nothing")]
    rows = _mode_rows(found.modes, rate)
    for i, name in enumerate(output.inputs):
        own = _peak_rows(found, i, shown, rate) if shown else []
        if decay := found.reverberation_times[i]:
            own.insert(0, ("Reverberation time", lag_text(decay, rate), "to fall 60 dB (T20)"))
        own += _gain_rows(output, i, rate) + _time_rows(output, i, rate)
        own += _coefficient_rows(found.transfer_functions[i])
        rows += [(f"From {printable(name)}", "", "")] * has_several
        rows += [("  " * has_several + label, value, remark) for label, value, remark in own]
    return rows


def _mode_rows(modes: list[Mode], rate: float | None) -> list[Row]:
    def frequency(mode: Mode) -> str:
        size, unit = frequency_unit(mode.frequency, rate)
        return f"{mode.frequency / size:.4g} {unit}"

    if len(modes) == 1:
        damping = rounded(modes[0].damping)
        return [("Natural frequency", frequency(modes[0]), ""), ("Damping ratio", damping, "")]
    return [
        (f"Mode {number}", frequency(mode), f"damping ratio {rounded(mode.damping)}")
        for number, mode in enumerate(modes, 1)
    ]


def _peak_rows(found: Identification, i: int, shown: Band, rate: float | None) -> list[Row]:
    is_known, errors = shown.is_excited[i], found.frequency_error(shown.frequencies)
    if errors is not None:
        is_known = is_known & (np.abs(shown.values[i]) > _WELL_DETERMINED * errors[i])
    if not is_known.any():
        return []
    gains = shown.gain_db[i]
    best = np.argmax(np.where(is_known, gains, -np.inf))
    place = frequency_text(shown.frequencies[best], rate)
    return [("Peak gain", f"{gains[best]:+z.1f} dB", f"at {place}")]


def _gain_rows(output: Output, i: int, rate: float | None) -> list[Row]:
    each, response = output.dynamics[i], output.found.response
    error, form = output.gain_errors[i] * (not output.is_cut[i]), output.found.transfer_functions[i]
    if each.is_ramp:
        slope = form.slope if form and len(form.a) > 1 else response.weights[i, -1]
        unit = f"per {'second' if rate else 'sample'}, for each unit of input"
        ramp = ("Integrator slope", rounded(slope * (rate or 1)), unit)
        return [ramp, ("Steady gain", "none", "the step response is a ramp")]
    if each.steady_gain is None:
        if np.iscomplexobj(response.weights) or rings(response.weights[i]):
            return []
        bound = f"within {2 * error:.2g} of {response.weights[i].sum():.2g}"
        return [
            ("Steady gain", "unknown", "the data do not settle it" if error == np.inf else bound)
        ]
    if is_audio(rate) and not (
        each.is_slow or abs(each.steady_gain) > _WELL_DETERMINED * error > 0
    ):
        return []
    remarks = [f"standard error {error:.2g}"] * bool(error) + ["extrapolated"] * (
        not each.has_settled
    )
    if response.powers:
        remarks.append(f"for small changes about {response.powers.centre[i]:.3g}")
    return [("Steady gain", rounded(each.steady_gain), "; ".join(remarks))]


def _time_rows(output: Output, i: int, rate: float | None) -> list[Row]:
    each, form = output.dynamics[i], output.found.transfer_functions[i]
    if each.dead_time is None:
        return []
    dead_time = lag_text(round(each.dead_time, 1), rate)
    if not each.is_slow:
        return [("Delay", dead_time, f"lag {each.dead_time:.0f}" if rate else "")]
    nearest = lag_text(each.time_constant, rate) if each.time_constant else ""
    if not form or len(form.a) < (2 if each.is_ramp else 3):
        remark = "" if form and len(form.a) > 1 else "of the nearest first-order response"
        return [("Dead time", dead_time, "")] + [("Time constant", nearest, remark)] * bool(nearest)
    # A sampled plant responds one sample after its dead time.
    rows = [("Dead time", lag_text(form.delay - (form.delay > 0), rate), "")]
    if times := [lag_text(time, rate) for time in form.time_constants[each.is_ramp :]]:
        rows.append((f"Time constant{'s' * (len(times) > 1)}", ", ".join(times), ""))
    if nearest:
        rows.append(("As first order", nearest, f"time constant, with a dead time of {dead_time}"))
    return rows


def _coefficient_rows(form: TransferFunction | None) -> list[Row]:
    if not form or len(form.a) == 1:
        return []
    remark = "its coefficients are in --json"
    if len(form.a) + len(form.b) <= _MOST_COEFFICIENTS and np.isrealobj(form.b):
        b, a = ", ".join(f"{v:.5g}" for v in form.b), ", ".join(f"{v:.8g}" for v in form.a)
        remark = f"b = [{b}] from lag {form.delay}; a = [{a}]"
    return [("Transfer function", counted(len(form.a) - 1, "pole"), remark)]


def inverse_rows(output: Output, rate: float | None) -> list[Row]:
    inverse, boost_db, latency = output.equaliser
    boost = f"above the inverse of the RMS gain; at most {MOST_BOOST_DB:g} dB"
    lags = f"added by a convolver; {counted(inverse.taps, 'tap')} from lag {inverse.delay}"
    return [
        ("Inverse boost", f"{boost_db:.1f} dB", boost),
        ("Inverse latency", lag_text(latency, rate), lags),
    ]


def quality_rows(found: Identification) -> list[Row]:
    return _fit_rows(found) + _residual_rows(found)


def _fit_rows(found: Identification) -> list[Row]:
    own, plain, has_powers = found.fit, found.least_squares_fit, found.powers_gain_db is not None
    # A given model is not refitted, and nor are modes that replaced the taps.
    is_validated = has_powers or found.least_squares_weights is not None
    fit, outliers = "on validation samples" if is_validated else "on this recording", ""
    fit += ", refitting only the linear part" * has_powers
    if not found.outlier_share:
        own, plain = (score._replace(inlier_percent=score.percent) for score in (own, plain))
    if _percent(own.inlier_percent) != _percent(own.percent):
        fit += ", excluding outliers"
        outliers = f"including them, the fit is {_percent(own.percent)}"
        outliers += f"; least squares {_percent(plain.percent)}" * is_validated
    fit += f"; least squares {_percent(plain.inlier_percent)}" * is_validated
    return [
        ("Fit", _percent(own.inlier_percent), fit),
        ("Outliers", f"{100 * found.outlier_share:.3g}%", outliers),
    ]


def _residual_rows(found: Identification) -> list[Row]:
    rows = []
    if (powers := found.response.powers) and found.powers_gain_db is not None:
        gain = f"the residual is {found.powers_gain_db:z.1f} dB below the linear fit's"
        rows.append(("Powers", f"up to {powers.degree}", gain))
    if found._distortion:
        gain = f"--degree 3 would lower the residual by about {found._distortion.gain_db:.0f} dB"
        rows.append(("Distortion", "found", gain))
    elif share := found.residual_explained:
        remark = f"with the input, which explains {share:.0%} of it: the model is missing something"
        rows.append(("Residual", "correlated", remark))
    elif found.algorithm == "model":
        rows.append(("Residual", "uncorrelated", "with the input"))
    elif found.explains and found.algorithm == "batch" and _is_trend(found):
        rows.append(("Residual", "a trend", "which the input does not explain; it lowers the fit"))
    return rows


def _is_trend(found: Identification) -> bool:
    residual: Array = found.residual
    size = centred_deviation(residual) if found.fit.inlier_percent < _POOR_FIT else 0
    return bool(size) and deviation(residual[1:] - residual[:-1]) < _TREND_STEP * size


def setting_rows(found: Identification, given: Settings, rate: float | None) -> list[Row]:
    response, kernel = found.response, found.kernel
    lags = f"the impulse response, from lag {response.delay}{duration(response.delay, rate)}"
    rows = [("Taps", f"{response.taps}{duration(response.taps, rate)}", lags)]
    if response.drift_ppm:
        rows.append(("Drift", f"{response.drift_ppm:+.2f} ppm", "between the two clocks"))
    if response.carrier:
        rows.append(("Carrier offset", frequency_text(response.carrier, rate), ""))
    if not given.is_adaptive:
        rows.append(("Offset", f"{response.offset:.4g}", "the model's constant term"))
    width = f"width (beta) {kernel.beta:.2g}" if kernel.lam else "no error is down-weighted"
    rows.append(("Kernel", f"alpha {kernel.alpha:g}", f"lambda {kernel.lam:.4g}; {width}"))
    if found.correntropy is not None:
        share = f"{_percent(100 * found.similarity)} of a perfect fit's"
        rows.append(("Correntropy", f"{found.correntropy:.4g}", share))
    if given.is_adaptive:
        step = "" if found.eta is None else f"step size (eta) {found.eta:.3g}"
        rows.append(("Algorithm", found.algorithm, step))
    return rows


def _percent(value: float) -> str:
    if math.isnan(value):
        return "unknown"
    return f"{value:z.1f}%" if value > -1000 else "below -1000%"
