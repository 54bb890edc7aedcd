import numpy as np

from gmcc_cli.core.arrays import Array
from gmcc_cli.core.kernel import Kernel
from gmcc_cli.core.native.backend import loops
from gmcc_cli.core.native.records import SPARE_HISTORY, LoopSettings, LoopState


def learning_curve(
    x: Array, d: Array, truth: Array, *, kernel: Kernel, eta: float, history: Array | None = None
) -> tuple[Array, Array]:
    """Equation 31 from zero weights: each sample's error, and |truth - W|^2 after its update.

    `history` holds the input just before `x`, oldest first. A run that diverges is not stopped.
    """
    taps = len(truth)
    history = np.empty(0) if history is None else history
    # One sample more, with nothing to learn from, lets the last update be measured.
    padded = np.concatenate([np.zeros(taps + SPARE_HISTORY), history, x, [0.0]])
    desired = np.append(d, np.nan)
    deviation = np.empty(len(desired))
    y = loops.gradient(
        padded[:, None],
        desired,
        np.zeros((taps, 1)),
        LoopSettings(kernel.alpha, kernel.lam, float(eta)),
        np.array(LoopState()),
        np.array(truth[::-1, None], float),
        deviation,
    )
    with np.errstate(invalid="ignore"):
        return d - y[:-1], deviation[1:]
