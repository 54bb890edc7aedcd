"""What holds for every adaptive algorithm."""

import numpy as np
import pytest
from scipy.signal import lfilter

from gmcc_cli import Settings, StreamFilter, identify
from tests import scenes

ROBUST = ["gmcc", "mcc", "normalized", "variable-step", "recursive", "block"]
CLASSICAL = ["lmp", "lms", "lmf", "sa", "nlms", "rls"]
TAPS = np.array([1, 0.5, -0.2])


def run(x, d, cuts=(), **settings):
    stream = StreamFilter(Settings(**settings))
    parts = zip(np.split(x, cuts), np.split(d, cuts), strict=True)
    output = np.concatenate([*(stream.process(*part) for part in parts), stream.finish()])
    return output, stream.response


def pair(rng, rows=6000, outliers=0.0):
    x = rng.normal(size=rows)
    noise = rng.normal(size=rows) * np.where(rng.random(rows) < outliers, 30, 0.02)
    return x, lfilter(TAPS, 1, x) + noise


@pytest.mark.parametrize("algorithm", ROBUST + CLASSICAL)
def test_finds_the_taps_in_any_units(rng, algorithm):
    x, d = pair(rng, outliers=0.05 * (algorithm in ROBUST))
    output, response = run(x, d, algorithm=algorithm, taps=3)
    np.testing.assert_allclose(response.weights[0], TAPS, atol=0.02)
    scaled, _ = run(x * 2.0**-20, d * 2.0**30, algorithm=algorithm, taps=3)
    np.testing.assert_allclose(scaled * 2.0**-30, output, atol=1e-6)


@pytest.mark.parametrize("algorithm", ROBUST)
@pytest.mark.parametrize("alpha", [1.2, 4])
def test_needs_no_tuning_at_other_alphas(rng, algorithm, alpha):
    alpha = 2 if algorithm == "mcc" else alpha
    _, response = run(*pair(rng, outliers=0.05), algorithm=algorithm, taps=3, alpha=alpha)
    np.testing.assert_allclose(response.weights[0], TAPS, atol=0.03)


@pytest.mark.parametrize("algorithm", ROBUST)
def test_several_complex_inputs_are_not_conjugated(rng, algorithm):
    x = rng.normal(size=(6000, 2)) + 1j * rng.normal(size=(6000, 2))
    taps = np.array([[1, 0.5j, 0], [0, -0.3j, 0.2 + 0.1j]])
    d = sum(lfilter(taps[i], 1, x[:, i]) for i in range(2)) + 0.01 * rng.normal(size=6000)
    d[::50] += 40j
    np.testing.assert_allclose(run(x, d, algorithm=algorithm, taps=3)[1].weights, taps, atol=0.02)


@pytest.mark.parametrize("algorithm", [*ROBUST, "auto"])
@pytest.mark.parametrize("shift", [{}, {"delay": -5}, {"delay": 3, "drift_ppm": 150.0}])
def test_cuts_change_no_bit(rng, algorithm, shift):
    x, d = pair(rng, 3000, 0.05)
    x[700], d[900:905] = np.nan, np.nan
    settings = {"algorithm": algorithm, "taps": 41, **shift}
    cuts = np.sort([1, 2, 3, *rng.integers(0, 3000, 60)])
    np.testing.assert_array_equal(run(x, d, cuts, **settings)[0], run(x, d, **settings)[0])


@pytest.mark.parametrize("algorithm", ROBUST)
def test_the_kernel_opens_again_when_the_system_changes(rng, algorithm):
    x, d = pair(rng, 12_000, 0.05)
    d[6000:] *= -1
    _, response = run(x, d, algorithm=algorithm, taps=3)
    np.testing.assert_allclose(response.weights[0], -TAPS, atol=0.02)


def test_signals_are_left_unchanged(rng):
    x, d = pair(rng)
    x.flags.writeable = d.flags.writeable = False
    for algorithm in [*ROBUST, "auto"]:
        assert identify(x, d, Settings(algorithm=algorithm)).response.weights[0, 0] > 0.9


