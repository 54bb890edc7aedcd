"""`gmcc filter --model` applies fixed taps."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

from tests.commands.support import TAPS, numbers, save_audio, save_table, through, warnings_of

pytestmark = pytest.mark.usefixtures("reused_fits")


def save_model(sample_rate=None, **output):
    model = {"format": 1, "sample_rate": sample_rate, "outputs": [{"weights": [TAPS]} | output]}
    Path("m.json").write_text(json.dumps(model))
    return "m.json"


@pytest.mark.parametrize("delay", [0, 300, -20, 5000, -5000])
def test_a_model_written_by_hand_applies_its_delay_and_offset(clean, x, d, delay):
    cleaned = clean(x, d, "--model", save_model(delay=delay, offset=0.5))
    np.testing.assert_allclose(cleaned.values, d - through(x, delay=delay) - 0.5, atol=1e-12)


def test_to_an_input_alone_it_writes_the_output(feed, x):
    Path("m.json").write_text('{"format": 1, "outputs": [{"weights": [[1, 0.5, -0.2]]}]}')
    result = feed(save_table(x=x), "--model", "m.json")
    assert result.stdout.startswith("output\n")
    np.testing.assert_allclose(numbers(result.stdout), through(x), atol=1e-12)
    assert not result.stderr
    assert "no desired" in feed("pair.csv", "--model", "m.json", "--emit", "error", status=2).stderr


def test_drift_lengthens_the_delay(feed):
    time = np.arange(5000)
    model = save_model(weights=[[1]], delay=3, drift_ppm=400)
    output = numbers(feed(save_table(x=np.sin(0.7 * time)), "--model", model).stdout)
    expected = np.sin(0.7 * (time - 3) * (1 - 400e-6))
    np.testing.assert_allclose(output[100:-100], expected[100:-100], atol=1e-3)


def test_what_identify_saved_cleans_as_the_batch_fit_does(gmcc, x, d):
    path = save_table(a=x, b=x[::-1], idle=x**2, d=d + through(x[::-1], delay=2) + 3)
    columns = ["-x", "a,b", "-d", "d"]
    gmcc("identify", path, *columns, "-o", "m.json")
    expected = numbers(gmcc("filter", path, *columns, "--algorithm", "batch").stdout)
    for chosen in columns, ["-x", "b,a", "-d", "d"], []:
        applied = gmcc("filter", path, *chosen, "--model", "m.json")
        np.testing.assert_allclose(numbers(applied.stdout), expected, atol=1e-9)


def test_a_model_of_paired_channels_keeps_them_apart(gmcc, x):
    inputs = np.column_stack([x, x[::-1]])
    files = save_audio("x.wav", inputs), save_audio("d.wav", inputs * [2, -3])
    gmcc("identify", *files, "-o", "m.json")
    gmcc("filter", "x.wav", "--model", "m.json", "-o", "out.wav")
    np.testing.assert_allclose(soundfile.read("out.wav")[0], inputs * [2, -3], atol=1e-5)


def test_a_complex_model_needs_complex_data(feed, pair, x):
    model, z = save_model(weights=[[1, 0]], weights_imag=[[0, 0.5]], offset_imag=2), x + 1j
    assert "--iq" in feed(pair, "--model", model, status=1).stderr
    output = numbers(feed(save_table(z=z), "--model", model).stdout, complex)
    np.testing.assert_allclose(output, through(z, [1, 0.5j]) + 2j, atol=1e-12)


def test_a_model_that_does_not_suit_the_data_gets_a_warning(feed, pair):
    assert "removed nothing" in warnings_of(feed(pair, "--model", save_model(delay=50)))


def test_a_model_for_another_rate_is_refused(feed, x):
    assert "8000 Hz" in feed(save_audio("x.wav", x), "--model", save_model(8000), status=1).stderr


@pytest.mark.parametrize(
    "fault",
    [
        {"weights": TAPS},
        {"weights": [[1], [1, 2]]},
        {"weights": [[None]]},
        {"weights": [[float("nan")]]},
        {"weights_imag": [[1]]},
        {"delay": 1.5},
        {"delay": 10**12},
        {"offset": "1"},
        {"inputs": ["a", "b"]},
    ],
)
def test_a_faulty_model_is_refused_by_its_key(gmcc, pair, fault):
    message = gmcc("filter", pair, "--model", save_model(**fault), status=1).stderr
    assert "m.json, output 1: " in message
    assert next(iter(fault)) in message


def test_a_model_takes_no_other_settings(gmcc, pair):
    assert "--taps" in gmcc("filter", pair, "--model", save_model(), "--taps", 3, status=2).stderr


@pytest.mark.parametrize("named", [[], ["-x", "x"], ["-d", "d"]])
def test_columns_left_out_are_found_by_their_names(feed, x, d, noise, named):
    path, model = save_table(d=d, idle=x**2, x=x), save_model(inputs=["x"], desired="d")
    np.testing.assert_allclose(
        numbers(feed(path, "--model", model, *named).stdout), noise, atol=1e-12
    )


def test_naming_the_input_leaves_the_other_signal_as_the_desired(clean, x, d, noise):
    np.testing.assert_allclose(
        clean(x, d, "--model", save_model(), "-x", "x").values, noise, atol=1e-12
    )


def test_a_model_remembers_its_iq_pairs_and_the_names_of_its_outputs(gmcc, x):
    q = x[::-1]
    path = save_table(xi=x, xq=q, ai=-q, aq=x, bi=2 * x, bq=2 * q)
    gmcc("identify", path, "--iq", "-x", "xi,xq", "-d", "ai,aq,bi,bq", "-o", "m.json")
    result = gmcc("filter", save_table(xi=x, xq=q), "--model", "m.json")
    assert result.stdout.startswith("ai+aq_output_i,")
    np.testing.assert_allclose(numbers(result.stdout).T, [-q, x, 2 * x, 2 * q], atol=1e-5)
