"""One update of many independent filters: the C in `many_runs.h`, and its NumPy twin."""

import numpy as np

from gmcc_cli.core.native.backend import IS_COMPILED
from gmcc_cli.signals import Array

if IS_COMPILED:
    from gmcc_cli.core.native import _loops


def update_runs(gap: Array, x: Array, gains: Array, deviations: Array, errors: Array) -> None:
    """W += gains conj(X) in each run, where `gap` is W0 - W, (taps, runs), oldest first.

    `x` has one more row, the next sample. |W0 - W|^2 is added to `deviations`, and the next
    a priori error to `errors`.
    """
    if IS_COMPILED and gap.dtype.kind == "f":
        _loops.update_runs(gap, x, gains, deviations, errors)
        return
    gap -= gains * x[:-1].conj()
    deviations += np.einsum("kr,kr->r", gap, gap.conj()).real
    errors += np.einsum("kr,kr->r", gap, x[1:])
