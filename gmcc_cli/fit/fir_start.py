"""Fits the long FIR candidate from nothing."""

from gmcc_cli.fit.data import Record
from gmcc_cli.fit.fir.filter import LongFilter
from gmcc_cli.fit.irls import Fit, noise_left, settle
from gmcc_cli.fit.starts import has_gross_errors, lead_in, plain_weighting
from gmcc_cli.lti import Window


def fit_fir(record: Record) -> Fit:
    taps = record.length if record.has_few_edges else max(record.length // 32, 256)
    start = LongFilter.at(record, Window(lead_in(record.lag, min(taps // 8, 256)), taps))
    weighting = plain_weighting(record).trusting(record.trusted(record.lag))
    plain = settle(start, weighting, is_plain=True)
    filter = (_with_outliers_retried(plain) if plain.is_saturated else plain).filter
    return Fit(filter, noise_left(filter)).settled()


def _with_outliers_retried(fit: Fit) -> Fit:
    """With so many taps, no other row vouches for one that was rejected early, and it stays out."""
    if not has_gross_errors(fit.noise):
        return fit
    trial = settle(fit.filter, fit.weighting.trusting(True), 2, is_plain=True)
    # A true outlier, once let in, leaves errors all around it.
    return fit if has_gross_errors(trial.noise) or trial.spread > 1.1 * fit.spread else trial
