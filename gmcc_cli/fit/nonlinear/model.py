"""A model with powers of the input, held as a linear estimate between transformed signals."""

from dataclasses import dataclass, replace

import numpy as np

from gmcc_cli.core import Settings
from gmcc_cli.fit.estimate import Estimate
from gmcc_cli.fit.nonlinear.basis import Basis
from gmcc_cli.lti import Response, Window
from gmcc_cli.signals import Array, power


@dataclass(frozen=True, eq=False)
class Nonlinear:
    """A model with powers, as the linear estimate `found` from `x` to `d` with `settings`."""

    x: Array
    """The curve of the input. Like the input, it is 0 at rest."""
    d: Array
    """The desired signal less `own_output`."""
    settings: Settings
    found: Estimate
    basis: Basis
    curve: Array
    """The coefficient of each power from 2 up, as (inputs, degree - 1). That of x itself is 1."""
    own: Array
    """The powers' own filters, as (inputs, degree - 1, taps) from the lag `delay` on."""
    delay: int
    own_output: Array | float = 0.0

    def with_powers(self, linear: Response) -> Response:
        """The whole model, given a filter from `x` to `d`."""
        lags, own_lags = Window(linear.delay, linear.taps), Window(self.delay, self.own.shape[2])
        both = lags.joined(own_lags) if self.own.size else lags
        weights = lags.carry(linear.weights, both)
        own = np.array([own_lags.carry(filters, both) for filters in self.own])
        powers = self.basis.powers._replace(weights=self.curve[:, :, None] * weights[:, None] + own)
        offset = linear.offset - (weights.sum(1) @ (self.curve * powers.at_rest).sum(1)).item()
        return replace(linear, weights=weights, delay=both.delay, offset=offset, powers=powers)

    @property
    def error_factors(self) -> Array:
        """By how much each input's standard errors grow, since `found` took the powers as known.

        It is the root of the variance inflation factor, times the curve's size over the input's.
        """
        if not (self.curve.any() or self.own.any()):
            return np.ones(len(self.curve))
        first = self.basis.to_orthogonal[:, 0]
        inflation = np.sqrt(power(first).sum(1) / power(first[:, 0]))
        sizes = np.nanstd(self.x, 0) / self.basis.x.std(0)
        return np.asarray(np.fmax(inflation * sizes, 1))

    def warnings(self) -> list[str]:
        highest = int(self.basis.to_orthogonal.any(1).sum(1).max())
        if highest < self.basis.powers.degree:
            return [
                f"The input has too few distinct levels to show any power above {max(highest, 1)}. "
                "Record it at more levels."
            ]
        return []
