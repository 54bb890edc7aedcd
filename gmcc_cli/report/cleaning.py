"""What `gmcc filter` did, in a sentence or two."""

from gmcc_cli.cleaning.outcome import Outcome
from gmcc_cli.report.wording import counted, duration


def summary(outcome: Outcome, rate: float | None) -> str:
    response, tally = outcome.response, outcome.tally
    if response is None:
        return f"{outcome.name}: removed nothing (0.0 dB); no filter did better than none."
    removed = f"removed {tally.removed_db:.1f} dB"
    if (calm := tally.removed_between_spikes_db) > tally.removed_db + 1:
        removed += f" ({calm:.1f} dB between the spikes)"
    if outcome.settings.is_adaptive:
        method = f"--algorithm {outcome.algorithm}"
    else:
        named = {"batch": "a static filter (batch)", "model": "the model"}
        method = named.get(outcome.algorithm, f"a tracking filter ({outcome.algorithm})")
    details = [f"{counted(response.taps, 'tap')} from lag {response.delay}"]
    if response.peak_lag != response.delay:
        details.append(f"strongest at {response.peak_lag}{duration(response.peak_lag, rate)}")
    if response.drift_ppm:
        details.append(f"drift {response.drift_ppm:+.1f} ppm")
    return f"{outcome.name}: {removed} with {method}: {', '.join(details)}."
