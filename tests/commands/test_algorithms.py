"""With flags, the commands do exactly what the paper says."""

import numpy as np
import pytest

from tests.commands.support import TAPS, through
from tests.scenes import tap_matrix

pytestmark = pytest.mark.usefixtures("reused_fits")


def equation_31(x, d, taps, alpha, lam, eta):
    weights, errors = np.zeros(taps), []
    for row, wanted in zip(tap_matrix(x, taps), d, strict=True):
        e = wanted - weights @ row
        weights += eta * np.exp(-lam * abs(e) ** alpha) * abs(e) ** (alpha - 1) * np.sign(e) * row
        errors.append(e)
    return weights, errors


@pytest.mark.parametrize(
    ("options", "alpha", "lam"),
    [
        ("--alpha 4 --lambda 0.1", 4, 0.1),
        ("--algorithm gmcc --alpha 3 --beta 2", 3, 1 / 8),
        ("--algorithm gmcc --alpha 1.5 --lambda 0", 1.5, 0),
        ("--algorithm mcc --lambda 0.3", 2, 0.3),
        ("--algorithm lmp --alpha 2.5", 2.5, 0),
        ("--algorithm LMS", 2, 0),
        ("--algorithm lmf", 4, 0),
        ("--algorithm sa", 1, 0),
    ],
)
def test_a_named_algorithm_is_the_bare_recursion(identify, clean, x, d, options, alpha, lam):
    x, d, options = x[:600] + 0.3, d[:600] - 0.2, [*options.split(), "--taps", 5, "--eta", 0.002]
    weights, errors = equation_31(x, d, 5, alpha, lam, 0.002)
    np.testing.assert_allclose(clean(x, d, *options).values, errors, atol=1e-9)
    found = identify(x, d, *options)
    np.testing.assert_allclose(found.weights[0], weights, atol=1e-9)
    stated = [found.output[key] for key in ("delay", "offset", "drift_ppm", "alpha", "lambda")]
    assert stated == pytest.approx([0, 0, 0, alpha, lam])


def test_a_named_algorithm_aligns_only_when_asked(identify, x, noise):
    d, options = through(x, delay=40) + noise, ["--algorithm", "nlms", "--taps", 3]
    assert "Try --delay 40 --taps 3" in identify(x, d, *options).warnings
    assert identify(x, d, *options, "--delay", 40).is_close_to(delay=40)


def test_more_passes_go_on_from_the_last(identify, x, d):
    options = ["--algorithm", "lms", "--taps", 3, "--eta", 0.0005]
    assert not identify(x, d, *options).is_close_to()
    assert identify(x, d, *options, "--passes", 4).is_close_to()


@pytest.mark.parametrize("taps", [8, 400])
def test_batch_with_alpha_2_and_lambda_0_is_least_squares(identify, x, d, taps):
    d[::50] += 20
    x = x + 2
    found = identify(
        x, d, *f"--algorithm batch --alpha 2 --lambda 0 --taps {taps} --delay 0".split()
    )
    expected = np.linalg.lstsq(np.column_stack([np.ones(len(x)), tap_matrix(x, taps)]), d)[0]
    np.testing.assert_allclose([found.output["offset"], *found.weights[0]], expected, atol=1e-6)


@pytest.mark.parametrize("alpha", [0.5, 1, 2, 3, 8])
@pytest.mark.parametrize(
    "algorithm", ["auto", "batch", "gmcc", "normalized", "variable-step", "recursive", "block"]
)
def test_every_alpha_finds_the_taps_through_clicks(identify, x, d, algorithm, alpha):
    d[25::50] += 20
    found = identify(x, d, "--algorithm", algorithm, "--alpha", alpha, "--taps", 3)
    assert found.output["alpha"] == alpha
    assert found.is_close_to(TAPS, within=0.02)
