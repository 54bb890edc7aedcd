"""A fitted filter's gain, phase and coherence."""

from dataclasses import replace
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from gmcc_cli.fit import Output, coherence, transfer
from gmcc_cli.lti import Response
from gmcc_cli.report.figures import GREY, PALETTE, legend_above
from gmcc_cli.report.responses import Band, band, wants_step
from gmcc_cli.signals import Array, frequency_unit, lag_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LEAST_SQUARES_STYLE: dict[str, Any] = {"color": GREY, "linewidth": 0.8}
_SHADE: dict[str, Any] = {"alpha": 0.2, "linewidth": 0}
_MOST_POINTS, _SMOOTHED_BANDS = 1200, 100
_RANGE_DB, _READABLE_DEGREES, _PLANT_DEGREES = 70, 720, 360
_PHASE_STEPS = 15, 30, 45, 90, 180
_ERRORS_IN_BAND = 2**0.5
"""The band's half-width: two standard errors of gain or phase, which share the variance equally."""


def least_squares_response(output: Output) -> Response | None:
    """Least squares' response, if it is a single real one that the record determines."""
    response, weights = output.found.response, output.found.least_squares_weights
    if (
        weights is None
        or len(weights) > 1
        or np.iscomplexobj(weights)
        or 2 * weights.size > len(output.d)
    ):
        return None
    return replace(response, weights=weights)


def draw_frequency(
    gain: "Axes", phase: "Axes", shares: "Axes", output: Output, rate: float | None
) -> None:
    shown, is_slow = band(output, rate), wants_step(output, rate)
    picks = shown.picks(_MOST_POINTS)
    few = shown.at(picks)
    size, unit = frequency_unit(shown.frequencies[0] if shown.is_log else 0.5, rate)
    places = few.frequencies / size
    errors = output.found.frequency_error(few.frequencies)
    margins = _ERRORS_IN_BAND * (0 if errors is None else errors) / (abs(few.values) + 1e-16)
    is_known = few.is_excited & (margins < 1)

    if not is_slow and (plain := least_squares_response(output)) is not None:
        gains = transfer(plain).gain_db[0, shown.bins][picks]
        gain.plot(places, gains, label="least squares", **LEAST_SQUARES_STYLE)
    is_ragged = shown.is_ragged
    _draw_gain(gain, places, few.gain_db, margins, is_known, alpha=0.4 if is_ragged else 1)
    if is_ragged:
        middles, means = shown.smoothed(_SMOOTHED_BANDS)
        for mean, colour in zip(means, cycle(PALETTE)):
            gain.plot(middles / size, mean, color=colour, label="smoothed" * (colour == PALETTE[0]))

    lag = 0 if is_slow else _delay_to_remove(output, shown)
    phases = _unwrapped(shown, lag)[:, picks]
    if is_slow:  # A dead time turns the phase without end, and only the first turn matters.
        is_known &= np.maximum.accumulate(abs(phases - phases[:, :1]), 1) <= _PLANT_DEGREES
    _draw_phase(phase, places, np.where(is_known, phases, np.nan), margins, may_wrap=not is_slow)

    coherences = coherence(output.found.response, output.x, output.found.residual)
    shares.plot(places, coherences[:, shown.bins][:, picks].T, linewidth=0.9)
    shares.set(ylim=(-0.03, 1.03))

    title = f"Phase, with a delay of {lag_text(lag, rate)} removed" if lag else "Phase"
    panels = (
        (gain, "Gain", "dB"),
        (phase, title, "Degrees"),
        (shares, "Coherence, excluding outliers", ""),
    )
    for axes, name, label in panels:
        _frequency_axis(axes, places, few)
        axes.set(xlabel=f"Frequency ({unit})", ylabel=label)
        axes.set_title(name, loc="left")
    if gain.get_legend_handles_labels()[0]:
        legend_above(gain)


def _unwrapped(shown: Band, lag: float) -> Array:
    """The phases in degrees, less a delay."""
    turned = shown.values * np.exp(2j * np.pi * shown.frequencies * lag)
    return np.asarray(np.degrees(np.unwrap(np.angle(turned))))


def _delay_to_remove(output: Output, shown: Band) -> float:
    """The delay that makes the phase readable: 0, else the onset, else the strongest tap's lag."""
    onsets = [each.dead_time for each in output.dynamics if each.dead_time is not None]
    for lag in 0, *onsets[:1]:
        phases = _unwrapped(shown, lag)[shown.is_excited]
        if not len(phases) or np.ptp(phases) <= _READABLE_DEGREES:
            return lag
    return output.found.response.peak_lag


def _frequency_axis(axes: "Axes", places: Array, shown: Band) -> None:
    if (is_empty := ~shown.is_excited.any(0)).any():
        grey: dict[str, Any] = {"color": GREY, "alpha": 0.3, "linewidth": 0, "zorder": 3}
        across = axes.get_xaxis_transform()
        axes.fill_between(places, 0, 1, is_empty, transform=across, label="no input", **grey)
    axes.set(xscale="log" if shown.is_log else "linear", xlim=(places[0], places[-1]))
    if shown.is_log and places[-1] < 300 * places[0]:
        axes.xaxis.get_major_locator().set_params(subs=(1, 2, 5))  # type: ignore[call-arg]
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")


def _draw_gain(
    axes: "Axes", places: Array, gains: Array, margins: Array, is_known: Array, alpha: float
) -> None:
    """Draws the gain and its band, whose half-widths `margins` are shares of the gain."""
    for gain, share, colour in zip(gains, margins, cycle(PALETTE)):
        axes.plot(places, gain, color=colour, linewidth=0.9, alpha=alpha)
        if share.any():
            bounds = gain + 20 * np.log10(np.maximum([1 - share, 1 + share], 1e-6))
            label = "95% band" * (colour == PALETTE[0])
            axes.fill_between(places, *bounds, color=colour, label=label, **_SHADE)
    known = gains[is_known] if is_known.any() else gains
    bottom = max(known.min(), known.max() - _RANGE_DB)
    margin = max(0.1 * (known.max() - bottom), 3)  # A flat response is not blown up into ripple.
    axes.set_ylim(bottom - margin, known.max() + margin)


def _draw_phase(axes: "Axes", places: Array, phases: Array, margins: Array, may_wrap: bool) -> None:
    """Draws the unwrapped phases, or wraps them if they make several turns."""
    from matplotlib.ticker import MultipleLocator

    for phase, share, colour in zip(phases, margins, cycle(PALETTE)):
        known = phase[~np.isnan(phase)]
        if may_wrap and len(known) and np.ptp(known) > _READABLE_DEGREES:
            phase = (phase + 180) % 360 - 180
            axes.plot(places, phase, ".", color=colour, markersize=1.5)
        else:
            phase = phase - 360 * np.round(known[:1].sum() / 360)
            axes.plot(places, phase, color=colour, linewidth=0.9)
        turn = np.degrees(np.arcsin(np.minimum(share, 1)))
        is_unbroken = abs(np.diff(phase, prepend=phase[0])) < 90
        axes.fill_between(places, phase - turn, phase + turn, is_unbroken, color=colour, **_SHADE)
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, (low + high) / 2 - 30), max(high, (low + high) / 2 + 30))
    if step := next((step for step in _PHASE_STEPS if high - low < 7 * step), None):
        axes.yaxis.set_major_locator(MultipleLocator(step))
