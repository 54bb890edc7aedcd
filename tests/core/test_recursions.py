"""The whole-array recursions and their twins, against SciPy."""

import numpy as np
import pytest
from scipy.signal import lfilter

from gmcc_cli.core.native import recursions
from gmcc_cli.core.native.recursions import JUMP, OBSERVE, SKIP, Measurements, divided, divided_twin


@pytest.mark.parametrize("divide", [divided, divided_twin])
@pytest.mark.parametrize("shape", [(1,), (2, 3), (500,), (500, 4)])
@pytest.mark.parametrize("poles", [[1], [0.9 + 0.3j, 0.9 - 0.3j, -0.5], [0.7j, 0.2]])
def test_division_is_lfilter(rng, divide, shape, poles):
    denominator = np.poly(poles)
    x = rng.normal(size=shape) * (1 + 2j if np.iscomplexobj(denominator) else 1)
    assert divide(x, denominator) == pytest.approx(lfilter([1], denominator, x, axis=0))


def covariance(parameters, white, jumps):
    """Of the model that the Kalman filter supposes, written out as a matrix."""
    walk, trend, colour, pole, level, slope, jump = parameters
    time = np.arange(len(white))
    steps = 1.0 * (time[:, None] > time)
    ramps = np.maximum(time[:, None] - time - 1, 0)
    return (
        np.diag(white)
        + level
        + slope * np.outer(time, time)
        + walk * steps @ steps.T
        + trend * ramps @ ramps.T
        + colour * pole ** np.abs(time[:, None] - time)
        + jump * sum(np.outer(time >= row, time >= row) for row in jumps)
    )


@pytest.mark.parametrize("is_compiled", [True, False], ids=["C", "twin"])
def test_the_kalman_filter_is_the_cholesky_factor(rng, monkeypatch, is_compiled):
    monkeypatch.setattr(recursions, "IS_COMPILED", is_compiled)
    signals, white, models = rng.normal(size=(40, 3)), rng.uniform(0.5, 2, 40), rng.random((7, 5))
    events = rng.choice([SKIP, OBSERVE, OBSERVE, OBSERVE, JUMP], 40).astype(np.int8)
    rows, seen = Measurements(events, white), events != SKIP
    scores = recursions.kalman_scores(signals[:, 0], rows, models)
    for parameters, (squares, log_variances) in zip(models.T.copy(), scores.T, strict=True):
        whole = covariance(parameters, white, np.flatnonzero(events == JUMP))
        factor = np.linalg.cholesky(whole[np.ix_(seen, seen)])
        expected = np.linalg.solve(factor, signals[seen])
        whitened, variances = recursions.kalman_innovations(signals, rows, parameters)
        assert whitened[seen] == pytest.approx(expected * np.sqrt(white[seen, None]))
        assert variances[seen] == pytest.approx(factor.diagonal() ** 2 / white[seen])
        assert squares == pytest.approx(np.sum(expected[:, 0] ** 2))
        assert log_variances == pytest.approx(np.log(variances[seen]).sum())
