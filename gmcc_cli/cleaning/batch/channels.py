"""Cleans several desired signals, each with its own channel of the input or with both."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gmcc_cli.cleaning.batch.recording import Cleaning, clean
from gmcc_cli.core import MOST_TAPS, Settings
from gmcc_cli.fit import estimate
from gmcc_cli.noise import noise_left
from gmcc_cli.signals import (
    Array,
    Progress,
    as_signals,
    columns,
    moving_sum,
    power,
    side_by_side,
    spans,
    why_unlearnable,
)

_EXCERPT, _PARTS = 1 << 17, 8
"""The length of the excerpt that is fitted, and the steps of its search in that length."""
_CLEAR_SAVING_PER_ROW = 0.1
"""The deviance to be saved on each row: 0.4 dB of the whitened noise."""


def clean_each(
    x: Array, d: Array, groups: Sequence[Sequence[int]], settings: Settings, progress: Progress
) -> list[tuple[Cleaning, bool]]:
    """Each column of `d` cleaned with its group of inputs, and whether it needed both channels."""

    def cleaned(k: int, progress: Progress) -> tuple[Cleaning, bool]:
        both = len(groups[k]) == 1 and needs_both(x, d[:, k], groups[k][0], settings)
        return clean(
            x if both else columns(x, groups[k]), d[:, k], settings, progress=progress
        ), both

    return side_by_side(cleaned, len(groups), max(x.size, len(d)), "Fitting", progress)


@np.errstate(all="ignore")
def needs_both(x: Array, d: Array, own: int, settings: Settings) -> bool:
    """Whether both channels of `x` explain `d` clearly better than its `own` does."""
    if x.shape[1] != 2 or settings.update != "auto" or 2 * (settings.taps or 0) > MOST_TAPS:
        return False
    x, d = as_signals(x, d)
    if why_unlearnable(x[:, [1 - own]], d):
        return False
    # A delay may be longer than the excerpt.
    for rows in [_loudest_rows(x)] * (len(d) > _EXCERPT) + [slice(None)]:
        verdict = _both_are_better(x[rows], d[rows], own, replace(settings, passes=None))
        if verdict is not None:
            return verdict
    return False


def _both_are_better(x: Array, d: Array, own: int, settings: Settings) -> bool | None:
    """Whether both channels beat one on these rows; None if the input explains nothing here."""
    if why_unlearnable(x, d) or not (both := estimate(x, d, settings)).explains:
        return None
    if why_unlearnable(x[:, [own]], d):
        return True
    one, two = estimate(x[:, [own]], d, settings).output(), both.output()
    before, after = noise_left(d, one), noise_left(d, two)
    penalty = 2 * both.response.taps + _CLEAR_SAVING_PER_ROW * np.count_nonzero(after.known)
    return bool(before.deviance - after.deviance > penalty)


def _loudest_rows(x: Array) -> slice:
    """The excerpt in which the quieter channel has the most energy."""
    step = _EXCERPT // _PARTS
    levels = [
        np.nansum(power(np.diff(x[span], axis=0)), 0).min() ** 0.5 for span in spans(len(x), step)
    ]
    start = step * int(np.argmax(moving_sum(np.array(levels), 0, _PARTS - 1)))
    return slice(start, start + _EXCERPT)
