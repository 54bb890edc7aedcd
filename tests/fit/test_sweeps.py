"""Sweeps as people record them: several takes, two clocks, a slam."""

import numpy as np
import pytest
from scipy import linalg, signal

from gmcc_cli.align import align
from gmcc_cli.core import Settings
from gmcc_cli.fit.estimate import estimate
from gmcc_cli.fit.fir import lags
from gmcc_cli.fit.fir.solver import conjugate_gradients

RATE, LEAD, SIZE = 16000, 700, 1 << 17
BAND = slice(80 * SIZE // RATE, 6000 * SIZE // RATE)


def sweep(seconds=1.0, method="log"):
    t = np.arange(int(seconds * RATE)) / RATE
    tone = signal.chirp(t, 30, seconds, 7000, method, phi=-90) * signal.windows.tukey(len(t), 0.02)
    return np.pad(0.5 * tone, (0, RATE // 4))


def decay(rng, taps):
    return rng.normal(size=taps) * 10 ** (-3 * np.arange(taps) / taps)


def room(rng):
    tail = decay(rng, rng.integers(1000, 2500))
    return 0.3 * np.r_[np.zeros(LEAD), 1, 0.7 * tail / np.linalg.norm(tail)]


def recorded(rng, played, h, ppm=0):
    if ppm:
        played = signal.resample(played, round(len(played) * (1 + ppm * 1e-6)))
    d = signal.fftconvolve(played, h)
    return d + 1e-4 * rng.normal(size=len(d))


def slammed(rng, d, row):
    door = signal.lfilter([1], [1, -0.9], decay(rng, 4000))
    return d + np.pad(0.7 * door / abs(door).max(), (row, len(d)))[: len(d)]


def clarity(taps, h):
    """The response over its error in the band, in dB, after the best fractional shift."""
    true, got = (np.fft.rfft(values, SIZE)[BAND] for values in (h, taps))
    turn = 2 * np.pi * np.arange(BAND.start, BAND.stop) / SIZE
    for _ in range(8):
        shift = turn @ (true.conj() * got).imag / np.sum(abs(turn * true) ** 2)
        got = got * np.exp(-1j * turn * shift)
    return 20 * np.log10(np.linalg.norm(true) / np.linalg.norm(got - true))


def measured(x, d):
    found = estimate(x[:, None], d, Settings())
    assert found.filter.has_converged
    return np.pad(found.response.weights[0], (found.response.delay, 0))


@pytest.mark.parametrize("seed", range(3))
def test_a_slam_in_a_lone_take_does_no_more_harm_than_to_a_division(seed):
    rng = np.random.default_rng(seed)
    x, h = sweep(), room(rng)
    d = slammed(rng, recorded(rng, x, h), rng.integers(3000, 15000))
    bins = np.fft.rfft(x, SIZE)
    division = np.fft.irfft(np.fft.rfft(d, SIZE) * bins.conj() / (abs(bins) ** 2 + 1e-4))[: len(h)]
    division[: LEAD - 100] = 0
    assert clarity(measured(x, d), h) > clarity(division, h) - 2


@pytest.mark.parametrize(("takes", "holds_one"), [(2, False), (3, False), (3, True)])
def test_the_other_takes_make_up_for_a_slammed_one(takes, holds_one):
    rng = np.random.default_rng([takes, holds_one])
    one, h = sweep(), room(rng)
    played = np.concatenate([np.pad(one, (0, rng.integers(3000))) for _ in range(takes)])
    d = slammed(rng, recorded(rng, played, h), rng.integers(6000, 15000))
    assert clarity(measured(one if holds_one else played, d), h) > 60


def test_a_change_far_below_the_noise_does_not_change_the_answer():
    rng = np.random.default_rng(5)
    x, h = np.tile(sweep(), 2), room(rng)
    d = slammed(rng, recorded(rng, x, h), 11000)
    first, second = (measured(x, d + 1e-9 * rng.normal(size=len(d))) for _ in range(2))
    assert clarity(second, first) > clarity(first, h) + 10


@pytest.mark.parametrize("method", ["log", "linear"])
@pytest.mark.parametrize(("takes", "extra", "holds_one"), [(2, 3, False), (3, -7, True)])
def test_drift_is_measured_between_takes(method, takes, extra, holds_one):
    rng = np.random.default_rng(takes)
    one = sweep(method=method)
    x, ppm = np.tile(one, takes), 1e6 * extra / (takes * len(one))
    d = slammed(rng, recorded(rng, x, room(rng), ppm), 9000)
    found = align((one if holds_one else x)[:, None], d)
    assert found.drift_ppm == pytest.approx(ppm, abs=0.1)
    assert abs(found.lag - LEAD) <= 2
    assert len(found.takes) == (takes - 1) * holds_one == (takes - 1) * bool(found.warnings())


def test_takes_on_one_clock_show_no_drift_and_neither_does_a_slip_between_them():
    rng = np.random.default_rng(0)
    x = np.tile(sweep(), 2)
    d = recorded(rng, x, room(rng))
    assert align(x[:, None], d).drift_ppm == 0
    assert align(x[:, None], np.insert(d, len(x) // 2, np.zeros(32))).drift_ppm == 0


def test_a_late_echo_of_the_whole_input_is_no_take():
    rng = np.random.default_rng(0)
    x = sweep()
    assert align(x[:, None], recorded(rng, np.r_[x, 0.5 * x], room(rng))).takes == ()


def test_the_harmonics_of_a_distorted_sweep_are_no_part_of_the_response(monkeypatch):
    rng = np.random.default_rng(0)
    x = sweep(0.4)  # Its second harmonic leads by 810 samples.
    fine = signal.resample(x, 4 * len(x))
    played = signal.resample(fine + 0.04 * fine**2, len(x))
    d = recorded(rng, played, np.pad(room(rng), (4000, 0)))
    assert estimate(x[:, None], d, Settings()).window.delay > 4000 + LEAD - 600
    monkeypatch.setattr(lags, "_PRECURSOR_PENALTY", 0)
    assert estimate(x[:, None], d, Settings()).window.delay < 4000 + LEAD - 600


def test_the_solver_says_how_far_it_is_from_the_solution():
    rng = np.random.default_rng(0)
    matrix, gradient = linalg.toeplitz(0.9 ** np.arange(200)), rng.normal(size=200)
    exact = np.linalg.solve(matrix, gradient)
    for iterations, is_near in (2, False), (40, True):
        step, error = conjugate_gradients(matrix.dot, np.copy, gradient, 0, iterations)
        left = (step - exact) @ matrix @ (step - exact)
        assert (left < 0.01 * exact @ gradient) == (error < 0.01 * exact @ gradient) == is_near


@pytest.mark.parametrize("fault", [np.nan, np.inf, 1e-2])
def test_the_solver_never_returns_worse_than_its_start(fault):
    rng = np.random.default_rng(1)
    scales, gradient = np.logspace(0, 8, 50), rng.normal(size=50)
    with np.errstate(all="ignore"):
        step, _ = conjugate_gradients(
            lambda v: scales * v * (1 + fault * rng.normal(size=50)), np.copy, gradient, 0
        )
    assert step @ (scales * step) - 2 * step @ gradient <= 0


def test_a_loud_resonance_of_a_hall_is_not_left_as_noise():
    rng = np.random.default_rng(1)
    x, tail = sweep(2.0), decay(rng, 24_000)
    h = 0.1 * np.r_[np.zeros(LEAD), 1, 2 * tail / np.linalg.norm(tail)]
    assert clarity(measured(x, recorded(rng, x, h)), h) > 55.1
