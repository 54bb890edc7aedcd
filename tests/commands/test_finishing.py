"""--keep-level, --hum and --despike, the summary's figure, and two stereo files."""

import re

import numpy as np
import pytest
import soundfile
from scipy.signal import lfilter

from gmcc_cli.cleaning.finishing.finisher import Finisher
from gmcc_cli.cleaning.finishing.hum import hum_in
from gmcc_cli.cleaning.finishing.request import Finishing
from gmcc_cli.cleaning.finishing.spikes import spikes_in
from tests.commands.support import numbers, save_audio, save_table, through, warnings_of
from tests.scenes import db

pytestmark = pytest.mark.usefixtures("reused_fits")

RATE = 500
TIME = np.arange(8000) / RATE


@pytest.fixture
def beats(rng):
    """Sharp, smooth peaks on a slow baseline."""
    peaks = np.exp(-(((TIME % 0.77 - 0.3) / 0.012) ** 2))
    return peaks + 3 + 0.4 * np.cos(TIME) + 0.004 * rng.normal(size=len(TIME))


def mains(hertz=59.9):
    phase = 2 * np.pi * hertz * TIME + np.sin(TIME / 3)
    return (0.2 + TIME / 200) * np.cos(phase) + 0.04 * np.sin(2 * phase) + 0.05 * np.cos(3 * phase)


def test_hum_goes_from_a_lone_signal(feed, beats):
    result = feed(save_table(time=TIME, ecg=beats + mains()), "--hum", 60)
    assert db(mains(), numbers(result.stdout)[:, 1] - beats) > 35
    assert re.search(r"with --hum 60\. At (59.9|60) Hz", result.stderr)
    assert not warnings_of(result)


def test_hum_goes_from_what_the_filter_leaves(gmcc, rng, beats):
    x = rng.normal(size=len(TIME))
    table = save_table(x=x, d=beats + mains() + through(x))
    left = numbers(gmcc("filter", table, "-x", "x", "--hum", 60, "--rate", RATE).stdout) - beats
    assert left.std() < 0.02


@pytest.mark.parametrize("spoil", ["clicks", "gaps", "trend", "tiny", "complex"])
def test_hum_is_found_through(rng, beats, spoil):
    wanted, hum = beats.copy(), mains()
    if spoil == "clicks":
        wanted += 5 * rng.normal(size=len(TIME)) * (rng.random(len(TIME)) < 0.02)
    elif spoil == "gaps":
        wanted[::97] = wanted[3000:3400] = np.nan
    elif spoil == "trend":
        wanted += 1e4 + 300 * np.sin(TIME)
    elif spoil == "tiny":
        wanted, hum = 1e-30 * wanted, 1e-30 * hum
    else:
        wanted, hum = wanted + 1j * wanted[::-1], hum + 1j * hum[::-1]
    known = ~np.isnan(wanted)
    assert db(hum[known], (hum_in(wanted + hum, 60 / RATE) - hum)[known]) > 35


def test_the_wrong_mains_frequency_changes_nothing_and_says_so(feed, beats):
    result = feed(save_table(time=TIME, ecg=beats + mains()), "--hum", 50)
    np.testing.assert_array_equal(numbers(result.stdout)[:, 1], beats + mains())
    assert "No hum was found near 50 Hz" in warnings_of(result)


def test_a_harmonic_that_both_mains_share_is_not_taken_for_the_hum(beats):
    hum = 0.1 * (np.sin(2 * np.pi * 0.03 * np.arange(8000)[:, None] * [1, 5])).sum(1)
    assert not hum_in(beats + hum, 0.025).any()
    assert db(hum, hum_in(beats + hum, 0.03) - hum) > 30


@pytest.mark.parametrize("rows", [1, 5, 40, 160, 200])
@pytest.mark.parametrize("value", [0.0, 2.0, np.nan])
def test_short_or_flat_signals_have_no_hum_and_no_spikes(rows, value):
    signal = np.full(rows, value)
    assert not hum_in(signal, 0.12).any() and not spikes_in(signal).any()


@pytest.mark.parametrize(
    ("options", "status", "advice"),
    [
        ([], 1, "--hum"),
        (["--hum", 50], 2, "--rate"),
        (["--hum", 50, "--rate", 100], 2, "half the sample rate"),
        (["--hum", 50, "--rate", 500, "--taps", 4], 2, "--taps"),
        (["--hum", 50, "--rate", 500, "--emit", "input"], 2, "--emit output"),
        (["--hum", 50, "--save-state", "state.json"], 2, "--save-state"),
    ],
)
def test_a_lone_signal_that_cannot_be_cleaned_gets_advice(
    gmcc, noise_table, options, status, advice
):
    assert advice in gmcc("filter", noise_table, *options, status=status).stderr


@pytest.fixture
def noise_table(gmcc, rng):
    return save_table(ecg=rng.normal(size=300))


def test_a_standing_level_is_kept(feed, rng):
    x, noise = rng.normal(size=(2, 3000)) * [[1], [0.01]]
    left = numbers(feed(save_table(x=x + 7, d=500 + through(x) + noise), "--keep-level").stdout)
    assert left.mean() == pytest.approx(500, abs=0.25)
    assert left.std() < 0.03


