"""The prior on a rational model's structure, as penalties on -2 log likelihood.

No noise model is exact, so a filter can always gain a little on every row by mimicking a tone, a
slow wave or a trend in the noise. The structures that can do so are therefore penalised by the row.
"""

import cmath
import math

import numpy as np

from gmcc_cli.core import divided, filtered
from gmcc_cli.fit.data import Record
from gmcc_cli.fit.structure import Structure, delay_penalty
from gmcc_cli.lti import Window, roots
from gmcc_cli.signals import Array, padded_slice

_POLE = 4.0
"""The penalty on each pole of a branch beyond two, which describe most plants."""
_RINGING = 0.25
"""The penalty a row on a resonance that rings throughout, which could mimic a tide."""
_INTEGRATOR = 0.1
"""The penalty a row on an integrator that a zero or a second one could turn into any trend."""
_UNUSUAL_INPUT = 6.0
"""The penalty on an initial input other than the record's usual one."""
_STATE, _STATE_A_ROW = 20.0, 0.08
"""The penalty on a fitted initial state, which can replace much of a response."""
_START_UP, _START_UP_A_ROW = 40.0, 0.02
"""The penalty on slow poles that only the first rows excite, which can draw any trend."""
_TRANSIENT, _FADE_ROWS = 8, 128
"""A start-up transient lasts one part in so many of the record, and comes from these first rows."""


def shape_penalty(structure: Structure, rows: int, count: float) -> float:
    """The penalty on the delays and poles, for `rows` of which `count` have weight."""
    total, ringing, integrating, lone = 0.0, 0.0, 0.0, 0.0
    for lags, denominator in structure.branches.values():
        total += delay_penalty(lags.delay, rows) + _POLE * max(len(denominator) - 3, 0)
        for pole in roots(denominator).tolist():
            time_constant = 1 / max(1 - abs(pole), 0.05 / rows)
            share = min(time_constant / rows, 1)
            oscillates = min(abs(cmath.phase(pole)) * (share * rows - 1) / 2, 1)
            total += 4 * math.log1p(2 * time_constant / rows)
            ringing += oscillates * share / 2
            integrating += (1 - oscillates) * share**2
            lone = max(lone, (1 - oscillates) * share**2 * (lags.taps == 1))
    return total + min(rows, 10 * count) * (_RINGING * ringing + _INTEGRATOR * (integrating - lone))


def start_penalty(
    structure: Structure, record: Record, count: float, numerators: list[Array]
) -> float:
    """The penalty on the initial state, and on an output that consists mostly of its decay."""
    is_usual = structure.initial_input.tolist() == record.initial_inputs[0].tolist()
    total = _UNUSUAL_INPUT * (not is_usual)
    total += (_STATE + _STATE_A_ROW * min(count, 1000)) * structure.has_state
    poles = [
        pole for each in structure.branches.values() for pole in roots(each.denominator).tolist()
    ]
    if (radius := max(map(abs, poles), default=0)) ** (record.length / _TRANSIENT) < 0.01:
        return total
    # A free initial state is penalised until the slow poles have been fitted without it.
    if structure.has_state or not is_usual:
        is_plain = all(len(b) == 1 for b in numerators) and radius**record.length < 0.3
        # One step is too little to find a pole from, so there a first-order lag may have a state.
        is_plain &= not structure.has_state or (structure.order == 1 and record.is_step_test)
        relies_on_start = not (structure.has_final_poles or is_plain)
    else:  # In a step test, an early step is the response and no transient.
        relies_on_start = not record.is_step_test and _is_mostly_transient(
            structure, record, numerators
        )
    return total + relies_on_start * (_START_UP * count / record.length + _START_UP_A_ROW * count)


def _is_mostly_transient(structure: Structure, record: Record, numerators: list[Array]) -> bool:
    """Whether the response to the input's being switched on lasts, and is much of the output."""
    rows = min(_FADE_ROWS, record.length // _TRANSIENT)
    fade = padded_slice(np.hanning(2 * rows + 1)[rows:], 0, record.length)
    whole = start_up = np.zeros(record.length)
    for (input, (lags, denominator)), b in zip(structure.branches.items(), numerators, strict=True):
        x = record.inputs(Window(min(lags.delay, 0), 1), structure.initial_input, input)
        mean = x.mean()
        whole = whole + divided(filtered(x, b), denominator)
        start_up = start_up + divided(filtered(mean + (x - mean) * fade, b), denominator)
    return bool(start_up[record.length // _TRANSIENT :].var() > whole.var() / 4)
