"""The reports say what a figure was measured on."""

from pathlib import Path

import numpy as np
import pytest

from gmcc_cli import Settings, identify
from gmcc_cli.report.identification_rows import quality_rows

SAMPLES = Path(__file__).parents[2] / "sample_data"


def fit_remark(found):
    return {name: remark for name, _, remark in quality_rows(found)}["Fit"]


def sample(name):
    return np.loadtxt(SAMPLES / name, delimiter=",", skiprows=1, usecols=(1, 2), unpack=True)


@pytest.mark.parametrize(
    ("degree", "remark"),
    [
        (None, "on validation samples; least squares"),
        (2, "on validation samples, refitting only the linear part;"),
    ],
)
def test_a_validation_fit_says_what_was_refitted(degree, remark):
    assert fit_remark(identify(*sample("valve.csv"), Settings(degree=degree))).startswith(remark)


def test_modes_fitted_to_one_blow_claim_no_validation(rng):
    n = np.arange(3000)
    ringing = sum(np.exp(-0.01 * w * n) * np.sin(w * n) for w in np.linspace(0.2, 2.6, 8))
    x = np.eye(1, 3000, 30)[0]
    found = identify(x, np.convolve(x, ringing)[:3000] + 0.01 * rng.normal(size=3000))
    assert len(found.modes) == 8
    assert fit_remark(found) == "on this recording"
