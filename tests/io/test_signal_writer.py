"""Writing samples."""

import gzip
import io

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

from gmcc_cli.io.signal_writer import check_sink
from gmcc_cli.signals.errors import DataError, SettingError
from tests.io.support import read, read_text, written

TABLE = "Time [s];x;d\n0,00;1,5;0,1\n0,50;-2,5;\n1,00;0,5;-3\n"


@pytest.fixture
def sound(save, rng):
    return read(save("a.wav", rng.uniform(-0.9, 0.9, (1001, 2))))


def test_a_table_keeps_its_time_its_header_and_its_gaps():
    expected = b"Time [s],error\n0.00,0.1\n0.50,nan\n1.00,-3.0\n"
    assert written(read_text(TABLE))[0] == expected
    assert written(read_text(TABLE), "a.TSV")[0] == expected.replace(b",", b"\t")
    assert gzip.decompress(written(read_text(TABLE), "a.csv.gz")[0]) == expected
    assert written(read_text("3.5,1\n1.5,2\n"))[0] == b"1.0\n2.0\n"


def test_names_are_not_formulas():
    header = written(read_text("=time,x,d\n0,3,1\n1,2,2\n"), names=['@a,"b"'])[0].splitlines()[0]
    assert header == b'\'=time,"\'@a,""b"""'


def test_every_float_reads_back_exactly(sound, rng):
    values = rng.integers(0, 2**64, (70_000, 2), np.uint64).view(float)
    values[~np.isfinite(values)] = 5e-324
    output, _ = written(sound, "a.csv", ["a", "b"], values=values)
    assert_array_equal(np.loadtxt(io.BytesIO(output), delimiter=","), values)
    assert_array_equal(read_text(output).both, values)


def test_complex_as_cells_or_as_pairs():
    cells = read_text("x,d\n1+1j,1e-30-2j\n2j,\n3,-1.5+1e30i\n")
    assert_array_equal(read_text(written(cells)[0], input_only_count=1).x, cells.d)
    pairs = read_text("a,b,c,d\n4,2,3,-4\n1,6,,8\n", iq=True)
    assert written(pairs)[0] == b"error_i,error_q\n3.0,-4.0\nnan,nan\n"


def test_npy(sound):
    assert_array_equal(np.load(io.BytesIO(written(sound, "a.npy")[0])), sound.d[:, 0])


@pytest.mark.parametrize(
    ("path", "subtype", "stored", "error"),
    [
        (None, None, "FLOAT", 1e-7),
        ("a.WAV", "double", "DOUBLE", 0),
        ("a.wav", "PCM_U8", "PCM_U8", 2**-8),
        ("a.wav", "PCM_16", "PCM_16", 2**-16),
        ("a.wav", "PCM_24", "PCM_24", 2**-24),
        ("a.wav", "PCM_32", "PCM_32", 2**-32),
        ("a.Flac", None, "PCM_24", 2**-22),
        ("a.aif", None, "PCM_24", 2**-22),
    ],
)
def test_audio_formats(sound, path, subtype, stored, error):
    output, warnings = written(sound, path, subtype=subtype)
    with soundfile.SoundFile(io.BytesIO(output)) as file:
        assert (file.subtype, file.samplerate, warnings) == (stored, 8000, "")
        assert "(should be" not in file.extra_info
        assert_allclose(file.read(), sound.d[:, 0], rtol=0, atol=error)
    assert b"PEAK" not in output[:200]  # That chunk holds the time of writing.


@pytest.mark.parametrize(("path", "subtype"), [("a.wav", "PCM_16"), ("a.flac", None)])
def test_only_float_holds_loud_and_missing_samples(sound, path, subtype):
    values = np.array([[2.5], [-2.5], [np.nan], [1.0]])
    output, warnings = written(sound, "a.wav", values=values)
    assert_array_equal(soundfile.read(io.BytesIO(output))[0], values[:, 0])
    assert not warnings
    output, warnings = written(sound, path, subtype=subtype, values=values)
    assert_allclose(soundfile.read(io.BytesIO(output))[0], [1, -1, 0, 1], atol=1e-4)
    assert "2 output sample(s) were clipped" in warnings
    assert "1 output sample(s) were missing" in warnings


@pytest.mark.parametrize(
    ("path", "subtype", "rate", "fault", "message"),
    [
        ("a.wav", None, None, SettingError, "Give --rate"),
        ("a.flac", "FLOAT", 8000, SettingError, "Choose from"),
        ("a.csv", "PCM_16", 8000, SettingError, "only to audio"),
        ("a.xlsx", None, 8000, SettingError, "Use .wav"),
        ("a.wav.gz", None, 8000, SettingError, "only tables"),
        ("a.flac", None, 1e9, DataError, "Write .wav"),
        ("a.wav", None, 0.01, DataError, "Write .csv"),
    ],
)
def test_an_impossible_output_is_refused_early(path, subtype, rate, fault, message):
    with pytest.raises(fault, match=message):
        check_sink(path, subtype, read_text("3.5,1\n1.5,2\n", rate=rate).pair)
