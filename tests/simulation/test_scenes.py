"""Systems, inputs and noises have the statistics that the experiment asks for."""

import numpy as np
import pytest
from pytest import approx
from scipy.signal import lfilter

from gmcc_cli.simulation.inputs import Input
from tests.simulation.support import drawn

AR = [1.3, -0.9, 0.3]


def mean_square(values):
    return np.mean(abs(np.asarray(values)) ** 2)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("ar", [[-0.8], AR])
def test_an_autoregressive_input_is_stationary_from_its_first_sample(rng, ar, is_complex):
    x = np.array([Input(3, tuple(ar)).draw(rng, 4, 2, is_complex) for _ in range(2000)])
    response = lfilter([1], np.append(1, np.negative(ar)), np.eye(1, 500)[0])
    r = np.correlate(response, response, "full")[499:] / (response @ response)
    lags = abs(np.arange(6) - np.arange(6)[:, None])
    assert x.T @ x.conj() / len(x) == approx(3 * r[lags], abs=0.3)
    assert not is_complex or abs(np.mean(x * x)) < 0.2


@pytest.mark.parametrize("source", ["white", "correlation", "ar", "real file", "complex file"])
@pytest.mark.parametrize(
    "system", [[1, 0.5, -0.2, 0, 0.9], [1, 0.7j, 2], {"taps": 5, "nonzero": 2}]
)
def test_the_snr_is_that_of_the_output(rng, save, source, system):
    pole = 0.8j if source == "complex file" else 0.8
    recording = {"file": save("x.npy", lfilter([2], [1, -pole], rng.laplace(size=50_000)))}
    known = {"white": {"variance": 3}, "correlation": {"correlation": 0.8}, "ar": {"ar": AR}}
    experiment = {"system": system, "input": known.get(source, recording), "noise": {"snr": 13}}
    count = 400 if "taps" in system else 10  # A random system needs many runs.
    runs = drawn(**experiment, runs=count, iterations=80_000 // count)
    ratio = mean_square([run.output for run in runs]) / mean_square([run.v for run in runs])
    assert 10 * np.log10(ratio) == approx(13, abs=0.4)


def test_a_sparse_system_is_drawn_again_for_each_run_and_at_its_change():
    runs = drawn(system={"taps": 40, "nonzero": 4, "change_at": 3}, runs=100, iterations=5)
    weights = np.array([run.weights for run in runs])
    assert np.all(np.count_nonzero(weights, axis=2) == 4)
    assert np.sum(weights**2, axis=2) == approx(1)
    assert np.all(np.diff(weights, axis=1).any(axis=2) == [False, False, True, False])
    assert weights.any(axis=(0, 1)).all()


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_random_walk_has_steps_of_its_variance(is_complex):
    system = {"weights": [1, 2], "walk": 1e-4}
    (run,) = drawn(system=system, complex=is_complex, runs=1, iterations=10_000)
    assert run.weights[0] == approx([1, 2])
    assert mean_square(np.diff(run.weights, axis=0)) == approx(1e-4, rel=0.05)


def test_an_outlier_replaces_both_parts_of_a_complex_noise():
    noise = {"kind": "binary", "variance": 2, "outlier_prob": 0.1, "outlier_var": 50}
    (run,) = drawn(system=[1], noise=noise, complex=True, runs=1, iterations=50_000)
    hit = abs(run.v.real) != 1
    assert np.array_equal(hit, abs(run.v.imag) != 1)
    assert (hit.mean(), mean_square(run.v[hit])) == approx((0.1, 50), rel=0.05)


def test_each_run_takes_its_own_excerpt_of_a_recording(rng, save):
    samples = rng.normal(0, 5, 1000)
    file = {"file": save("a.npy", samples)}
    runs = drawn(system=[1, 2], input=file, noise=file | {"variance": 4}, runs=5, iterations=50)
    starts = set()
    for run in runs:
        for excerpt in run.x, run.v * np.sqrt(mean_square(samples) / 4):
            start = abs(samples - excerpt[0]).argmin()
            assert excerpt == approx(samples[start : start + 50])
            starts.add(start)
    assert len(starts) == 10
