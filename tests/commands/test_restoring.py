"""`filter` on one signal: --invert, --predict and --despike."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.signal import lfilter

from tests.commands.support import numbers, save_audio, save_table, warnings_of
from tests.scenes import db

TIME = np.arange(1200)
GAS = 20 + 10 * np.sin(TIME / 15) * np.sin(TIME / 90)
TAPS = 0.1 * 0.9 ** np.arange(150)


def save_model(*weights, **keys):
    output = {"desired": "probe", "weights": [list(taps) for taps in weights], **keys}
    Path("model.json").write_text(json.dumps({"format": 1, "outputs": [output]}))
    return "model.json"


@pytest.fixture
def probe(gmcc, rng):
    reading = 20 + lfilter(TAPS, 1, GAS - 20) + 0.01 * rng.normal(size=len(TIME))
    reading[50::100] += 9
    return save_table(time_s=TIME, other=np.cos(TIME), probe=reading)


def test_the_models_column_is_inverted(feed, probe):
    result = feed(probe, "--model", save_model(TAPS), "--invert", "--plot", "plot.svg")
    assert result.stdout.startswith("time_s,input\n")
    assert np.abs(numbers(result.stdout)[:, 1] - GAS).max() < 0.3
    assert "probe: recovered the input from 0 to 0.0" in result.stderr
    assert "Ignored 12 outliers" in result.stderr and not warnings_of(result)


def test_an_inversions_error_is_the_noise_and_drift_gets_a_warning(gmcc, probe):
    model = save_model(TAPS, drift_ppm=20)
    result = gmcc("filter", probe, "--model", model, "--invert", "--emit", "error")
    assert np.median(np.abs(numbers(result.stdout)[:, 1])) == pytest.approx(0.00674, rel=0.15)
    assert "drift of +20.0 ppm is not undone" in warnings_of(result)


def test_every_signal_is_predicted(feed, rng):
    tones = np.sin([0.3 * TIME, 1.1 * TIME])
    a, b = tones + 0.3 * rng.normal(size=tones.shape)
    result = feed(save_table(a=a, b=b), "--predict", 2, "--emit", "output")
    assert result.stdout.startswith("a_output,b_output\n")
    assert db(tones[:, 600:], (numbers(result.stdout).T - tones)[:, 600:]) > 17
    assert "with --predict 2" in result.stderr and not warnings_of(result)


def test_a_signal_that_cannot_be_predicted_gets_a_warning(gmcc, rng):
    result = gmcc("filter", save_table(v=rng.normal(size=1200)), "--predict", 1)
    assert "Nothing in the signal is predictable" in warnings_of(result)


def test_more_passes_start_a_named_predictor_converged(gmcc):
    table, options = (
        save_table(v=np.sin(TIME)),
        ["--predict", 1, "--algorithm", "lms", "--eta", 1e-3],
    )
    once, twice = (numbers(gmcc("filter", table, *options, "--passes", n).stdout) for n in (1, 2))
    assert db(once[50:200], twice[50:200]) > 20


@pytest.mark.parametrize(("channels", "options"), [(1, []), (2, ["-d", "1,2"]), (3, [])])
def test_every_channel_is_despiked(feed, rng, channels, options):
    wanted = lfilter([0.01], [1, -0.9], rng.normal(size=(1200, channels)), axis=0)
    clicks = 0.8 * (rng.random(wanted.shape) < 0.01)
    result = feed(save_audio("in.wav", wanted + clicks), "--despike", "-o", "out.wav", *options)
    assert np.abs(soundfile.read("out.wav", always_2d=True)[0] - wanted).max() < 0.04
    assert not warnings_of(result)


def test_two_signals_stay_a_pair_and_the_warning_says_how_to_despike_both(gmcc, pair):
    result = gmcc("filter", pair, "--despike")
    assert numbers(result.stdout).ndim == 1 and "-d 1,2" in warnings_of(result)


def test_the_error_for_a_lone_signal_names_each_choice(gmcc):
    text = gmcc("filter", save_table(v=np.sin(TIME)), status=1).stderr
    assert all(flag in text for flag in ("--despike", "--hum", "--predict", "--invert"))


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ("--invert", "needs --model"),
        ("--invert --model model.json -x other", "desired signal alone"),
        ("--invert --model model.json --keep-level", "--keep-level"),
        ("--invert --model model.json --hum 50", "--hum"),
        ("--invert --model model.json --before 0", "--before"),
        ("--invert --model model.json --save-state state.json", "--save-state"),
        ("--predict 0", "from 1"),
        ("--predict 1 -x other", "desired signal alone"),
        ("--predict 1 --delay 0", "--delay"),
        ("--predict 1 --degree 3", "--degree"),
        ("--predict 1 --algorithm batch", "--algorithm batch"),
        ("--predict 1 --model model.json", "--model"),
        ("--predict 1 --look-ahead 500", "--look-ahead"),
        ("--despike -d other,probe --taps 4", "--taps"),
    ],
)
def test_options_that_do_not_combine_are_refused(gmcc, probe, options, advice):
    save_model(TAPS)
    assert advice in gmcc("filter", probe, *options.split(), status=2).stderr


def test_a_model_that_does_not_fit_is_refused(gmcc, probe):
    options = "--model", "model.json", "--invert"
    save_model(TAPS, TAPS)
    assert "model.json: A model of 2 inputs" in gmcc("filter", probe, *options, status=2).stderr
    save_model(TAPS, desired="sensor")
    assert "Choose with -d" in gmcc("filter", probe, *options, status=1).stderr


def test_rows_that_never_change_have_no_figure(gmcc, pair):
    gmcc("filter", pair, "--save-state", "state.json")
    steady = save_table("steady.csv", x=np.ones(500), d=np.full(500, 1.3))
    assert "never changes" in gmcc("filter", steady, "--resume", "state.json").stderr
