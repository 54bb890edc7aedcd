"""The model that an engineer takes away: transfer functions, modes, rooms and second runs."""

import json
from pathlib import Path

import control
import numpy as np
import pytest
import soundfile
from scipy import signal

from gmcc_cli import Response, Settings, identify
from gmcc_cli.fit.estimate import estimate
from gmcc_cli.fit.modal import fit_modes
from gmcc_cli.lti.dynamics import reverberation_time
from tests.commands.support import Found, numbers, save_audio, save_table, through, warnings_of

pytestmark = pytest.mark.usefixtures("reused_fits")


def lag(x, time_constant, dead_time=0):
    pole = np.exp(-1 / time_constant)
    return signal.lfilter(np.pad([1 - pole], (dead_time + 1, 0)), [1, -pole], x)


def report(result):
    return " ".join(result.stderr.split())


def as_control(model):
    """The recipe in the manual."""
    form = model["outputs"][0]["transfer_function"][0]
    b, a = np.pad(form["b"], (form["delay"], 0)), form["a"]
    size = max(len(b), len(a))
    padded = np.pad(b, (0, size - len(b))), np.pad(a, (0, size - len(a)))
    return control.tf(*padded, 1 / model["sample_rate"])


@pytest.fixture
def steps(rng):
    return np.pad(np.repeat(rng.choice([-1.0, 1.0], 80), 10), (20, 0))


@pytest.fixture
def logged(gmcc, steps, rng):
    def run(y, *options):
        d = y + 1e-3 * np.diff(y).std() * rng.normal(size=len(y))
        path = save_table(time=np.arange(len(y)) / 50, x=steps, d=d)
        return gmcc("identify", path, "--json", *options)

    return run


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # damp takes the log of the delay's poles
def test_a_resonance_agrees_with_python_control(logged, steps):
    true = control.c2d(control.tf([-8.2 * 144], [1, 2 * 0.15 * 12, 144]), 1 / 50)
    result = logged(signal.lfilter([0, 0, 0, *true.num[0][0]], true.den[0][0], steps))
    found = Found(result)
    (mode,), plant = found.output["modes"], as_control(found.model)
    assert mode == pytest.approx({"frequency": 12 / (2 * np.pi), "damping": 0.15}, rel=0.002)
    frequencies, dampings, poles = control.damp(plant, doprint=False)
    ringing = np.argmax(poles.imag)
    assert 2 * np.pi * mode["frequency"] == pytest.approx(frequencies[ringing])
    assert mode["damping"] == pytest.approx(dampings[ringing])
    assert plant.dcgain() == pytest.approx(-8.2, rel=0.002)
    for words in "Natural frequency 1.91 Hz", "Damping ratio 0.15", "Steady gain -8.2":
        assert words in report(result)


def test_two_lags_are_both_reported_and_run_in_scipy(logged, steps):
    result = logged(3 * lag(lag(steps, 40, 4), 8))
    output = Found(result).output
    (form,), weights = output["transfer_function"], output["weights"][0]
    assert (len(form["a"]), form["delay"], output["modes"]) == (3, output["delay"], [])
    impulse = signal.lfilter(form["b"], form["a"], np.eye(1, len(weights))[0])
    np.testing.assert_allclose(impulse, weights, atol=1e-9)
    assert "Time constants 800 ms, 160 ms" in report(result)
    assert output["reverberation_time"] == [None]


def test_an_integrator_is_given_by_its_slope(logged, steps):
    result = logged(np.cumsum(0.01 * lag(steps, 6)))
    assert "Integrator slope 0.5 per second" in report(result)
    assert Found(result).output["steady_gain"] == [None]


@pytest.mark.parametrize("poles", [0, 1, 3])
def test_poles_sets_the_order(logged, steps, poles):
    (form,) = Found(logged(lag(lag(steps, 2), 1), "--poles", poles)).output["transfer_function"]
    assert len(form["a"]) == poles + 1


