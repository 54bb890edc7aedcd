"""The long FIR candidate on impulse tests, on trends, and on more rows than its excerpt."""

import numpy as np
import pytest
from scipy import signal

from gmcc_cli.fit.all_rows import on_all_rows
from gmcc_cli.fit.data import Record
from gmcc_cli.fit.selection.long_start import fit_fir
from gmcc_cli.lti import Window


def decay(rng, taps):
    return rng.normal(size=taps) * 10 ** (-3 * np.arange(taps) / taps)


def error_db(filter, h):
    record = filter.record
    taps = filter.window.carry(filter.weights, Window(0, 4 * len(h)))[0]
    error = taps * record.d_unit / record.x_unit - np.pad(h, (0, 3 * len(h)))
    return 20 * np.log10(np.linalg.norm(error) / np.linalg.norm(h))


@pytest.mark.parametrize("seed", range(3))
def test_the_response_to_one_impulse_is_not_taken_for_loud_noise(seed):
    rng = np.random.default_rng(seed)
    x, h = np.eye(1, 8000, 100)[0], decay(rng, 3000)
    d = signal.fftconvolve(x, h)[:8000] + 1e-3 * rng.normal(size=8000)
    reading_it_off = 20 * np.log10(np.linalg.norm(d[100:3100] - h) / np.linalg.norm(h))
    assert error_db(fit_fir(Record.of(x[:, None], d)).filter, h) < reading_it_off + 0.5


def test_the_trend_in_a_well_is_not_taken_for_a_long_response(shared):
    log = np.genfromtxt(shared / "sensors/well_baldry.csv", delimiter=",", skip_header=1)
    assert fit_fir(Record.of(log[:, 1:2], log[:, 2])).filter.window.taps < 200


@pytest.mark.parametrize("has_two_bands", [False, True])
def test_all_rows_give_the_taps_that_least_squares_would(has_two_bands):
    rng, rows = np.random.default_rng(1), 240_000
    x, h = rng.normal(size=rows), rng.normal(size=100)
    if has_two_bands:
        for half, kind in zip(x.reshape(2, -1), ("low", "high"), strict=True):
            half[:] = signal.sosfilt(signal.butter(6, 0.5, kind, output="sos"), half) * 2**0.5
    record = Record.of(x[:, None], signal.fftconvolve(x, h)[:rows] + rng.normal(size=rows))
    filter = on_all_rows(fit_fir(record.excerpt(20_000)), record)
    expected = 10 * np.log10(len(h) / rows / (h @ h))
    assert error_db(filter, h) < expected + 1.5
