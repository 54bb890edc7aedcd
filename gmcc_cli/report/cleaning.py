"""What `gmcc filter` did, in a sentence or two."""

from gmcc_cli.align import jumps_text
from gmcc_cli.cleaning import NO_INPUT, WORTH_NAMING_DB, Outcome, Tally
from gmcc_cli.lti import Response
from gmcc_cli.report.wording import counted, duration
from gmcc_cli.signals import frequency_text

_SLIGHT_DB, _PLAIN_DB = 1.0, 10.0
"""Below the first, the whole variance hides the gain. Above the second, it tells enough."""
_MUCH = 1 / 3


def summary(outcome: Outcome, rate: float | None) -> str:
    response, tally, finished = outcome.response, outcome.tally, outcome.finished
    means = [f"--hum {finished.hum:g}"] if finished.has_hum else []
    if response is not None:
        means.append(f"{_method(outcome)}: {', '.join(_details(outcome, response, rate))}")
    elif finished.spikes:
        means.append("--despike")
    if means:
        text = f"removed {removed(tally, rate)} with {' and '.join(means)}."
    elif outcome.algorithm == NO_INPUT:
        text = "removed nothing (0.0 dB)."
    else:
        text = "removed nothing (0.0 dB); no filter did better than none."
    if outcome.slips:
        text += f" Followed the delay as it jumped {jumps_text(outcome.slips)}."
    if finished.spikes is not None:
        text += f" Replaced {counted(finished.spikes, 'outlier')}."
    elif tally.spike_share > _MUCH:
        text += " Much of what is left is spikes, which --despike would replace."
    return f"{outcome.name}: {text}"


def removed(tally: Tally, rate: float | None) -> str:
    """The fall in variance, and the figure that says more where the wanted signal swamps it."""
    overall, calm = tally.removed_db, tally.removed_between_spikes_db
    band = tally.best_band if -_SLIGHT_DB < overall < _PLAIN_DB else None
    if band and band.removed_db > max(overall, calm, 0) + WORTH_NAMING_DB:
        place = frequency_text(band.frequency, rate)
        if overall < _SLIGHT_DB:
            return f"{band.removed_db:.1f} dB at {place} ({overall:z.1f} dB overall)"
        return f"{overall:.1f} dB ({band.removed_db:.1f} dB at {place})"
    if calm <= overall + 1:
        return f"{overall:z.1f} dB"
    return f"{overall:z.1f} dB ({calm:.1f} dB between the spikes)"


def _method(outcome: Outcome) -> str:
    if outcome.settings.is_adaptive:
        return f"--algorithm {outcome.algorithm}"
    if outcome.changes:
        rows = " and ".join(f"{row + 1:,}" for row in outcome.changes)
        return f"a tracking filter that changes at sample{'s' * (len(outcome.changes) > 1)} {rows}"
    named = {"batch": "a static filter (batch)", "model": "the model"}
    return named.get(outcome.algorithm, f"a tracking filter ({outcome.algorithm})")


def _details(outcome: Outcome, response: Response, rate: float | None) -> list[str]:
    details = [f"{counted(response.taps, 'tap')} from lag {response.delay}"]
    if outcome.uses_both_channels:
        details[0] += " on both input channels"
    if response.peak_lag != response.delay:
        details.append(f"strongest at {response.peak_lag}{duration(response.peak_lag, rate)}")
    if response.drift_ppm:
        details.append(f"drift {response.drift_ppm:+.1f} ppm")
    if response.carrier:
        offset = (
            f"{response.carrier * rate:+.1f} Hz"
            if rate
            else f"{response.carrier:+.6g} cycles a sample"
        )
        details.append(f"carrier offset {offset}")
    return details