@pytest.mark.parametrize("is_blow", [True, False])
def test_every_mode_of_a_structure_is_found_through_clicks(rng, is_blow):
    frequencies = np.array([0.02, 0.05, 0.054, 0.11, 0.17, 0.23, 0.3]) * rng.uniform(0.97, 1.03)
    dampings, lags = rng.uniform(0.008, 0.015, 7), np.arange(4000)[:, None]
    h = np.exp(2 * np.pi * frequencies * lags * (-dampings + 1j * np.sqrt(1 - dampings**2))).imag
    h = h @ rng.uniform(0.5, 1, 7)
    x = np.eye(1, 3000, 30)[0] if is_blow else rng.normal(size=9000)
    y = through(x, h)[0 if is_blow else 3000 :]  # The shaker is already running.
    clicks = 3 * (rng.random(len(y)) < 0.005)
    found = identify(x[-len(y) :], y + y.std() * (0.02 + clicks) * rng.normal(size=len(y)))
    assert [mode.frequency for mode in found.modes] == pytest.approx(frequencies, rel=0.002)
    assert [mode.damping for mode in found.modes] == pytest.approx(dampings, rel=0.1)
    assert np.std(found.output - y) < 0.02 * y.std()
    assert found.reverberation_times == [None]


@pytest.mark.parametrize(("kept_db", "direct"), [(60, 0), (30, 3), (45, 100)])
def test_reverberation_time_survives_a_cut_tail_and_a_loud_direct_sound(rng, kept_db, direct):
    lags = np.arange(8000 * kept_db // 60)
    taps = rng.normal(size=len(lags)) * 10 ** (-3 * lags / 8000)
    taps[0] += direct * np.linalg.norm(taps)
    assert reverberation_time(taps) == pytest.approx(8000, rel=0.06)
    assert reverberation_time(np.exp(-lags / 500) * np.sin(0.3 * lags)) is None


def test_a_room_has_a_reverberation_time_and_no_poles(gmcc, rng):
    x, lags = 0.1 * rng.normal(size=16000), np.arange(1600)
    room = 0.05 * rng.normal(size=1600) * 10 ** (-3 * lags / 1600)
    d = through(x, room, 30) + 1e-4 * rng.normal(size=len(x))
    result = gmcc("identify", save_audio("x.wav", x), save_audio("d.wav", d), "--json")
    output = Found(result).output
    assert output["reverberation_time"] == [pytest.approx(0.1, rel=0.1)]
    assert (output["transfer_function"], output["modes"]) == ([None], [])
    assert "Reverberation time" in result.stderr


def test_the_inverse_undoes_the_response(gmcc, x, noise):
    path = save_table(x=x, d=through(x, [0.4, 1, 0.2], 5) + noise)
    result = gmcc("identify", path, "--response", "inverse")
    lags, taps = numbers(result.stdout).T
    series = np.convolve(taps, [0.4, 1, 0.2])
    np.testing.assert_allclose(series, np.eye(1, len(series), int(-lags[0] - 5))[0], atol=0.02)
    assert "Inverse latency" in result.stderr
    gmcc("identify", path, "--rate", 8000, "--response", "inverse", "-o", "eq.wav")
    np.testing.assert_allclose(soundfile.read("eq.wav")[0], taps, atol=1e-6)


@pytest.fixture
def oven(gmcc, rng):
    """Saves a model of an oven, and gives a maker of second runs that begin warm."""
    model = {"weights": [lag(np.eye(1, 600)[0], 50, 5).tolist()], "offset": 21, "steady_gain": [1]}
    Path("oven.json").write_text(json.dumps({"format": 1, "outputs": [model]}))

    def run(gain):
        x = np.repeat([100.0, 100, 10, 60, 0, 80, 30, 90, 20], 80)
        d = 21 + gain * lag(x, 50, 5) + 0.05 * rng.normal(size=len(x))
        d[300::70] += 40
        return save_table(x=x[160:], d=d[160:])

    return run


def test_a_saved_model_is_scored_from_the_state_that_the_run_began_in(gmcc, oven):
    result = gmcc("identify", oven(1), "--model", "oven.json", "--json", "--plot", "p.svg")
    output = Found(result).output
    assert output["inlier_fit_percent"] > 99.5
    assert output["outlier_share"] == pytest.approx(6 / 560)
    assert (output["residual_explained"], output["steady_gain"], output["offset"]) == (0, [1], 21)
    assert "uncorrelated" in result.stderr
    assert "predicted" in Path("p.svg").read_text()


def test_a_system_that_has_changed_leaves_a_correlated_residual(gmcc, oven):
    result = gmcc("identify", oven(1.1), "--model", "oven.json", "--json")
    assert Found(result).output["inlier_fit_percent"] < 85
    assert Found(result).output["residual_explained"] > 0.8
    assert "Residual correlated" in report(result)


def test_filter_warns_of_a_warm_start_unless_before_gives_it(gmcc, oven):
    call = "filter", oven(1), "--model", "oven.json"
    assert "--before" in warnings_of(gmcc(*call))
    assert "steady state" not in warnings_of(gmcc(*call, "--before", 96))


def test_the_library_scores_a_complex_model_with_a_delay(rng):
    x = rng.normal(size=(600, 2)) @ [1, 1j]
    model = Response(np.array([1, 0.5j]), delay=2, offset=1j)
    d = model.apply(x)[100:] + 0.01 * rng.normal(size=500)
    assert identify(x[100:], d, model=model).fit.percent > 99
    assert identify(x[100:], d, Settings(before=9), model=model).fit.percent < 80


def test_a_log_that_begins_with_the_step_needs_only_before(gmcc, rng):
    d = 6 + 0.3 * lag(np.full(150, 60.0), 9, 2) + 0.05 * rng.normal(size=150)
    path = save_table(pwm=np.full(150, 80), speed=d)
    assert "--before" in gmcc("identify", path).stderr
    found = Found(gmcc("identify", path, "--before", 20, "--json"))
    assert (found.output["steady_gain"], found.warnings) == ([pytest.approx(0.3, rel=0.02)], "")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--poles -1", "at least 0"),
        ("--poles 2 --taps 9", "give only one"),
        ("--degree 0", "at least 1"),
        ("--degree 3 --algorithm nlms", "takes no --degree"),
        ("--degree 3 --response inverse", "leave out --degree"),
        ("--before warm", "not a number"),
        ("--before nan", "finite"),
        ("--before 1,2", "2 levels for 1 input"),
        ("--before 1+2j", "--iq"),
        ("--model oven.json --taps 4", "--model fixes the filter"),
    ],
)
def test_bad_values_and_combinations_are_refused(gmcc, oven, options, words):
    assert words in report(gmcc("identify", oven(1), *options.split(), status=2))


