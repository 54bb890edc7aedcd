"""The powers of a recording's inputs, as regressors."""

from typing import NamedTuple

import numpy as np

from gmcc_cli.lti import Powers, Window, convolved
from gmcc_cli.signals import Array, scattered

SPARE_LAGS = 3
"""A power's filter may reach this far beyond the linear one's."""
_INDEPENDENT = 1e-7
"""The share of a power that the lower ones must leave unexplained for it to be fitted."""


class Basis(NamedTuple):
    """A polynomial basis for each input, and the transform that makes it orthonormal."""

    x: Array
    """The aligned input, without glitches, which would dominate a high power."""
    powers: Powers
    to_orthogonal: Array
    """(inputs, degree, degree). A column is 0 if the input has too few levels for that power."""
    before: tuple[complex, ...] | None

    @classmethod
    def of(cls, x: Array, degree: int, before: tuple[complex, ...] | None = None) -> "Basis":
        sample = x if before is None else np.vstack([before, x])
        powers = Powers.spanning(sample, degree)
        terms = powers.terms(sample[scattered(len(sample))]).swapaxes(0, 1)
        return cls(x, powers, np.array([_gram_schmidt(own) for own in terms]), before)

    def terms(self, window: Window, rows: slice) -> Array:
        """The powers that these rows of output draw on, as (inputs, rows + taps - 1, degree).

        Beyond its ends, an input with a standing level stays as it is there, and any other is 0.
        """
        places = np.arange(rows.start - window.stop + 1, rows.stop - window.delay)
        x = self.x.take(places, 0, mode="clip")
        x[(places < 0) | (places >= len(self.x))] *= self.powers.centre != 0
        if self.before:
            x[places < 0] = self.before
        return self.powers.terms(x).swapaxes(0, 1)

    def orthogonal(self, window: Window, rows: slice) -> Array:
        """`terms`, made uncorrelated. Raw powers are nearly collinear."""
        return np.asarray(self.terms(window, rows) @ self.to_orthogonal)


def filtered(terms: Array, filters: Array) -> Array:
    """Each term through each of its input's `filters` (inputs, count, taps), as columns."""
    columns = [
        convolved(term[:, None], taps[None])
        for own_terms, own_filters in zip(terms, filters, strict=True)
        for term in own_terms.T
        for taps in own_filters
    ]
    return np.column_stack(columns)


def _gram_schmidt(terms: Array) -> Array:
    """The triangular matrix that makes these columns, less their means, orthonormal."""
    triangle = np.asarray(np.linalg.qr(terms - terms.mean(0), "r"))
    is_new = np.abs(triangle.diagonal()) > _INDEPENDENT * np.linalg.norm(terms[:, 0])
    count = int(np.argmin(np.append(is_new, False)))
    return np.pad(np.linalg.inv(triangle[:count, :count]), (0, terms.shape[1] - count))
