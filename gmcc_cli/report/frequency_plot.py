"""A fitted filter's gain, phase and coherence."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gmcc_cli.fit.model import Output
from gmcc_cli.fit.response import Response
from gmcc_cli.fit.spectra import coherence, transfer
from gmcc_cli.report.figures import GREY, PALETTE, legend_above
from gmcc_cli.report.responses import Band, band
from gmcc_cli.signals.arrays import Array
from gmcc_cli.signals.units import frequency_unit, lag_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RIVAL_STYLE: dict[str, Any] = {"color": GREY, "linewidth": 0.8}
_MOST_POINTS = 1200
_RANGE_DB = 70
_ERRORS_IN_BAND = 2**0.5
"""Gain and phase each take half of a complex error's variance, so this is two of their errors."""


def rival(output: Output) -> Response | None:
    """Least squares' response, where a single real one leaves room to draw it."""
    response, weights = output.found.response, output.found.least_squares_weights
    if weights is None or len(weights) > 1 or np.iscomplexobj(weights) or output.is_slow:
        return None
    return replace(response, weights=weights)


def draw_frequency(
    gain: "Axes", phase: "Axes", shares: "Axes", output: Output, rate: float | None
) -> None:
    response, shown = output.found.response, band(output, rate)
    picks = shown.picks(_MOST_POINTS)
    size, unit = frequency_unit(shown.frequencies[0] if shown.is_log else 0.5, rate)
    places, gains = shown.frequencies[picks] / size, shown.gain_db[:, picks]
    errors = output.frequency_error(shown.frequencies[picks])
    sizes = np.maximum(abs(shown.values[:, picks]), 1e-16)
    doubts = np.zeros_like(sizes) if errors is None else _ERRORS_IN_BAND * errors / sizes
    is_known = shown.is_excited[:, picks] & (doubts < 1)

    if (plain := rival(output)) is not None:
        gain.plot(places, transfer(plain).gain_db[0, shown.bins][picks], **RIVAL_STYLE)
    phases, title = _phases(output, shown, rate)
    phases = phases[:, picks]
    coherences = coherence(response, output.x, output.found.residual)[:, shown.bins]
    for i, doubt in enumerate(doubts):
        colour = PALETTE[i % len(PALETTE)]
        shade: dict[str, Any] = {"color": colour, "alpha": 0.2, "linewidth": 0}
        gain.plot(places, gains[i], color=colour, linewidth=0.9)
        if errors is not None:
            bounds = 20 * np.log10(np.maximum([1 - doubt, 1 + doubt], 1e-6))
            gain.fill_between(places, *(gains[i] + bounds), **shade, label="95% band" * (i == 0))
        known = np.where(is_known[i], phases[i], np.nan)
        turn = np.degrees(np.arcsin(np.minimum(doubt, 1)))
        if output.is_slow:
            phase.plot(places, known, color=colour, linewidth=0.9)
        else:
            phase.plot(places, known, ".", color=colour, markersize=1.5)
        phase.fill_between(places, known - turn, known + turn, _is_unbroken(known), **shade)
        shares.plot(places, coherences[i, picks], color=colour, linewidth=0.9)

    _limit_gain(gain, gains[is_known] if is_known.any() else gains)
    if not output.is_slow:
        phase.set(ylim=(-190, 190), yticks=range(-180, 181, 90))
    shares.set(ylim=(-0.03, 1.03))
    is_empty = ~shown.is_excited[:, picks].any(0)
    panels = (gain, "Gain", "dB"), (phase, title, "Degrees"), (shares, "Coherence", "")
    for axes, name, label in panels:
        if is_empty.any():
            grey: dict[str, Any] = {"color": GREY, "alpha": 0.3, "linewidth": 0, "zorder": 3}
            across = axes.get_xaxis_transform()
            axes.fill_between(places, 0, 1, is_empty, transform=across, label="no input", **grey)
        axes.set(xscale="log" if shown.is_log else "linear", xlim=(places[0], places[-1]))
        axes.set(xlabel=f"Frequency ({unit})", ylabel=label)
        if shown.is_log and places[-1] < 300 * places[0]:
            axes.xaxis.get_major_locator().set_params(subs=(1, 2, 5))  # type: ignore[call-arg]
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
        axes.set_title(name, loc="left")
    if errors is not None or is_empty.any():
        legend_above(gain)


def _phases(output: Output, shown: Band, rate: float | None) -> tuple[Array, str]:
    """In degrees, with a title. A slow system's is unwrapped, as in a Bode plot.

    In any other, the delay would spin the phase too fast to read, so it is taken out.
    """
    if output.is_slow:
        return np.degrees(np.unwrap(np.angle(shown.values))), "Phase"
    lag = output.found.response.peak_lag
    phases = np.angle(shown.values * np.exp(2j * np.pi * shown.frequencies * lag), deg=True)
    return phases, f"Phase, less a delay of {lag_text(lag, rate)}" if lag else "Phase"


def _is_unbroken(phases: Array) -> Array:
    """False where the phase wraps round, so that no band is drawn across the jump."""
    return np.asarray(abs(np.diff(phases, prepend=phases[0])) < 90)


def _limit_gain(axes: "Axes", gains: Array) -> None:
    """To what is known, with room around it; a flat response is not blown up into ripple."""
    top = gains.max()
    bottom = max(gains.min(), top - _RANGE_DB)
    margin = max(0.1 * (top - bottom), 3)
    axes.set_ylim(bottom - margin, top + margin)
