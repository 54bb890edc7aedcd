"""How far the taps may be from the truth."""

from typing import NamedTuple

import numpy as np

from gmcc_cli.signals import Array


class Uncertainty(NamedTuple):
    """Posterior variances, each as (inputs, ...)."""

    of_taps: Array
    of_bins: Array
    """The variances of the frequency response, at the bins of an FFT."""
    size: int
    """The size of that FFT."""

    def scaled(self, factors: Array) -> "Uncertainty":
        """The uncertainty of taps that are multiplied by one factor for each input."""
        squares = factors[:, None] ** 2
        return Uncertainty(self.of_taps * squares, self.of_bins * squares, self.size)

    def at(self, frequencies: Array) -> Array:
        """The standard error of the response at these frequencies, in cycles a sample."""
        bins = np.arange(self.of_bins.shape[1]) / self.size
        places = frequencies if len(bins) == self.size else np.abs(frequencies)
        return np.sqrt([np.interp(places, bins, each, period=1) for each in self.of_bins])
