"""The ways in which similar tools have failed their users."""

import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr

from tests.commands.support import (
    ROWS,
    TAPS,
    Found,
    numbers,
    rms,
    save_audio,
    save_table,
    through,
    warnings_of,
)


@pytest.mark.parametrize("scale", [8000, 1e-6])
def test_units_do_not_matter(identify, clean, x, d, noise, scale):
    x, d = (np.rint(v * scale).astype(int) if scale > 1 else v * scale for v in (x, d))
    assert identify(x, d).is_close_to(within=1e-3)
    assert identify(x, d, "--algorithm", "gmcc").is_close_to()
    assert clean(x, d).left(noise * scale) < 0.003 * scale


@pytest.mark.parametrize(
    ("scale", "cause"), [(8000, "rejects nearly every"), (1e-6, "barely move")]
)
def test_a_stall_is_explained_and_the_advice_works(identify, clean, x, d, scale, cause):
    x, d, options = x * scale, d * scale, ["--taps", 3, "--eta", 0.01, "--lambda", 0.1]
    for warnings in identify(x, d, *options).warnings, clean(x, d, *options).warnings:
        assert cause in warnings
        advice = re.search(r"try (--lambda \S+ --eta \S+),", warnings)[1].split()
        assert identify(x, d, "--taps", 3, *advice).is_close_to()


@pytest.mark.parametrize(("command", "output"), [("identify", "m.json"), ("filter", "out.csv")])
def test_divergence_names_the_sample_and_a_step_that_works(gmcc, pair, command, output):
    call = [command, pair, "--algorithm", "lmf", "--taps", 3, "-o", output, "--eta"]
    message = gmcc(*call, 1, status=1).stderr
    assert re.search(r"diverged at sample \d+", message)
    assert [path.name for path in Path().iterdir()] == [pair]
    assert "Warning" not in gmcc(*call, re.search(r"--eta (\S+)", message)[1]).stderr


def test_the_plain_pair_gives_its_taps_in_order_every_time(gmcc, x):
    path = save_table(x=x, d=through(x))
    printed = gmcc("identify", path).stdout
    np.testing.assert_allclose(numbers(printed), list(enumerate(TAPS)), atol=1e-9)
    assert gmcc("identify", path).stdout == printed


def test_the_first_rows_are_as_clean_as_the_last(clean, x, d, noise):
    np.testing.assert_allclose(clean(x, d).values, noise, atol=0.02)


@pytest.mark.parametrize("algorithm", ["auto", "gmcc", "normalized", "recursive", "block"])
def test_complex_taps_are_not_conjugated(identify, x, algorithm):
    x = x + 1j * x[::-1]
    found = identify(x, through(x, [1, 0.5j]), "--algorithm", algorithm)
    weights = found.weights + 1j * np.array(found.output["weights_imag"])
    np.testing.assert_allclose(weights, [[1, 0.5j]], atol=1e-3)


@pytest.mark.parametrize("algorithm", ["auto", "normalized", "nlms", "recursive", "block"])
def test_the_taps_survive_a_nearly_silent_input(clean, x, noise, algorithm):
    x[1500:3000] *= 1e-4
    cleaned = clean(x, through(x) + noise, "--algorithm", algorithm)
    assert rms((cleaned.values - noise)[3000:3100]) < 0.02


