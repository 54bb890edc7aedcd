"""What the loops are told and what they remember, in the order of the structs in `step.h`."""

from typing import NamedTuple

PLAIN, NORMALIZED, VARIABLE_STEP = range(3)

SPARE_HISTORY = 2
"""Rows of input that the loops want besides one for each tap, as updates run two samples late."""


class LoopSettings(NamedTuple):
    """A relative `lam` or `eta` is measured against the signals' running levels, not in units."""

    alpha: float
    lam: float
    eta: float
    forgetting: float = 1.0
    rule: int = PLAIN
    lam_is_relative: bool = False
    eta_is_relative: bool = False


class LoopState(NamedTuple):
    """Carried from one call to the next as an array of floats."""

    pending: float = 0.0  # g e of the last sample, not yet added to the weights
    overdue: float = 0.0  # the same of the sample before it
    energy: float = 0.0  # X(n) . X(n)
    overlap: float = 0.0  # X(n-1) . X(n)
    precision: float = 0.0  # 1 / the running median of |e|^2
    errors_seen: float = 0.0
    level: float = 0.0  # the mean of |X|^2
    inputs_seen: float = 0.0
    step_share: float = 1.0  # how much of eta the variable step is using
    last_re: float = 0.0  # the direction of the last error
    last_im: float = 0.0
    turn: float = 0.0  # samples until those two are summed afresh, or the next tap that RLS checks
