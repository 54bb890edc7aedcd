"""`identify` in the user's terms: step and frequency responses, dynamics, charts and plots."""

from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from tests.commands.support import (
    TAPS,
    Found,
    numbers,
    save_audio,
    save_table,
    through,
    warnings_of,
)

pytestmark = pytest.mark.usefixtures("reused_fits")


def frequency_table(gmcc, *arguments):
    text = gmcc("identify", *arguments, "--response", "frequency").stdout
    assert text.startswith("frequency,gain_db,phase_deg,coherence\n")
    places, gain, phase, coherence = numbers(text).T
    return places, 10 ** (gain / 20) * np.exp(1j * np.radians(phase)), coherence


@pytest.fixture
def oven(gmcc, rng):
    """Logged each minute: a gain of 2, a dead time of 4 minutes and a time constant of 10."""
    power, pole = np.repeat(rng.choice([0.0, 1.0], 600), 5), np.exp(-1 / 10)
    heat = through(signal.lfilter([2 * (1 - pole)], [1, -pole], power), [1], 5)
    heat += 20 + 0.003 * rng.normal(size=len(heat))
    return save_table(time_s=60 * np.arange(len(heat)), power=power, heat=heat)


def test_the_step_table_sums_the_taps(gmcc, x, noise):
    path = save_table(x=x, d=through(x, delay=4) + noise)
    text = gmcc("identify", path, "--response", "step").stdout
    assert text.startswith("lag,step\n4,")
    np.testing.assert_allclose(numbers(text)[:3], [[4, 1], [5, 1.5], [6, 1.3]], atol=0.002)
    gmcc("identify", path, "--response", "step", "-o", "step.csv")
    assert Path("step.csv").read_text() == text


def test_the_frequency_table_is_in_hertz_with_the_delay_in_the_phase(gmcc, x, noise):
    files = save_audio("x.wav", x), save_audio("d.wav", through(x, delay=700) + noise)
    hertz, values, coherence = frequency_table(gmcc, *files)
    assert (hertz[0], hertz[-1]) == (0, 8000)
    true = signal.freqz(np.pad(TAPS, (700, 0)), worN=hertz, fs=16000)[1]
    np.testing.assert_allclose(values, true, atol=0.005)
    assert np.unwrap(np.angle(values))[-1] == pytest.approx(-700 * np.pi, abs=0.1)
    assert coherence.min() > 0.995


def test_complex_signals_have_negative_frequencies_too(gmcc, x, noise):
    x = x + 1j * x[::-1]
    places, values, _ = frequency_table(gmcc, save_table(x=x, d=through(x, [1, 0.5j]) + noise))
    assert (places[0], np.diff(places).min() > 0) == (-0.5, True)
    np.testing.assert_allclose(values, 1 + 0.5j * np.exp(-2j * np.pi * places), atol=0.005)


@pytest.mark.parametrize("colour", [0, 0.8])
@pytest.mark.parametrize("spoiler", ["nothing", "clicks", "gaps"])
def test_the_coherence_is_that_of_the_recording_without_its_outliers(gmcc, rng, colour, spoiler):
    x = rng.normal(size=30_000)
    d = through(x, [1, -0.8], 3) + signal.lfilter([0.5], [1, -colour], rng.normal(size=len(x)))
    places, true = signal.coherence(x, d, nperseg=128, detrend=False)
    if spoiler == "clicks":
        d += 100 * rng.normal(size=len(x)) * (rng.random(len(x)) < 0.05)
    if spoiler == "gaps":
        d[np.arange(len(d)) % 3000 > 2000] = np.nan
    own, _, coherence = frequency_table(gmcc, save_table(x=x, d=d))
    assert true.min() < 0.2 < 0.9 < true.max()
    assert np.abs(np.interp(places, own, coherence) - true).mean() < 0.025


def test_several_signals_are_named_first(gmcc, x, d):
    path = save_table(a=x, b=x[::-1], d=d + 2 * x[::-1])
    for view, columns in ("step", "lag,step"), ("frequency", "frequency,gain_db,phase_deg,coh"):
        lines = gmcc("identify", path, "-x", "a,b", "-d", "d", "--response", view).stdout.split()
        assert lines[0].startswith(f"desired,input,{columns}")
        assert (lines[1][:4], lines[-1][:4]) == ("d,a,", "d,b,")
    assert float(lines[-1].split(",")[3]) == pytest.approx(6.02, abs=0.02)


def test_audio_says_that_it_holds_no_other_response(gmcc, pair):
    result = gmcc("identify", pair, "--rate", 100, "--response", "step", "-o", "m.wav")
    assert "needs a .csv" in warnings_of(result)


