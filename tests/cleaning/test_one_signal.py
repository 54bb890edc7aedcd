"""Deconvolution, the line enhancer and despiking, through the library."""

import numpy as np
import pytest
import soundfile
from scipy import signal

from gmcc_cli import DataError, Response, SettingError, Settings, StreamFilter, clean, invert
from tests.scenes import db

ROWS = 2000
TIME = np.arange(ROWS)
PROBE = Response(0.05 * 0.95 ** np.arange(300), delay=1, offset=3.0)


def spiked(rng, values, share, size):
    return values + size * rng.choice([-1, 1], len(values)) * (rng.random(len(values)) < share)


def smooth(rng, rows=ROWS):
    return signal.lfilter(*signal.butter(3, 0.05), 10 * rng.normal(size=rows))


def streamed(stream, d, cuts, x=None):
    inputs = [None] * (len(cuts) + 1) if x is None else np.split(x, cuts)
    return np.concatenate([*map(stream.process, inputs, np.split(d, cuts)), stream.finish()])


def best_constant_floor(d, response, x):
    """The SNR of spectral division, with the floor that comes nearest the truth."""
    gain = np.fft.rfft(np.pad(response.weights[0], (response.delay, 0)), 2 * len(d))
    bins = np.fft.rfft(np.r_[d, d[::-1]] - response.offset) * gain.conj()
    tries = (np.fft.irfft(bins / (abs(gain) ** 2 + floor)) for floor in np.logspace(-8, 0, 17))
    return max(db(x[50:-50], (got[: len(x)] - x)[50:-50]) for got in tries)


@pytest.mark.parametrize("kind", ["smooth", "steps", "tone", "white"])
@pytest.mark.parametrize("noise", [0.003, 0.03])
def test_the_regularisation_is_about_as_good_as_the_best_constant_one(rng, kind, noise):
    x = {
        "smooth": smooth(rng),
        "steps": np.repeat(rng.normal(size=40), 50),
        "tone": np.sin(0.2 * TIME),
        "white": 5 * rng.normal(size=ROWS),
    }[kind]
    d = PROBE.apply(x) + noise * rng.normal(size=ROWS)
    got = invert(d, PROBE).input
    assert db(x[50:-50], (got - x)[50:-50]) > best_constant_floor(d, PROBE, x) - 1


def test_outliers_gaps_and_ends_do_not_ring(rng):
    x = 40 + smooth(rng, ROWS + 400)
    x, d = x[400:], PROBE.apply(x)[400:] + 0.01 * rng.normal(size=ROWS)
    d = spiked(rng, d, 0.02, 5)
    d[[300, 301, 900]] = np.nan
    found = invert(d, PROBE)
    np.testing.assert_array_equal(np.isnan(found.input), np.isnan(d))
    assert np.nanmax(abs(found.input - x)[:-3]) < 0.15 * x.std()
    assert 25 < found.spikes < 60 and found.band[0] == 0 and 0.04 < found.band[1] < 0.12


@pytest.mark.parametrize("delay", [0, 90, -7])
def test_a_complex_channel_with_no_causal_inverse_and_a_carrier(rng, delay):
    x = rng.choice([-1, 1], ROWS) + 1j * rng.choice([-1, 1], ROWS)
    channel = Response(np.array([0.4j, 1, -0.2]), delay, offset=0.1j, carrier=0.013)
    d = channel.apply(x) + 0.003 * rng.normal(size=ROWS)
    stream = StreamFilter(model=channel, invert=True)
    for got in invert(d, channel).input, streamed(stream, d, [5, 700]):
        assert abs(got - x)[30:-120].max() < 0.05


def test_drift_below_a_high_pass_response_is_not_amplified(rng):
    x, system = rng.normal(size=8000), signal.butter(4, 0.04, "high")
    d = signal.lfilter(*system, x) + 0.003 * np.cumsum(rng.normal(size=8000))
    found = invert(d, Response(signal.lfilter(*system, np.eye(1, 600)[0])))
    assert db(x, found.input - x) > 12 and found.band[0] > 0.003


def test_noise_alone_is_not_amplified(rng):
    found = invert(8 + 0.1 * rng.normal(size=ROWS), PROBE)
    assert found.band is None and "only the input's mean" in found.warnings[0]
    np.testing.assert_allclose(found.input, 5, atol=0.1)


@pytest.mark.parametrize("rows", [0, 1, 9, 40])
@pytest.mark.parametrize("value", [0.0, 2.0, np.nan, None])
def test_short_or_flat_signals_keep_their_length(rng, rows, value):
    d = rng.normal(size=rows) if value is None else np.full(rows, value)
    for got in invert(d, PROBE).input, clean(None, d, predict=3, despike=True).cleaned:
        np.testing.assert_array_equal(np.isfinite(got), np.isfinite(d))