def test_a_filter_that_starts_late_keeps_the_level_too(rng):
    d = 500 + rng.normal(size=2000)
    output = np.where(np.arange(2000) < 700, 0, d)
    (kept, *_) = finished(Finishing(keep_level=True), output, d, [300, 800])
    np.testing.assert_array_equal(kept[:700], 0)
    np.testing.assert_allclose((d - kept)[700:], 500, atol=0.25)


def test_spikes_are_mentioned_and_then_replaced(feed, rng):
    x, wanted = rng.normal(size=4000), 0.01 * rng.normal(size=4000)
    spikes = np.where(rng.random(4000) < 0.02, rng.choice([-9, 9], 4000), 0)
    table = save_table(x=x, d=wanted + spikes + through(x))
    assert "--despike" in feed(table).stderr
    result = feed(table, "--despike")
    assert (numbers(result.stdout) - wanted)[1000:].std() < 0.1
    assert int(re.search(r"Replaced (\d+)", result.stderr)[1]) >= np.count_nonzero(spikes)


@pytest.mark.parametrize("burst", [[8], [4, 0, -3], [5, 7, 6, 1], [-6] * 4], ids=str)
def test_bursts_are_replaced_and_their_surroundings_are_not(rng, burst):
    wanted = lfilter([0.02], [1, -1.7, 0.72], rng.normal(size=3000))
    spikes = np.zeros(3000)
    spikes[1500 : 1500 + len(burst)] = burst
    found = spikes_in(wanted + spikes)
    assert np.abs(found - spikes).max() < 0.2 and np.count_nonzero(found) < len(burst) + 4


def test_a_spike_on_a_heartbeat_does_not_take_the_beat_with_it(rng, beats):
    tops = np.searchsorted(TIME, 0.3 + 0.77 * np.arange(20))
    spikes = np.zeros(len(TIME))
    spikes[tops + np.arange(-10, 10)] = rng.choice([-3, -0.5, 0.5, 3], 20)
    assert np.abs(spikes_in(beats + spikes) - spikes).max() < 0.2  # A beat is 1 high.


def test_heartbeats_and_steps_are_not_spikes(rng, beats):
    steps = TIME // 2 % 2 + 0.01 * rng.normal(size=len(TIME))
    assert max(np.abs(spikes_in(signal)).max() for signal in (beats, steps)) < 0.06


def finished(asked, output, d, cuts):
    finisher = Finisher(asked, 1, RATE, is_whole=False, is_audio=False)
    pieces = zip(np.split(output, cuts), np.split(d[:, None], cuts), strict=True)
    ready = [finisher.process([y, rows[:, :0], rows]) for y, rows in pieces] + [finisher.finish()]
    return [np.concatenate(arrays) for arrays in zip(*ready, strict=True)]


def test_how_a_stream_is_cut_changes_nothing(rng, beats):
    output, d = 3 + rng.normal(size=4000), (beats + mains())[:4000]
    d = d + output + 9 * (rng.random(4000) < 0.01)
    cuts = [], np.sort(rng.integers(0, 4000, 60))
    whole, cut = (finished(Finishing(True, 60, True), output, d, at) for at in cuts)
    np.testing.assert_array_equal(cut[0], whole[0])
    np.testing.assert_array_equal(cut[2][:, 0], d)


def test_the_summary_gives_the_fall_of_a_faint_hum(gmcc, rng):
    tone, wanted = np.sin(2 * np.pi * 50 * TIME), 5 * np.sin(3 * TIME)
    d = wanted + 0.05 * tone + 0.01 * rng.normal(size=len(TIME))
    text = gmcc("filter", save_table(time=TIME, x=tone, d=d), "--taps", 2, "--delay", 0).stderr
    # The tone over the noise in a Hann bin of 1,024 rows: 0.05^2 / 4 * 1024 / 1.5 / 0.01^2.
    assert float(re.search(r"At 50 Hz .* by (\S+) dB", text)[1]) == pytest.approx(36.3, abs=2)
    assert "Warning" not in text and "--despike" not in text


@pytest.mark.parametrize("crosstalk", [0, 0.3])
def test_stereo_uses_the_other_channel_only_where_it_helps(gmcc, rng, crosstalk):
    x, noise = rng.normal(size=(2, 5000, 2)) * [[[0.1]], [[1e-4]]]
    d = np.column_stack([through(x[:, k]) + crosstalk * np.roll(x[:, 1 - k], 4) for k in (0, 1)])
    files = save_audio("x.wav", x), save_audio("d.wav", d + noise)
    summary = gmcc("filter", *files, "-o", "out.wav").stderr
    assert db(d[9:], (soundfile.read("out.wav")[0] - noise)[9:]) > 65
    assert ("both input channels" in summary) == bool(crosstalk)
    taps = gmcc("identify", *files, "-q")
    assert ("-x 1,2" in warnings_of(taps)) == bool(crosstalk)
    assert len({tuple(row.split(",")[:2]) for row in taps.stdout.splitlines()[1:]}) == 2
