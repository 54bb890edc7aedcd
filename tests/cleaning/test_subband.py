"""The frequency-domain Kalman filter: its C against its NumPy twin, and against a known room."""

import numpy as np
import pytest
from scipy.signal import fftconvolve

from gmcc_cli.cleaning.stream import subband
from gmcc_cli.core import Settings
from gmcc_cli.core.native import _loops
from tests.scenes import db

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def scene(rng, taps, inputs, rows=30_000):
    """A room that changes sign near the end, with clicks, gaps and an input that starts late."""
    x = rng.normal(size=(rows, inputs))
    x[:700, 1:] = 0
    rooms = rng.normal(size=(inputs, taps)) * np.exp(-5 * np.arange(taps) / taps) / taps**0.5
    echo = sum(fftconvolve(column, room)[:rows] for column, room in zip(x.T, rooms, strict=True))
    echo[-4000:] *= -1
    d = echo + rng.normal(size=rows) * np.where(rng.random(rows) < 0.01, 3, 1e-3)
    d[2000:2100], d[3000:3600] = np.nan, 0
    return x, d, echo


def run(x, d, taps, settings=None, cuts=()):
    tracker = subband.SubbandFilter(settings or Settings(), taps, x.shape[1], x.dtype, None)
    blocks = zip(np.split(x, cuts), np.split(d, cuts), strict=True)
    return np.concatenate([tracker.process(*block) for block in blocks])


@pytest.mark.parametrize(
    ("taps", "inputs", "settings"),
    [
        (500, 1, Settings()),
        (100, 3, Settings(alpha=4)),
        (200, 2, Settings(alpha=1.5, lam=0)),
        (1500, 1, Settings(alpha=2, beta=0.5)),
    ],
)
def test_every_vector_path_matches_the_twin(rng, monkeypatch, use_path, taps, inputs, settings):
    x, d, _ = scene(rng, taps, inputs, rows=max(40 * taps, 9000) // inputs + 3000)
    outputs = []
    for path in _loops.paths():
        use_path(path)
        outputs.append(run(x, d, taps, settings))
    monkeypatch.setattr(subband, "IS_COMPILED", False)
    twin = run(x, d, taps, settings)
    assert twin.any()
    for output in outputs:
        np.testing.assert_allclose(output, twin, atol=1e-7)


@pytest.mark.parametrize("inputs", [1, 2])
def test_it_learns_a_room_however_the_rows_are_cut(rng, inputs):
    x, d, echo = scene(rng, 300, inputs, rows=60_000)
    whole = run(x, d, 300)
    assert db(echo[-9000:-4000], (echo - whole)[-9000:-4000]) > 50
    cuts = np.sort(np.r_[rng.integers(0, len(d), 200), 50_000 + np.arange(300)])
    np.testing.assert_array_equal(run(x, d, 300, cuts=cuts), whole)


@pytest.mark.parametrize("volume", [0.1, 1.8])
def test_it_follows_a_change_of_volume_before_its_taps_do(rng, volume):
    x, d, echo = scene(rng, 1000, 1, rows=40_000)
    d[30_000:] = volume * echo[30_000:]
    after = slice(30_500, 31_500)
    assert db((d - echo)[after], (d - run(x, d, 1000))[after]) > 5


@pytest.mark.parametrize("counts", [(128, 128), (1e9, 0), (100, 0), (128, -1), (np.nan, 0)])
def test_the_c_refuses_counts_that_would_overrun_its_arrays(counts):
    tracker = subband.SubbandFilter(Settings(), 500, 1, np.dtype(float), None)
    tracker.convolver.counts[:] = counts
    with pytest.raises(ValueError, match="do not fit"):
        tracker.process(np.ones((9, 1)), np.ones(9))
