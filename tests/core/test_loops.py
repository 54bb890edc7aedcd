"""The C loops against their NumPy twin, on each vector path, and both against padasip."""

import itertools

import numpy as np
import padasip
import pytest
from scipy.signal import lfilter

from gmcc_cli import Kernel, Settings, StreamFilter
from gmcc_cli.core.adaptive.gradient import learning_curve
from gmcc_cli.core.native import _loops, compiled, twin
from gmcc_cli.core.native.backend import IS_COMPILED
from gmcc_cli.core.native.records import (
    NORMALIZED,
    SPARE_HISTORY,
    VARIABLE_STEP,
    LoopSettings,
    LoopState,
)
from tests.scenes import tap_matrix

SHAPES = [(1, 1), (2, 1), (7, 1), (9, 1), (32, 1), (75, 1), (1, 3), (13, 2)]
RELATIVE = {"lam_is_relative": True, "eta_is_relative": True}
GRADIENTS = [
    LoopSettings(2, 0, 0.004),
    LoopSettings(4, 0.3, 0.003),
    LoopSettings(1, 0, 0.002),
    LoopSettings(0.7, 0.5, 0.0002),
    LoopSettings(3, 0.02, 0.1, **RELATIVE),
    LoopSettings(2, 0.1, 0.3, rule=NORMALIZED),
    LoopSettings(2, 0.03, 0.5, rule=VARIABLE_STEP, **RELATIVE),
]


@pytest.fixture(params=_loops.paths())
def path(request, use_path):
    use_path(request.param)


def problem(rng, taps, inputs, dtype, samples=300):
    def noise(*shape):
        return rng.normal(size=shape) + (1j * rng.normal(size=shape) if dtype is complex else 0)

    x = noise(taps + SPARE_HISTORY + samples, inputs)
    x[: taps + SPARE_HISTORY] = 0
    d = twin.convolve(x, noise(taps, inputs) / taps**0.5, samples) + 0.1 * noise(samples)
    d[::37] += 20
    d[50:53] = np.nan
    return x, d, np.zeros((taps, inputs), dtype)


def test_the_extension_is_built():
    assert IS_COMPILED


@pytest.mark.parametrize("dtype", [float, complex])
def test_convolve_is_lfilter(rng, path, dtype):
    for taps, inputs in SHAPES:
        x, _, w = problem(rng, taps, inputs, dtype, 203)
        w += x[-taps:]
        wanted = sum(lfilter(w[::-1, i], 1, x[:, i]) for i in range(inputs))[-203:]
        for loops in compiled, twin:
            np.testing.assert_allclose(loops.convolve(x, w, 203), wanted, atol=1e-12)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("settings", GRADIENTS)
def test_gradient_matches_its_twin(rng, path, settings, dtype):
    for shape in SHAPES:
        x, d, w = problem(rng, *shape, dtype)
        ours, theirs = (
            loops.gradient(x, d, w.copy(), settings, np.array(LoopState()))
            for loops in (compiled, twin)
        )
        assert np.abs(theirs).max() > 1e-4
        np.testing.assert_allclose(ours, theirs, atol=1e-9)


@pytest.mark.parametrize("dtype", [float, complex])
def test_recursive_matches_its_twin(rng, path, dtype):
    for shape, alpha, units in itertools.product([(1, 1), (9, 1), (5, 2)], (2, 3), (RELATIVE, {})):
        x, d, w = problem(rng, *shape, dtype)
        settings, size = LoopSettings(alpha, 0.02, 1, 0.99, **units), w.view(float).size
        ours, theirs = (
            loops.recursive(
                x,
                d,
                w.copy(),
                settings,
                np.array(LoopState()),
                np.zeros((size,) * 2),
                np.zeros(size),
            )
            for loops in (compiled, twin)
        )
        np.testing.assert_allclose(ours, theirs, atol=1e-7)


@pytest.mark.parametrize("order", [(compiled, twin), (twin, compiled)])
def test_either_goes_on_from_the_others_state(rng, order):
    x, d, w = problem(rng, 9, 1, float)
    whole = twin.gradient(x, d, w.copy(), GRADIENTS[5], np.array(LoopState()))
    state = np.array(LoopState())
    order[0].gradient(x[:-100], d[:-100], w, GRADIENTS[5], state)
    rest = order[1].gradient(x, d[-100:], w, GRADIENTS[5], state)
    np.testing.assert_allclose(rest, whole[-100:], atol=1e-12)


def test_a_vast_input_sample_leaves_no_rounding_behind(rng, path):
    x, d, w = problem(rng, 9, 1, float)
    x[100] = 1e12
    ours, theirs = (
        loops.gradient(x, d, w.copy(), GRADIENTS[1], np.array(LoopState()))
        for loops in (compiled, twin)
    )
    np.testing.assert_allclose(ours[120:], theirs[120:], atol=1e-9)


def test_the_kernel_in_c_is_exact_over_its_whole_range(path):
    for size in np.geomspace(1e-9, 699, 300):
        _, deviation = learning_curve(
            np.ones(1), np.array([size**0.5]), np.zeros(1), kernel=Kernel(2, 1), eta=np.exp(size)
        )
        assert deviation[0] == pytest.approx(size, rel=1e-12)


def test_arrays_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="do not fit"):
        compiled.convolve(np.zeros((10, 1)), np.zeros((4, 1)), 10)


@pytest.mark.parametrize(
    ("settings", "peer"),
    [
        (
            {"alpha": 4, "lam": 0.1},
            lambda n: padasip.filters.FilterGMCC(n, 0.01, 0.1, 4, w="zeros"),
        ),
        (
            {"alpha": 1.5, "lam": 1},
            lambda n: padasip.filters.FilterGMCC(n, 0.01, 1, 1.5, w="zeros"),
        ),
        ({"algorithm": "lms"}, lambda n: padasip.filters.FilterLMS(n, 0.01, w="zeros")),
        ({"algorithm": "lmf"}, lambda n: padasip.filters.FilterLMF(n, 0.01, w="zeros")),
    ],
)
def test_equation_31_agrees_with_padasip(rng, path, settings, peer):
    x = rng.normal(size=2000)
    d = lfilter(rng.normal(size=9) / 6, 1, x) + 0.1 * rng.normal(size=2000)
    reference = peer(9)
    wanted, _, _ = reference.run(d, tap_matrix(x, 9))
    # padasip's step is mu, and equation 31's is mu lambda alpha.
    eta = 0.01 * settings.get("lam", 1) * settings.get("alpha", 1)
    stream = StreamFilter(Settings(taps=9, eta=eta, **settings))
    np.testing.assert_allclose(stream.process(x, d), wanted, atol=1e-9)
    np.testing.assert_allclose(stream.response.weights[0], reference.w, atol=1e-9)
