"""The loops along columns and their twins, against SciPy and closed forms."""

import numpy as np
import pytest
from scipy.signal import lfilter

from gmcc_cli.core.native import _loops, columns, kalman
from gmcc_cli.core.native.columns import (
    divided,
    divided_twin,
    filtered,
    ridge_solutions,
    triangular_factor,
)
from gmcc_cli.core.native.kalman import JUMP, OBSERVE, SKIP, KalmanFilter, Measurements


@pytest.fixture(params=[*_loops.paths(), "twin"])
def path(request, monkeypatch, use_path):
    if request.param == "twin":
        monkeypatch.setattr(columns, "IS_COMPILED", False)
        monkeypatch.setattr(kalman, "IS_COMPILED", False)
    else:
        use_path(request.param)


@pytest.mark.parametrize("unit", [1, 1 + 2j])
def test_filtering_is_lfilter(rng, path, unit):
    for shape in (1,), (2, 3), (33,), (500,), (301, 4):
        for taps in 1, 2, 17, 64:
            x, b = rng.normal(size=shape) * unit, rng.normal(size=taps) * unit
            assert np.allclose(filtered(x, b), lfilter(b, 1, x, axis=0), 1e-12, 1e-12)


@pytest.mark.parametrize("rows", [1, 5, 128, 129, 1000])
def test_the_triangular_factor_has_the_gram_matrix_of_its_columns(rng, path, rows):
    matrix = rng.normal(size=(rows, 9)) * np.logspace(-8, 8, 9)
    triangle = triangular_factor(matrix[:, :4], matrix[:, :0], np.asfortranarray(matrix[:, 4:]))
    norms = np.linalg.norm(matrix, axis=0)
    triangle, matrix = triangle / norms, matrix / norms
    assert not np.tril(triangle, -1).any()
    assert np.allclose(triangle.T @ triangle, matrix.T @ matrix, 0, 1e-13)


def test_the_triangular_factor_resolves_what_a_gram_matrix_would_lose(rng, path):
    basis = np.linalg.qr(rng.normal(size=(700, 2)))[0]
    triangle = triangular_factor(basis @ [[1, 1, 1, 0], [0, 1e-9, 0, 0]])
    assert abs(triangle[1, 1]) == pytest.approx(1e-9, rel=1e-3)
    assert np.isfinite(np.linalg.inv(triangle)).all()


@pytest.mark.parametrize("unit", [1, 1j])
def test_many_small_systems_are_solved(rng, path, unit):
    for shape in (1, 1), (3, 7), (19, 2, 5):
        rows = rng.normal(size=(2, *shape[:-1], 20, shape[-1] + 1)).T @ [1, unit]
        systems = rows.T[..., :-1].conj().mT @ rows.T
        expected = np.linalg.solve(systems[..., :-1] + 0.3 * np.eye(shape[-1]), systems[..., -1:])
        assert np.allclose(ridge_solutions(systems, 0.3), expected[..., 0], 1e-10, 1e-12)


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


def test_the_kalman_filter_is_the_cholesky_factor(rng, path):
    signals, white, models = rng.normal(size=(40, 5)), rng.uniform(0.5, 2, 40), rng.random((7, 19))
    events = rng.choice([SKIP, OBSERVE, OBSERVE, OBSERVE, JUMP], 40).astype(np.int8)
    rows, seen = Measurements(events, white), events != SKIP
    scores = kalman.kalman_scores(signals[:, 0], rows, models)
    for parameters, (squares, log_variances) in zip(models.T.copy(), scores.T, strict=True):
        whole = covariance(parameters, white, np.flatnonzero(events == JUMP))
        factor = np.linalg.cholesky(whole[np.ix_(seen, seen)])
        expected = np.linalg.solve(factor, signals[seen])
        filter = KalmanFilter(rows, parameters)
        whitened, variances = filter.whiten(signals), filter.variances
        assert whitened[seen] == pytest.approx(expected * np.sqrt(white[seen, None]))
        assert variances[seen] == pytest.approx(factor.diagonal() ** 2 / white[seen])
        assert squares == pytest.approx(np.sum(expected[:, 0] ** 2))
        assert log_variances == pytest.approx(np.log(variances[seen]).sum())