@pytest.mark.parametrize(
    ("tone", "least"),
    [(np.sin(0.9 * TIME), 14), (np.sin(0.2 * TIME + 2e-5 * TIME**2), 10), (np.exp(-2j * TIME), 16)],
    ids=["steady", "gliding", "complex"],
)
def test_tones_come_out_of_noise_and_outliers(rng, tone, least):
    d = spiked(rng, 100 + tone + 0.5 * rng.normal(size=ROWS), 0.03, 40)
    assert db(tone, clean(None, d, predict=1).output - 100 - tone) > least


def test_a_whistle_goes_from_coloured_noise(rng):
    wanted = signal.lfilter([1], [1, -1.6, 0.9], rng.normal(size=20_000))
    whistle = 10 * np.sin(0.8 * np.arange(20_000))
    assert db(wanted, clean(None, wanted + whistle, predict=200).cleaned - wanted) > 15


def test_a_whistle_goes_from_speech_with_pauses(shared):
    speech = soundfile.read(min(shared.glob("speech/cmu*.wav")))[0]
    speech = np.concatenate([speech, np.zeros(8000), speech[::-1]])
    whistle = 2 * speech.std() * np.sin(0.6 * np.arange(len(speech)))
    assert db(speech, clean(None, speech + whistle, predict=800).cleaned - speech) > 17


def test_white_noise_is_not_predicted(rng):
    d = rng.normal(size=ROWS)
    assert db(d, clean(None, d, Settings(taps=512), predict=1).cleaned) < 0.02


@pytest.mark.parametrize(("lag", "algorithm"), [(1, "auto"), (40, "auto"), (1, "gmcc")])
def test_a_prediction_does_not_depend_on_later_samples(rng, lag, algorithm):
    d = (np.sin(0.3 * TIME) + 0.1 * rng.normal(size=ROWS))[:1000]
    d[[400, 699]] += 20
    changed = d + 0.2 * (np.arange(1000) == 700)
    streams = (StreamFilter(Settings(algorithm=algorithm), predict=lag) for _ in range(2))
    before, after = map(streamed, streams, (d, changed), ([], [1, 300, 701]))
    assert np.flatnonzero(before != after)[0] == 700 + lag


def test_a_named_algorithm_is_the_textbooks_line_enhancer(rng):
    d, weights, expected = np.sin(0.4 * TIME[:600]) + rng.uniform(-1, 1, 600), np.zeros(8), []
    for n, past in enumerate(np.lib.stride_tricks.sliding_window_view(np.pad(d, (10, 0)), 8)[:600]):
        expected.append(weights @ past)
        weights += 0.01 * (d[n] - expected[-1]) * past
    got = clean(None, d, Settings(algorithm="lms", taps=8, eta=0.01), predict=3).output
    np.testing.assert_allclose(got, expected, atol=1e-9)


def test_clicks_go_from_speech_and_clean_speech_stays(rng, shared):
    speech = soundfile.read(min(shared.glob("speech/cmu*.wav")))[0][:32_000]
    for share, least in (0, 40), (0.002, 33):
        done = clean(None, spiked(rng, speech, share, 0.5), despike=True)
        assert db(speech, done.cleaned - speech + 1e-9) > least


def test_as_many_samples_are_replaced_as_were_spoiled(rng):
    wanted = rng.normal(size=ROWS)
    d = spiked(rng, wanted, 0.1, 100)
    assert clean(None, d, despike=True).spikes == pytest.approx(np.sum(d != wanted), abs=2)


@pytest.mark.parametrize("size", [30, 1e11])
@pytest.mark.parametrize("row", [0, 1, 5, 767, ROWS - 2, ROWS - 1])
def test_a_large_spike_goes_from_any_row(rng, row, size):
    wanted = smooth(rng) + 0.02 * rng.normal(size=ROWS)
    d = wanted + size * (row == TIME) + 5 * np.isin(TIME, [100, 900, 1900])
    assert abs(clean(None, d, despike=True).cleaned - wanted).max() < 1


def test_hum_spikes_and_level_follow_a_filter(rng):
    x, wanted = 7 + rng.normal(size=ROWS), 0.01 * rng.normal(size=ROWS)
    d = spiked(rng, 500 + 2 * (x - 7) + np.sin(2 * np.pi * 0.1 * TIME) + wanted, 0.01, 30)
    steps = {"hum": 50, "rate": 500, "despike": True, "keep_level": True}
    in_one_pass = d - streamed(StreamFilter(**steps), d, [3, 900], x)
    for left in clean(x, d, **steps).cleaned, in_one_pass:
        assert left.mean() == pytest.approx(500, abs=0.3) and left[500:].std() < 0.15


@pytest.mark.parametrize(
    ("x", "options", "error", "advice"),
    [
        (None, {}, DataError, "despike, hum or predict"),
        (None, {"predict": 0}, SettingError, "whole number from 1"),
        (None, {"predict": 1.5}, SettingError, "whole number from 1"),
        (None, {"hum": 50}, SettingError, "sample rate"),
        (None, {"hum": -1, "rate": 500}, SettingError, "above 0"),
        (TIME, {"predict": 1}, SettingError, "alone"),
    ],
)
def test_a_wrong_call_gets_advice(x, options, error, advice):
    with pytest.raises(error, match=advice):
        clean(x, np.sin(TIME), **options)
