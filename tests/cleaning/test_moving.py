"""Paths that change along a recording, and wanted signals that must not pass for one."""

import numpy as np
import pytest
from scipy.ndimage import map_coordinates
from scipy.signal import butter, fftconvolve, lfilter, resample_poly

from gmcc_cli import Response, clean
from gmcc_cli.cleaning.batch import tracking
from gmcc_cli.cleaning.batch.changes import Side
from gmcc_cli.cleaning.batch.local_fit import LocalFit, Prior
from gmcc_cli.cleaning.batch.wow import time_warped
from gmcc_cli.core import Settings
from gmcc_cli.noise import noise_left
from gmcc_cli.signals.stft import inverse_stft, stft
from tests.scenes import db, tap_matrix

ROWS = 6000
TIME = np.arange(ROWS)


@pytest.fixture
def x(rng):
    return lfilter([1], [1, -0.7], rng.normal(size=ROWS))


@pytest.fixture(params=["noise", "trend"])
def wanted(request, rng):
    noise = 0.02 * rng.normal(size=ROWS)
    return noise if request.param == "noise" else 5 * np.cumsum(noise)


def tracked(x, d, output, response):
    return tracking.tracked(x[:, None], d, output, response, noise_left(d, output))


def removed_db(coupled, cleaned, wanted):
    left = cleaned - wanted
    return db(coupled, left - left.mean())


@pytest.mark.parametrize("moves", ["gain", "taps"])
def test_a_gradual_change_is_followed(x, wanted, moves):
    steady = lfilter([1, 0.4], 1, x)
    moving = steady if moves == "gain" else lfilter([0, 1, -1], 1, x)
    coupled = steady + 0.5 * np.sin(TIME / 600) * moving
    done = clean(x, wanted + coupled)
    assert removed_db(coupled, done.cleaned, wanted) > 28
    assert not done.changes


def test_a_complex_gain_that_turns_is_followed(x, rng):
    z, noise = x + 1j * x[::-1], 0.02 * rng.normal(size=ROWS)
    coupled = np.exp(1j * np.sin(TIME / 500)) * lfilter([1, 0.4j], 1, z)
    assert removed_db(coupled, clean(z, coupled + noise).cleaned, noise) > 28


@pytest.mark.parametrize(
    "paths",
    [([1, 0.4], [-1, -0.4]), ([0], [1, 0.4]), ([0, 1], [0] * 40 + [1]), ([1], [0.2, 1], [1])],
    ids=["sign", "switched on", "delay", "there and back"],
)
def test_each_side_of_an_abrupt_change_gets_its_own_filter(x, wanted, paths):
    changes = [2345, 4100][: len(paths) - 1]
    coupled = np.choose(np.searchsorted(changes, TIME, "right"), [lfilter(p, 1, x) for p in paths])
    done = clean(x, wanted + coupled)
    assert done.changes == pytest.approx(changes, abs=2)
    assert removed_db(coupled, done.cleaned, wanted) > 30


@pytest.mark.parametrize(("swing", "gain"), [(3, -0.01), (12, 50)])
def test_a_wavering_delay_is_undone(rng, swing, gain):
    rows = np.arange(20_000)
    x = lfilter(*butter(4, 0.4), rng.normal(size=len(rows)))
    times = rows - 20 - swing * np.sin(rows / (400 * swing))
    d = gain * map_coordinates(resample_poly(x, 8, 1), [8 * times])
    warped = time_warped(x[:, None], d, Response(np.ones(1), 20))[:, 0]
    lagged = tap_matrix(warped, 45)[500:-500]
    residual = d[500:-500] - lagged @ np.linalg.lstsq(lagged, d[500:-500])[0]
    assert db(d[500:-500], residual) > 30
    assert time_warped(x[:, None], np.roll(x, 20) + x[::-1], Response(np.ones(1), 20)) is None


def room(rng):
    return np.append(np.zeros(30), rng.normal(size=300) * np.exp(-np.arange(300) / 50)) / 5


def test_a_room_that_sways_is_followed(rng):
    x, noise = rng.normal(size=(2, 40_000)) * [[1], [0.003]]
    steady, swaying = (fftconvolve(x, room(rng))[: len(x)] for _ in range(2))
    coupled = steady + 0.3 * np.sin(np.arange(len(x)) / 5000) * swaying
    assert removed_db(coupled, clean(x, coupled + noise).cleaned, noise) > 22  # static: 14


@pytest.mark.parametrize("delay", [0, 20])
def test_a_voice_that_leaks_into_the_input_is_no_change_of_path(rng, delay):
    turn = np.arange(16_000) // 2000 % 2
    own, other = rng.normal(size=(2, len(turn))) * [turn, 1 - turn]
    x, d = own + 0.2 * np.roll(other, delay), other + 0.2 * np.roll(own, delay)
    d += 1e-3 * rng.normal(size=len(d))
    response = Response(np.pad([0.2], 30), delay - 30)
    output = response.apply(x)
    moved = tracked(x, d, output, response)
    assert db(other, d - (output if moved is None else moved) - other) > 25


@pytest.mark.parametrize("taps", [100, 400])
def test_a_side_of_a_recording_with_crosstalk_does_not_cancel_the_wanted_voice(rng, taps):
    """The input's talker speaks too little here for these rows alone to show the crosstalk."""
    rows = range(16_000)
    turn = np.array(rows) % 4000 < 400
    far, near = rng.normal(size=(2, len(rows))) * [turn, ~turn]
    tail = 0.02 * rng.normal(size=taps) * np.exp(-4 * np.arange(taps) / taps)
    room = Response(np.append(0.2, tail), 30)
    x, d = far + room.apply(near), near + room.apply(far) + 1e-3 * rng.normal(size=len(rows))
    side = Side.fitted(x[:, None], d, rows, rows, Settings(), room, is_mutual=True)
    assert db(near, d - side.output(0, len(rows)) - near) > 18


def test_a_steady_path_under_a_trend_stays_static(x, rng):
    for wanted in np.cumsum(rng.normal(size=ROWS)), 9 * np.sin(TIME / 200) + TIME // 1500:
        d = wanted + x + 0.05 * rng.normal(size=ROWS)
        assert tracked(x, d, x, Response(np.ones(1))) is None


def test_one_moving_stretch_of_a_long_recording_is_found(rng, monkeypatch):
    monkeypatch.setattr(tracking, "_STRETCH", 8000)
    monkeypatch.setattr(tracking, "_MARGIN", 500)
    x, noise = rng.normal(size=(2, 48_000)) * [[1], [0.01]]
    gain = 1 + 0.5 * np.exp(-(((np.arange(len(x)) - 28_000) / 1200) ** 2))
    output = tracked(x, gain * x + noise, x, Response(np.ones(1)))
    assert db(x, output - gain * x) > 45
    np.testing.assert_array_equal(output[:24_000], x[:24_000])


def test_a_block_has_no_say_in_its_own_coefficients(rng):
    target, regressors = rng.normal(size=(400, 1)), np.zeros((400, 1, 1))
    regressors[190:220, 0] = target[190:220]
    fit = LocalFit(regressors, target, np.ones(400, bool), block=10, reach=4)
    coefficients = fit.coefficients(Prior(4, 1.0)).ravel()
    assert coefficients[20] == 0 and coefficients[23] > 0.9


@pytest.mark.parametrize("kind", [1, 1 + 2j])
def test_frames_add_up_to_the_signal(rng, kind):
    signal = kind * rng.normal(size=1001)
    np.testing.assert_allclose(inverse_stft(stft(signal, 64), 64, 1001), signal, atol=1e-5)
