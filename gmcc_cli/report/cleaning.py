"""What `gmcc filter` did, in a few sentences."""

from gmcc_cli.align import jumps_text
from gmcc_cli.cleaning import NO_INPUT, WORTH_NAMING_DB, Outcome, Tally
from gmcc_cli.lti import Response
from gmcc_cli.report.wording import counted, duration
from gmcc_cli.signals import frequency_text

_SLIGHT_DB, _PLAIN_DB = 1.0, 10.0
"""The least difference worth mentioning, and the fall above which no band is named."""
_MOSTLY_SPIKES = 1 / 3
_NO_VARIANCE_DB = 300
"""A rise in power of this much means that the signal was constant."""


def summary(outcome: Outcome, rate: float | None) -> str:
    asked, finished, tally = outcome.finished.asked, outcome.finished, outcome.tally
    sentences = [_recovery(outcome, rate) if asked.invert else _removal(outcome, rate)]
    if outcome.slips:
        sentences.append(f"Followed the delay as it jumped {jumps_text(outcome.slips)}.")
    if finished.ignored:
        sentences.append(f"Ignored {counted(finished.ignored, 'outlier')}.")
    if asked.despike:
        replaced = f"Replaced {counted(finished.spikes, 'sample')} as outliers."
        sentences.append(replaced if finished.spikes else "Found no outliers.")
    elif not asked.invert and tally.spike_share > _MOSTLY_SPIKES:
        sentences.append("Much of what is left is outliers, which --despike would replace.")
    return f"{outcome.name}: {' '.join(sentences)}"


def recovered_band(band: tuple[float, float] | None, rate: float | None) -> str:
    """The band as a phrase, such as "the input from 0 Hz to 1.2 kHz"."""
    if band is None:
        return "only the input's mean"
    low, high = (frequency_text(edge, rate) if edge else "0" for edge in band)
    return f"the input from {low} to {high}"


def _recovery(outcome: Outcome, rate: float | None) -> str:
    finished = outcome.finished
    text = f"recovered {recovered_band(finished.band, rate)}"
    if finished.band and finished.band[1] < 0.5:
        text += "; outside that band the noise is stronger than the signal"
    return text + "."


def _removal(outcome: Outcome, rate: float | None) -> str:
    response, tally, finished = outcome.response, outcome.tally, outcome.finished
    means = [f"--hum {finished.asked.hum:g}"] if finished.has_hum else []
    if response is not None:
        means.append(f"{_method(outcome)}: {', '.join(_details(outcome, response, rate))}")
    elif finished.asked.predict:
        named = f" --algorithm {outcome.settings.resolved_name}" * outcome.settings.is_adaptive
        means.insert(0, f"--predict {finished.asked.predict}{named}")
    elif finished.spikes:
        means.append("--despike")
    if not tally.removed_db > -_NO_VARIANCE_DB:
        return "the signal never changes, so there was nothing to remove."
    if not means:
        reason = "" if outcome.algorithm == NO_INPUT else "; no filter did better than none"
        return f"removed nothing (0.0 dB){reason}."
    text = f"removed {tally.removed_db:z.1f} dB of the total power with {' and '.join(means)}."
    return text if means == ["--despike"] else f"{text} {_larger_fall(tally, rate)}".rstrip()


def _larger_fall(tally: Tally, rate: float | None) -> str:
    """A sentence on where the power fell much further than its total did, if it did."""
    overall, calm = tally.removed_db, tally.removed_between_spikes_db
    band = tally.best_band if -_SLIGHT_DB < overall < _PLAIN_DB else None
    if band and band.removed_db > max(overall, calm, 0) + WORTH_NAMING_DB:
        return (
            f"At {frequency_text(band.frequency, rate)} the power fell by {band.removed_db:.1f} dB."
        )
    if calm > overall + _SLIGHT_DB:
        return f"Excluding outliers, the power fell by {calm:.1f} dB."
    return ""


def _method(outcome: Outcome) -> str:
    if outcome.settings.is_adaptive:
        return f"--algorithm {outcome.algorithm}"
    if outcome.changes:
        *earlier, last = (f"{row + 1:,}" for row in outcome.changes)
        rows = f"samples {', '.join(earlier)} and {last}" if earlier else f"sample {last}"
        return f"a tracking filter that changes at {rows}"
    return {"batch": "a static filter", "model": "the model"}.get(
        outcome.algorithm, "a tracking filter"
    )


def _details(outcome: Outcome, response: Response, rate: float | None) -> list[str]:
    details = [f"{counted(response.taps, 'tap')} from lag {response.delay}"]
    if response.powers:
        details[0] += f" for each power up to {response.powers.degree}"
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
