"""Offline cleaning of simulated rooms and real devices."""

import numpy as np
import pytest
import soundfile
from scipy.signal import lfilter

from gmcc_cli import Response, Settings, StreamFilter, clean
from tests import scenes
from tests.scenes import db, removed_db


def device(shared, name):
    return [soundfile.read(shared / "echo" / f"{name}_{end}.wav")[0] for end in ("lpb", "mic")]


def best_nlms_db(scene):
    streams = (StreamFilter(Settings(algorithm="nlms", taps=2816, eta=e)) for e in (0.03, 0.1, 0.3))
    return max(removed_db(scene, scene.d - s.process(scene.x, scene.d)) for s in streams)


@pytest.mark.parametrize(("delay", "drift_ppm"), [(8000, -200), (700, 13)])
def test_delay_and_drift_are_corrected_from_the_first_second(shared, delay, drift_ppm):
    scene = scenes.room(shared, 50, delay=delay, drift_ppm=drift_ppm)
    done = clean(scene.x, scene.d)
    assert done.algorithm == "batch"
    assert done.response.drift_ppm == pytest.approx(drift_ppm, abs=0.2)
    assert removed_db(scene, done.cleaned) >= 55
    assert removed_db(scene, done.cleaned, slice(delay, delay + scenes.RATE)) >= 35


@pytest.mark.parametrize(("change", "algorithm"), [("talker", "batch"), ("swap", "block")])
def test_a_talker_or_a_new_room_beats_nlms(shared, change, algorithm):
    scene = scenes.room(shared, 51, **{change: True})
    done = clean(scene.x, scene.d)
    assert done.algorithm == algorithm
    assert removed_db(scene, done.cleaned) >= best_nlms_db(scene) + 6


def test_a_real_echo_with_drifting_clocks(shared):
    x, d = device(shared, "farend_singletalk")
    done = clean(x, d)
    assert db(d, done.cleaned) >= 19
    assert done.response.drift_ppm == pytest.approx(-125, abs=3)


def test_a_real_near_talker_is_left_alone(shared):
    x, d = device(shared, "nearend_singletalk")
    np.testing.assert_array_equal(clean(x, d).cleaned, d)


def test_real_double_talk_loses_only_what_the_far_end_explains(shared):
    x, d = device(shared, "doubletalk")
    done = clean(x, d)
    assert db(d, done.cleaned) >= 0.3
    assert abs(np.corrcoef(done.cleaned, done.output)[0, 1]) < 0.1


def test_a_short_system_that_changes_is_tracked_from_both_ends():
    scene = scenes.changing_system(50)
    done = clean(scene.x, scene.d)
    assert done.algorithm == "recursive"
    for rows in slice(0, 500), slice(20_200, 20_700):
        assert removed_db(scene, done.cleaned, rows) > 25


@pytest.mark.parametrize("pole", [0, 0.99])
def test_unrelated_signals_come_back_untouched(rng, pole):
    for _ in range(10):
        x, d = lfilter([1], [1, -pole], rng.normal(size=(2, 3000)))
        np.testing.assert_array_equal(clean(x, d).cleaned, d)


@pytest.mark.parametrize("drift_ppm", [-300, 150])
def test_positive_drift_means_a_growing_delay(drift_ppm):
    time = np.arange(20_000.0)
    response = Response(np.array([[0, 2.0]]), delay=10, drift_ppm=drift_ppm, offset=1)
    wanted = 1 + 2 * np.sin(2.5 * (time - 11) * (1 - drift_ppm * 1e-6))
    output = response.apply(np.sin(2.5 * time))
    np.testing.assert_allclose(output[100:-100], wanted[100:-100], atol=1e-4)


def test_a_microphone_that_clips_gets_no_blast_of_the_echo_it_missed(rng):
    x = rng.normal(size=6000) * np.where(abs(np.arange(6000) - 3000) < 200, 10, 1)
    noise = 0.01 * rng.normal(size=len(x))
    d = np.clip(lfilter([0, 1, -0.5], 1, x) + noise, -5, 5)
    assert np.abs(clean(x, d).cleaned).max() < 0.1


def test_a_disturbance_larger_than_the_desired_signal_is_not_taken_for_clipping(rng):
    slow = 10 * np.sin(np.arange(3000) / 300)
    x, wanted = slow + rng.normal(size=3000), -slow + 0.01 * rng.normal(size=3000)
    assert np.std(clean(x, wanted + x, Settings(taps=1)).cleaned - wanted) < 0.05
