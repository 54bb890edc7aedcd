"""Builds the adaptive filter that the settings name, or that suits the number of taps."""

from dataclasses import replace

import numpy as np

from gmcc_cli.core.adaptive.base import AdaptiveFilter
from gmcc_cli.core.adaptive.block import BlockFilter
from gmcc_cli.core.adaptive.gradient import GradientFilter
from gmcc_cli.core.adaptive.recursive import RecursiveFilter
from gmcc_cli.core.settings import Settings, check_size

MOST_CHOSEN_RECURSIVE_TAPS = 128


def tracking_algorithm(settings: Settings, size: int) -> str:
    """The name of the algorithm for `size` taps over all inputs."""
    if settings.is_adaptive:
        return settings.resolved_name
    return "recursive" if size <= MOST_CHOSEN_RECURSIVE_TAPS else "block"


def adaptive_filter(
    settings: Settings, taps: int, inputs: int, dtype: np.dtype, rate: float | None = None
) -> AdaptiveFilter:
    check_size(taps, inputs)
    named = replace(settings, algorithm=tracking_algorithm(settings, taps * inputs)).resolved()
    if named.update == "block":
        return BlockFilter(named, taps, inputs, dtype, rate)
    kind = RecursiveFilter if named.update == "recursive" else GradientFilter
    return kind(named, taps, inputs, dtype)