def test_a_slow_system_is_given_in_its_own_terms(gmcc, oven):
    result = gmcc("identify", oven, "--json", "--plot", "plot.svg")
    found = Found(result)
    for key, true in ("steady_gain", 2), ("dead_time", 4), ("time_constant", 10):
        assert found.output[key] == [pytest.approx(true, rel=0.02)]
    assert "settled" not in found.warnings
    report = " ".join(result.stderr.split())
    assert report.index("Steady gain 2") < report.index("Step response") < report.index("Kernel")
    assert "Dead time 240 s Time constant" in report
    for words in "Step response", "cycles a day", "Coherence", "measured", "Time (days)":
        assert words in Path("plot.svg").read_text()


def test_taps_that_cut_a_response_short_give_no_more_than_a_guess(gmcc, oven):
    result = gmcc("identify", oven, "--json", "--taps", 20, "--delay", 5)
    assert "has not settled after 24 min: the taps end there" in Found(result).warnings
    assert "Give more --taps" in result.stderr
    assert "standard error" not in result.stderr


@pytest.mark.parametrize(("rows", "has_settled"), [(200, False), (900, True)])
def test_a_step_test_that_stops_early_is_extrapolated_and_says_so(gmcc, rng, rows, has_settled):
    after = np.maximum(np.arange(rows) - 50, 0)
    d = 20 + 30 * (1 - np.exp(-after / 100)) + 0.03 * rng.normal(size=rows)
    path = save_table(x=10.0 * (np.arange(rows) >= 45), d=d)
    found = Found(gmcc("identify", path, "--json", "--plot", "plot.svg"))
    assert found.output["steady_gain"] == [pytest.approx(3, rel=0.03)]
    assert ("has not settled after 15" in found.warnings) != has_settled
    assert ("beyond the record" in Path("plot.svg").read_text()) != has_settled


def test_a_poor_fit_is_put_down_to_a_trend_only_if_one_is_left(gmcc, x, noise, rng):
    for rest, is_trend in (np.arange(len(x)) / 100, True), (rng.normal(size=len(x)), False):
        report = gmcc("identify", save_table(x=x, d=through(x) + noise + rest)).stderr
        assert ("a trend" in report) == is_trend


def test_a_resonance_keeps_its_height_in_the_chart_and_a_room_is_smoothed(gmcc, rng):
    x, lags = rng.normal(size=20_000), np.arange(2000)
    ringing = 0.01 * np.exp(-lags / 200) * np.sin(0.5 * lags)  # Its peak gain is 1.
    room = rng.normal(size=2000) * np.exp(-lags / 300)
    rung, heard = (
        gmcc("identify", save_table(x=x, d=through(x, h) + 1e-3 * x[::-1])).stderr
        for h in (ringing, room)
    )
    assert abs(float(rung.partition("Gain (dB)\n")[2].split()[0])) < 0.3
    assert "Gain (dB), smoothed" in heard


def test_unrelated_signals_have_no_dynamics(identify, x):
    output = identify(x, x[::-1]).output
    assert output["steady_gain"] == output["dead_time"] == output["time_constant"] == [None]


def test_the_plot_greys_what_the_input_left_out(gmcc, x, noise):
    narrow = signal.sosfilt(signal.butter(12, 0.3, output="sos"), x)
    for played, is_greyed in (x, False), (narrow, True):
        gmcc("identify", save_table(x=played, d=through(played) + noise), "--plot", "plot.svg")
        assert ("no input" in Path("plot.svg").read_text()) == is_greyed


@pytest.mark.parametrize("view", ["impulse", "step", "frequency"])
@pytest.mark.parametrize("rows", [3, 40])
@pytest.mark.parametrize("options", ["", "--algorithm nlms --taps 12", "--taps 9 --delay -2"])
def test_tiny_records_are_reported_and_drawn(gmcc, x, d, rows, view, options):
    plot = ["--plot", "plot.svg"] * (view == "frequency")
    path = save_table(x=x[:rows], d=d[:rows])
    result = gmcc("identify", path, "--response", view, *options.split(), *plot)
    assert np.isfinite(numbers(result.stdout)).all()
    assert max(len(line) for line in result.stderr.splitlines() if "Warning" not in line) <= 80


@pytest.mark.parametrize(
    ("period", "words"), [(10, "0.1 of the sample rate"), (900, "at low frequencies")]
)
def test_a_narrow_input_is_described_in_a_sentence_that_makes_sense(identify, noise, period, words):
    x = np.sin(2 * np.pi * np.arange(len(noise)) / period)
    assert words in identify(x, through(x) + noise, "--taps", 4).warnings


def test_input_after_the_end_of_the_desired_signal_leaves_a_response_settled(gmcc, save, rng):
    x = rng.normal(size=100_000)
    files = save("x.npy", x), save("d.npy", np.convolve(x[:900], [1, 0.5, 0.7])[:900])
    assert "settle" not in gmcc("identify", *files, "--delay", 0, "--taps", 3).stderr