@pytest.mark.parametrize("options", ["", "--degree 2", "--algorithm batch"])
def test_filter_refuses_a_complex_level_for_a_real_input(gmcc, oven, options):
    assert "--iq" in report(gmcc("filter", oven(1), "--before", "1j", *options.split(), status=2))


def test_dither_is_not_outliers_and_unplayed_bands_have_no_coherence(gmcc, rng):
    x = signal.chirp(np.arange(2000), 0.01, 2000, 0.3) * signal.windows.tukey(2000, 0.1) / 4
    x = np.pad(x, 800)
    dither = rng.triangular(-1, 0, 1, len(x))
    path = save_table(x=x, d=np.round(through(x) * 2**15 + dither) / 2**15)
    result = gmcc("identify", path, "--response", "frequency")
    assert float(result.stderr.partition("Outliers")[2].partition("%")[0]) < 0.1
    places, *_, coherence = numbers(result.stdout).T
    assert coherence[places > 0.35].max() < 0.1 < 0.99 < coherence[abs(places - 0.15) < 0.1].min()


def test_a_response_on_both_sides_of_lag_0_is_not_called_swapped(identify, x, noise):
    assert "swapped" not in identify(x, through(x, [1, 0.2, 0.8, 0.6], -1) + noise).warnings


def test_the_modes_of_a_real_arm_and_wing(shared):
    arm, wing = (np.loadtxt(shared / "sensors" / name) for name in ("robot_arm.dat", "flutter.dat"))
    for (x, d), peaks in (arm.T, [0.058, 0.127]), (wing.T, [0.067, 0.083]):
        frequencies = [mode.frequency for mode in identify(x, d).modes]
        assert all(pytest.approx(peak, rel=0.04) in frequencies for peak in peaks)


def test_a_slow_log_is_not_fitted_with_modes(shared):
    log = np.loadtxt(shared / "sensors" / "two_heaters_steps.txt", delimiter=",", skiprows=1)[:479]
    assert fit_modes(estimate(log[:, 1:3], log[:, 4], Settings()), log[:, 4]) is None