def test_rls_without_forgetting_is_least_squares(rng):
    x, d = pair(rng, 2000)
    wanted = np.linalg.lstsq(scenes.tap_matrix(x, 5), d)[0]
    _, response = run(x, d, algorithm="rls", taps=5, forgetting=1)
    np.testing.assert_allclose(response.weights[0], wanted, atol=1e-5)


def test_the_variable_step_beats_both_of_its_extremes(rng):
    x, d = pair(rng, 20_000)
    coupled = lfilter(TAPS, 1, x)
    left = {
        name: (run(x, d, taps=32, **settings)[0] - coupled) ** 2
        for name, settings in {
            "variable": {"algorithm": "variable-step"},
            "fast": {"algorithm": "normalized", "eta": 1},
            "slow": {"algorithm": "normalized", "eta": 0.05},
        }.items()
    }
    assert left["variable"][-5000:].mean() < left["fast"][-5000:].mean() / 4
    assert left["variable"][200:1000].mean() < left["slow"][200:1000].mean() / 4


@pytest.mark.parametrize(("seed", "scale"), [(50, 1e-6), (51, 1), (52, 8000)])
def test_a_stream_follows_a_changing_system(seed, scale):
    scene = scenes.changing_system(seed)
    cleaned = scene.d - run(scene.x * scale, scene.d * scale, taps=32)[0] / scale
    for start, stop, least in (10_000, 20_000, 35), (25_000, 27_000, 28), (30_000, 40_000, 35):
        assert scenes.removed_db(scene, cleaned, slice(start, stop)) >= least


def test_a_long_block_filter_stays_quiet_when_a_silent_input_starts(rng):
    x = rng.normal(size=40_000) * np.where(np.arange(40_000) < 10_000, 1e-5, 1)
    coupled = lfilter(rng.normal(size=500) / 22, 1, x)
    output, _ = run(x, coupled + 0.01 * rng.normal(size=40_000), algorithm="block", taps=512)
    assert np.abs(output).max() < 2 * np.abs(coupled).max()
    assert scenes.db(coupled[-5000:], (coupled - output)[-5000:]) > 40


@pytest.mark.parametrize("algorithm", [*ROBUST, "auto"])
@pytest.mark.parametrize("row", [0, 1, 3])
def test_an_outlier_among_the_first_errors_does_not_set_the_scale(rng, algorithm, row):
    x, d = pair(rng)
    d[row] = 1e6
    np.testing.assert_allclose(run(x, d, algorithm=algorithm, taps=3)[1].weights, [TAPS], atol=0.02)


@pytest.mark.parametrize("algorithm", [*ROBUST, "auto"])
def test_learning_goes_on_after_a_vast_glitch_in_the_input(rng, algorithm):
    x, d = pair(rng, 12_000)
    x[1000], d[3000:] = 1e6, -d[3000:]
    _, response = run(x, d, algorithm=algorithm, taps=3)
    np.testing.assert_allclose(response.weights, [-TAPS], atol=0.02)


@pytest.mark.parametrize("alpha", [0.5, 1])
def test_a_noiseless_stream_suits_a_kernel_with_a_cusp(rng, alpha):
    x = rng.normal(size=3000)
    d = lfilter(TAPS, 1, x)
    np.testing.assert_allclose(run(x, d, alpha=alpha)[0], d, atol=1e-3)


@pytest.mark.parametrize(("taps", "pole", "unit"), [(64, 0.9, 1), (96, 0.8, 1e4), (48, 0.95, 1e-3)])
def test_recursive_with_a_given_width_never_locks_onto_wrong_weights(rng, taps, pole, unit):
    for _ in range(25):
        x, truth = lfilter([1], [1, -pole], rng.normal(size=1500)), rng.normal(size=taps)
        x, truth = x / x.std(), truth / np.linalg.norm(truth)
        noise = rng.normal(size=len(x)) * np.where(rng.random(len(x)) < 0.03, 10, 0.02)
        d = lfilter(truth, 1, x) + noise
        _, found = run(unit * x, unit * d, algorithm="recursive", taps=taps, alpha=2, beta=unit)
        assert np.linalg.norm(found.weights - truth) < 0.1