@pytest.mark.parametrize("options", ["", "--passes 1", "--algorithm rls", "--algorithm recursive"])
def test_a_long_silence_in_both_is_survived(gmcc, x, noise, options):
    x, noise = (np.insert(v, ROWS // 2, np.zeros(100_000)) for v in (x, noise))
    path = save_audio("gap.wav", np.column_stack([x, through(x) + noise]))
    gmcc("filter", path, *options.split(), "-o", "out.npy")
    assert rms((np.load("out.npy").ravel() - noise)[-ROWS // 2 :]) < 0.003
    if "--passes" not in options:
        assert Found(gmcc("identify", path, *options.split(), "--json")).is_close_to()


@pytest.mark.parametrize("options", ["", "--algorithm rls --taps 16"])
def test_long_hum_stays_cancelled(gmcc, feed, rng, options):
    x, noise = np.sin(0.02 * np.pi * np.arange(100_000)), 0.01 * rng.normal(size=100_000)
    path = save_audio("hum.wav", np.column_stack([x, through(x) + noise]))
    feed(path, *options.split(), "-o", "out.npy")
    assert np.abs(np.load("out.npy").ravel() - noise)[1000:].max() < 0.02


def test_long_hum_with_harmonics_needs_few_taps(gmcc, rng):
    x = np.sin(np.outer(0.039 * np.arange(50_000), [1, 3, 5])) @ [1, 0.3, 0.1]
    path = save_audio("hum.wav", np.column_stack([x, through(x) + 0.01 * rng.normal(size=len(x))]))
    found = Found(gmcc("identify", path, "--json"))
    assert found.delay == 0
    assert found.weights.size <= 8


def test_hum_only_measures_its_own_frequency(identify, noise):
    x = np.sin(0.2 * np.pi * np.arange(ROWS))
    assert "only known near its frequency, 0.1 " in identify(x, through(x) + noise).warnings


def test_a_late_desired_signal_is_found(identify, clean, x, noise):
    d = through(x, delay=500) + noise
    assert identify(x, d).is_close_to(delay=500)
    assert clean(x, d).left(noise) < 0.003


def test_an_early_desired_signal_gets_a_negative_delay_and_a_question(identify, clean, x, noise):
    d = through(x, delay=-20) + noise
    found, cleaned = identify(x, d), clean(x, d)
    assert found.is_close_to(delay=-20)
    assert rms((cleaned.values - noise)[1000:-20]) < 0.003
    assert "swapped?" in found.warnings
    assert "swapped?" in cleaned.warnings


def test_swapped_files_get_the_same_question(identify, x, noise):
    found = identify(through(x, delay=20) + noise, x)
    assert found.delay == -20
    assert "swapped?" in found.warnings


def test_unrelated_signals_are_left_alone(identify, clean, x, noise):
    cleaned = clean(x, noise)
    assert np.array_equal(cleaned.values, noise)
    assert "explains nothing" in cleaned.warnings
    assert "explains nothing" in identify(x, noise).warnings


def test_an_input_of_zeros(gmcc, clean, d):
    cleaned = clean(0 * d, d)
    assert np.array_equal(cleaned.values, d)
    assert "explains nothing" in cleaned.warnings
    assert "pair.csv: The input is all zeros" in gmcc("identify", "pair.csv", status=1).stderr


@pytest.mark.parametrize("command", ["identify", "filter"])
def test_the_same_file_twice_gets_a_warning(gmcc, x, command):
    path = save_audio("x.wav", x)
    assert "the same file" in warnings_of(gmcc(command, path, f"./{path}"))


@pytest.mark.parametrize("options", [[], ["--passes", 1]])
def test_another_sample_rate_is_resampled(gmcc, rng, options):
    x = rng.normal(size=11025)
    d = through(soxr.resample(x, 44100, 48000, "VHQ"))
    files = save_audio("x.wav", x, 44100), save_audio("d.wav", d, 48000)
    assert "resampled" in warnings_of(gmcc("filter", *files, *options, "-o", "out.wav"))
    cleaned, rate = soundfile.read("out.wav")
    assert (len(cleaned), rate) == (len(d), 48000)
    assert rms(cleaned) < 1e-3
    assert Found(gmcc("identify", *files, "--json")).model["sample_rate"] == 48000


def test_a_stereo_input_is_two_inputs(gmcc, x, d):
    files = save_audio("x.wav", np.column_stack([x, x[::-1]])), save_audio("d.wav", d - x[::-1])
    found = Found(gmcc("identify", *files, "--json"))
    np.testing.assert_allclose(found.weights, [TAPS, [-1, 0, 0]], atol=1e-3)
    gmcc("filter", *files, "-o", "out.wav")
    assert rms(soundfile.read("out.wav")[0]) < 0.011


@pytest.mark.parametrize("options", [[], ["--passes", 1]])
@pytest.mark.parametrize(("x_rows", "d_rows"), [(3000, ROWS), (ROWS, 3000)])
def test_lengths_may_differ(gmcc, x, d, noise, x_rows, d_rows, options):
    files = save_table("x.csv", x=x[:x_rows]), save_table("d.csv", d=d[:d_rows])
    found, result = Found(gmcc("identify", *files, "--json")), gmcc("filter", *files, *options)
    assert found.is_close_to(within=1e-3)
    assert "lengths differ" in found.warnings
    assert "lengths differ" in warnings_of(result)
    cleaned = numbers(result.stdout)
    assert len(cleaned) == d_rows
    np.testing.assert_allclose(cleaned[:3000], noise[:3000], atol=0.02)
    np.testing.assert_allclose(cleaned[3100:], d[3100:d_rows], atol=0.02)


def test_a_loud_output_is_not_clipped_unawares(gmcc, rng):
    x = rng.uniform(-0.9, 0.9, ROWS)
    files = save_audio("x.wav", x), save_audio("d.wav", 2.5 * x)
    gmcc("identify", *files, "-o", "taps.wav")
    assert soundfile.read("taps.wav")[0] == pytest.approx([2.5])
    assert not warnings_of(gmcc("filter", *files, "--emit", "output", "-o", "out.wav"))
    np.testing.assert_allclose(soundfile.read("out.wav")[0], 2.5 * x, atol=1e-6)
    assert "clip" in warnings_of(gmcc("filter", *files, "--emit", "output", "-o", "out.flac"))


@pytest.mark.parametrize(
    ("call", "most_bytes_a_row"),
    [("filter --algorithm gmcc -o out.wav", 6), ("identify -o m.json", 400)],
)
def test_memory_does_not_grow_as_samples_times_taps(gmcc, rng, call, most_bytes_a_row):
    peaks, step = [], 300_000
    for rows in step, 2 * step:
        x = rng.normal(size=rows)
        path = save_audio("long.wav", np.column_stack([x, through(x) + 0.01 * x[::-1]]))
        tracemalloc.start()
        try:
            gmcc(*call.split(), path, "--taps", 1024, "--drift", 0, "-q")
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    assert peaks[1] - peaks[0] < most_bytes_a_row * step


def test_help_says_which_output_is_the_cleaned_signal(gmcc):
    assert "error (the cleaned signal" in " ".join(gmcc("filter", "--help").stdout.split())


def test_a_numerical_failure_is_an_error_message(gmcc, x, d, monkeypatch):
    def singular(*_, **__):
        raise np.linalg.LinAlgError("Singular matrix")

    path = save_table(x=x, d=d)
    monkeypatch.setattr(np.linalg, "cholesky", singular)
    assert "failed numerically (Singular matrix)" in gmcc("identify", path, status=1).stderr
