"""Warnings about a fit: its input, its lags and its settings."""

from itertools import combinations

import numpy as np

from gmcc_cli.core import Kernel, Settings, relative_step
from gmcc_cli.lti import fast_size
from gmcc_cli.signals import (
    Array,
    centre,
    clipped,
    deviation,
    frequencies,
    has_few_edges,
    power,
    power_of_two,
    scattered,
    spectrum,
    waveform,
    zero_filled,
)

EXPLAINS_NOTHING = "The input explains nothing of the desired signal"
LEFT_AS_IT_WAS = f"{EXPLAINS_NOTHING}, which is left as it was. Check the files and columns."
_EARLY_SHARE = 0.9


def glitch_warnings(glitches: Array | None) -> list[str]:
    if glitches is None:
        return []
    # One spike also makes its neighbours suspect.
    count = np.count_nonzero(glitches[0]) + np.count_nonzero(glitches[1:] > glitches[:-1])
    return [
        f"The input has {count:,} spike{'s' * int(count > 1)} that the desired signal does not "
        "respond to. They were treated as glitches and interpolated."
    ]


def swap_warnings(peak_lag: int) -> list[str]:
    lead = -peak_lag
    if lead <= 0:
        return []
    return [
        f"The desired signal leads the input by {lead:,} sample{'s' * (lead > 1)}, so the delay is "
        "negative. Did its recording begin later, or are the two files or columns swapped?"
    ]


def lead_warnings(weights: Array, delay: int) -> list[str]:
    """Asks about a swap only if the response is almost all at negative lags.

    A swap would make such a response causal. One that spans lag 0, as under feedback, stays so.
    """
    energies = power(weights).sum(0)
    is_early = energies[: max(-delay, 0)].sum() > _EARLY_SHARE * energies.sum()
    return swap_warnings(delay + int(np.abs(weights).max(0).argmax())) if is_early else []


def overlap_warnings(x: Array) -> list[str]:
    """Whether two stepped inputs have nearly the same edges, but for a plausible dead time."""
    size, reach = fast_size(2 * len(x)), len(x) // 8
    changes = np.diff(x, axis=0)
    bins = spectrum(changes / (np.linalg.norm(changes, axis=0) + 1e-300), size)
    for one, other in combinations(range(x.shape[1]), 2):
        correlation = np.roll(waveform(bins[:, one] * bins[:, other].conj(), size), reach)
        if np.abs(correlation[: 2 * reach + 1]).max() > 0.69:
            return [
                f"Inputs {one + 1} and {other + 1} change at nearly the same times, so their "
                "responses may be swapped or mixed. Step each on its own, well apart."
            ]
    return []


def size_warnings(taps: int, d: Array) -> list[str]:
    samples = np.count_nonzero(~np.isnan(d))
    if samples >= max(2 * taps, 8):
        return []
    remedy = "Give fewer --taps or more data." if taps > 1 else "Record for longer."
    return [f"{samples} samples are too few to determine {taps} tap{'s' * (taps > 1)}. {remedy}"]


def offset_warnings(errors: Array) -> list[str]:
    """Whether the residual of a named adaptive algorithm is mostly a constant."""
    errors = errors[len(errors) // 2 :]
    level = centre(errors)
    if not abs(level) > 2 * deviation(errors - level) > 0:
        return []
    return [
        f"An offset of about {level:.2g} is left, because a named algorithm fits none. "
        "Leave out --algorithm and --eta to have it removed."
    ]


def band_warnings(x: Array, taps: int) -> list[str]:
    """Whether the input leaves most frequencies unmeasured."""
    size = min(512, power_of_two(len(x) / 16))
    if size < 64 or taps < 2 or has_few_edges(x):
        return []
    starts = size * scattered(len(x) // size, 512)
    densities = []
    for column in x.T:
        frames = zero_filled(column[starts[:, None] + np.arange(size)] - centre(column))
        densities.append(power(spectrum(frames * np.blackman(size), size, 1)).sum(0))
    live = [density / density.max() for density in densities if density.any()]
    narrowest = min(live, key=lambda density: np.mean(density > 1e-3), default=np.ones(1))
    if np.mean(narrowest > 1e-3) * size > max(0.05 * size, 16):
        return []
    peak = frequencies(len(narrowest), size)[np.argmax(narrowest)]
    # The window smears anything slower over the first two bins.
    place = f"near its frequency, {peak:.2g} of the sample rate"
    place = place if abs(peak) * size > 2 else "at low frequencies"
    return [
        f"The input is narrowband, so the taps are only known {place}. "
        "For the whole response, measure with noise or a sweep."
    ]


@np.errstate(all="ignore")
def setting_warnings(settings: Settings, x: Array, d: Array, errors: Array, rows: int) -> list[str]:
    """Whether a given kernel or step does not suit the signals' scale, judged on some rows."""
    known = ~np.isnan(errors) & (errors != 0)
    if not known.any():
        return []
    settings, x, d, errors = settings.resolved(), zero_filled(x), d[known], errors[known]
    alpha, size = settings.alpha or 2.0, (settings.taps or 32) * x.shape[1]
    kernel = settings.given_kernel(alpha) or Kernel(alpha, 0)
    spread, late = deviation(d), errors[len(errors) // 2 :]
    has_helped = deviation(late) < 0.7 * deviation(d[len(d) // 2 :])
    # How fast the taps move, as a share of their error each sample, for each unit of eta.
    speed = power(x).mean() if settings.update == "plain" else 1 / size
    speed *= np.mean(np.minimum(Kernel(alpha, 0).weight(clipped(d, 3 * spread)), 1e300))

    width = 3 * (spread if settings.is_adaptive else deviation(errors))
    advice = f"--lambda {np.float64(width) ** -alpha:.2g}" if kernel.lam else ""
    if settings.eta is not None and speed > 0:
        advice += f" --eta {relative_step(size) / size / max(alpha - 1, 1) ** 2 / speed:.2g}"
    advice = f"For signals of this size try {advice.strip()}, or leave them to be chosen."

    if np.mean(kernel.is_outlier(late)) > 0.9:
        return [f"The kernel rejects nearly every sample as an outlier. {advice}"]
    if settings.eta is None or has_helped or not speed > 0:
        return []
    if settings.eta * speed * rows < 0.1:
        return [f"The step size is so small that the taps barely move. {advice}"]
    if deviation(late) > 2 * spread:
        return [f"The step size is so large that the filter adds more than it removes. {advice}"]
    return []
