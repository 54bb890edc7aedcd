"""What `gmcc identify` prints and writes."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr

from tests.commands.support import (
    TAPS,
    Found,
    numbers,
    save_audio,
    save_table,
    strict_json,
    table_text,
    through,
    warnings_of,
)

pytestmark = pytest.mark.usefixtures("reused_fits")


def test_piped_it_prints_taps_and_reports_on_stderr(gmcc, pair):
    result = gmcc("identify", pair)
    assert result.stdout.startswith("lag,weight\n0,")
    np.testing.assert_allclose(numbers(result.stdout)[:, 1], TAPS, atol=1e-3)
    for word in "Taps", "Delay", "alpha", "lambda", "least squares", "Outliers", "Correntropy":
        assert word in result.stderr
    assert "\x1b" not in result.stderr


def test_it_reads_a_pipe_as_it_reads_a_file(gmcc, pair):
    assert (
        gmcc("identify", "-", stdin=Path(pair).read_bytes()).stdout == gmcc("identify", pair).stdout
    )


def test_quiet_leaves_only_the_warnings(gmcc, x):
    result = gmcc("identify", save_table(x=x, d=x[::-1]), "--quiet")
    assert result.stderr == warnings_of(result) + "\n"


def test_the_model_has_the_promised_keys(gmcc, x, noise):
    files = save_audio("lpb.wav", x), save_audio("mic.wav", through(x, delay=7) + noise + 0.25)
    found = Found(gmcc("identify", *files, "--json"))
    output = found.model.pop("outputs")[0]
    assert found.model == {"format": 1, "sample_rate": 16000, "warnings": []}
    assert (output["desired"], output["inputs"], output["delay"]) == ("mic", ["lpb"], 7)
    assert (output["drift_ppm"], output["alpha"]) == (0, 2)
    assert output["offset"] == pytest.approx(0.25, abs=1e-3)
    assert output["lambda"] == pytest.approx(output["beta"] ** -2)
    np.testing.assert_allclose(output["standard_errors"], [[0.01 / len(x) ** 0.5] * 3], rtol=0.1)
    assert "weights_imag" not in output


def test_json_has_null_for_what_does_not_exist_and_repeats_the_warnings(gmcc, x):
    result = gmcc("identify", save_table(x=x, d=0 * x), "--json", "--lambda", 0)
    found = Found(result)
    assert found.model["sample_rate"] is found.output["beta"] is found.output["fit_percent"] is None
    assert warnings_of(result) == " ".join(f"Warning: {w}" for w in found.model["warnings"]) != ""


def test_each_kind_of_output_file_holds_the_same_taps(gmcc, x, noise):
    path = save_table(t=np.arange(len(x)) / 500, x=x, d=through(x, delay=4) + noise)
    for name in "m.json", "m.CSV", "m.wav":
        assert gmcc("identify", path, "-o", name).stdout == ""
    assert Path("m.json").read_text() == gmcc("identify", path, "--json").stdout
    weights = strict_json(Path("m.json").read_text())["outputs"][0]["weights"][0]
    assert numbers(Path("m.CSV").read_text()).tolist() == [
        [4 + k, w] for k, w in enumerate(weights)
    ]
    response, rate = soundfile.read("m.wav")
    assert rate == 500
    np.testing.assert_allclose(response, [0] * 4 + weights, atol=1e-7)


def test_an_impulse_response_that_starts_early_gets_a_warning(gmcc, x):
    files = save_audio("x.wav", x), save_audio("d.wav", through(x, delay=-5))
    assert "starts at lag -5" in warnings_of(gmcc("identify", *files, "-o", "m.wav"))


def test_columns_go_by_name_in_any_case_and_else_by_position(gmcc, x, d):
    Path("t.csv").write_text(table_text(**{"time": np.arange(len(x)), "Out": d, "In": x, "2": x}))
    for columns in "-x in -d OUT", "-x 3 -d out", "--input-column 2 --desired-column Out":
        assert Found(gmcc("identify", "t.csv", *columns.split(), "--json")).is_close_to()
    message = gmcc("identify", "t.csv", status=2).stderr
    assert "1 time (time), 2 Out, 3 In, 4 2" in message
    assert "-x Out -d In" in message


def test_equally_many_channels_pair_up_unless_inputs_are_listed(gmcc, x, d):
    inputs, desired = np.column_stack([x, x[::-1]]), np.column_stack([d, 2 * x[::-1]])
    files = save_audio("x.wav", inputs), save_audio("d.wav", desired)
    first, second = Found(gmcc("identify", *files, "--json")).model["outputs"]
    np.testing.assert_allclose(first["weights"], [TAPS], atol=1e-3)
    np.testing.assert_allclose(second["weights"], [[2]])
    second = Found(gmcc("identify", *files, "-x", "1,2", "--json")).model["outputs"][1]
    np.testing.assert_allclose(second["weights"], [[0], [2]], atol=1e-9)
    assert gmcc("identify", *files).stdout.startswith("desired,input,lag,weight\nd channel 1,x ")


def test_iq_columns_and_complex_cells_agree(gmcc, x):
    x = x + 1j * x[::-1]
    d = through(x, [1, 0.5j]) + (2 - 3j)
    save_table("iq.csv", xi=x.real, xq=x.imag, di=d.real, dq=d.imag)
    Path("cells.csv").write_text(table_text(x=x, d=d).replace("j", "i"))
    for call in ["iq.csv", "--iq"], ["cells.csv"]:
        output = Found(gmcc("identify", *call, "--json")).output
        assert [output["offset"], output["offset_imag"]] == pytest.approx([2, -3])
        taps = numbers(gmcc("identify", *call).stdout, complex)[:, 1]
        np.testing.assert_allclose(taps, [1, 0.5j], atol=1e-9)


def test_positive_drift_is_a_delay_that_grows(gmcc, rng):
    x = soxr.resample(rng.normal(size=20_000), 2, 3, "VHQ")
    d = through(soxr.resample(x, 1 - 150e-6, 1, "VHQ"), delay=10)[: len(x)]
    path = save_audio("pair.wav", np.column_stack([x, d + 0.01 * rng.normal(size=len(d))]))
    gmcc("identify", path, "-o", "m.json")
    output = strict_json(Path("m.json").read_text())["outputs"][0]
    assert output["drift_ppm"] == pytest.approx(150, abs=0.5)
    gmcc("filter", path, "--model", "m.json", "-o", "out.npy")
    assert np.load("out.npy")[200:-200].std() < 0.02


def test_a_column_of_numbers_with_units_is_shown_to_be_text(gmcc, x):
    Path("t.csv").write_text("in,out\n" + "".join(f"{value},1.5 V\n" for value in x[:50]))
    assert "2 out (text, such as '1.5 V')" in gmcc("identify", "t.csv", status=1).stderr
