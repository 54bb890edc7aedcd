import numpy as np
import pytest
from scipy import signal

from gmcc_cli.signals.stft import inverse_stft, stft, taper, welch


@pytest.mark.parametrize("overlap", [2, 4])
@pytest.mark.parametrize("unit", [1, 1 + 2j])
def test_the_inverse_restores_the_signal(overlap, unit):
    values = unit * np.random.default_rng(0).normal(size=1001)
    restored = inverse_stft(stft(values, 64, overlap), 64, len(values), overlap)
    np.testing.assert_allclose(restored, values, atol=1e-5)


def test_welch_has_the_shape_of_scipys():
    values = signal.lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=5000))
    _, expected = signal.welch(values, window=taper(128), noverlap=96, detrend=False)
    ratio = (welch(values, 128, whole_frames=True) / expected)[1:-1]
    np.testing.assert_allclose(ratio, ratio[0], rtol=1e-5)
