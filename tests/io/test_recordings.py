"""Samples with no header, SigMF, joined and compressed recordings, and very long WAVs."""

import io
import itertools
import json
import shutil
import struct
import tarfile
from pathlib import Path

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

from gmcc_cli.io.audio import wav_writer
from gmcc_cli.signals.errors import DataError, SettingError
from tests.io.support import piped, read, read_text, written

SOUND = np.random.default_rng(8).integers(-100, 100, (4000, 2)) / 128
needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")


@pytest.mark.parametrize(
    ("name", "subtype", "endian"),
    [
        *[("u8", "PCM_U8", "FILE"), ("s8", "PCM_S8", "FILE"), ("s16le", "PCM_16", "LITTLE")],
        *[("S16_BE", "PCM_16", "BIG"), ("s24le", "PCM_24", "LITTLE"), ("s24be", "PCM_24", "BIG")],
        *[("s32le", "PCM_32", "LITTLE"), ("f32le", "FLOAT", "LITTLE"), ("f64be", "DOUBLE", "BIG")],
    ],
)
def test_raw_samples_agree_with_libsndfile_in_and_out(name, subtype, endian):
    file = io.BytesIO()
    soundfile.write(file, SOUND, 8000, subtype, endian, "RAW")
    result = read_text(file.getvalue(), 1001, raw=name, channels=2)
    assert_array_equal(result.both, SOUND)
    assert written(result, names="ab", values=result.both)[0] == file.getvalue()


@pytest.mark.parametrize(
    ("extension", "samples", "values"),
    [
        ("cf32", np.array([0.5, -2, 3, 4], "<f4"), [0.5 - 2j, 3 + 4j]),
        ("cfile", np.array([0.5, -2, 3, 4], "<f4"), [0.5 - 2j, 3 + 4j]),
        ("cs16", np.array([-32768, 16384, 0, 8192], "<i2"), [-1 + 0.5j, 0.25j]),
        ("cs8", np.array([31, -117, 64, 0], "i1"), [(31 - 117j) / 128, 0.5]),  # As gzip starts.
        ("cu8", np.array([0, 255, 127, 128], "u1"), [-1 + 1j, (-1 + 1j) / 255]),
    ],
)
def test_radio_samples_are_known_by_extension(save, extension, samples, values):
    path = save(f"a.{extension}", samples.tobytes())
    result = read(path, path)
    assert_allclose(result.d[:, 0], values)
    assert written(result)[0] == written(result, f"b.{extension}")[0] == samples.tobytes()


def test_raw_is_only_for_the_file_without_a_header(save):
    d = save("mic.bin", (SOUND[:, 1] * 32768).astype("<i2").tobytes())
    for name in "far.wav", "far.csv", "far.npy":
        assert_array_equal(read(save(name, SOUND[:, 0]), d, raw="s16le").both, SOUND)
    assert "resampled" in read(d.with_name("far.wav"), d, raw="s16le", rate=16000).warnings


def test_wrong_raw_settings(save):
    path = save("a.wav", SOUND)
    with pytest.raises(SettingError, match="no type 'f16le'"):
        read(path, raw="f16le")
    with pytest.raises(SettingError, match="Give --raw"):
        read(path, channels=2)
    for name, message in ("b.cf32", "signal is real"), ("b.raw", "need a --subtype"):
        with pytest.raises(SettingError, match=message):
            written(read(path), name)
    expected = (SOUND[:, 1] * 32768).astype("<i2").tobytes()
    assert written(read(path), "b.raw", subtype="s16le")[0] == expected


@pytest.mark.parametrize(
    "samples",
    [
        (SOUND * 9000).astype("<i2"),
        np.r_[-1, SOUND[:, 0] * 3].astype("<i2"),
        np.r_[-257, SOUND[:, 0] * 400].astype("<i2"),
        np.zeros(500, "<i2"),
        SOUND.astype("<f4"),
        (127.5 + 6 * SOUND).astype("u1"),
        (127.5 + 80 * SOUND).astype("u1"),
    ],
)
def test_an_endless_pipe_of_samples_is_refused_from_its_first_bytes(samples):
    pieces = itertools.repeat(samples.tobytes(), 1000)
    with piped(pieces), pytest.raises(DataError, match="give --raw") as refusal:
        read("-")
    assert str(refusal.value).isascii()
    assert len(list(pieces)) > 980


def test_raw_samples_through_a_pipe(gmcc):
    x = (SOUND[:, 0] + 1j * SOUND[:, 1]).astype("<c8")
    data = np.c_[x, 0.5j * x].astype("<c8").tobytes()
    output = gmcc("filter", "--raw", "cf32", "--channels", 2, "--emit", "output", stdin=data)
    assert_allclose(np.frombuffer(output.stdout_bytes, "<c8")[500:], 0.5j * x[500:], atol=1e-3)


@pytest.fixture
def sigmf(save):
    about = {"core:datatype": "ci16_be", "core:sample_rate": 2e6, "core:sha512": "0"}
    captures = [{"core:sample_start": 0, "core:frequency": 433e6}]
    save("rx.sigmf-data", (SOUND * 32768).astype(">i2").tobytes())
    return save("rx.sigmf-meta", json.dumps({"global": about, "captures": captures}))


def test_sigmf_by_either_name_or_as_an_archive(sigmf):
    with tarfile.open(sigmf.with_suffix(".sigmf"), "w") as archive:
        for path in sigmf, sigmf.with_suffix(".sigmf-data"):
            archive.add(path, f"rx/{path.name}")
    for suffix in ".sigmf-data", ".sigmf":
        result = read(sigmf, sigmf.with_suffix(suffix))
        assert result.pair.rate == 2e6
        assert_array_equal(result.both, SOUND.view(complex).repeat(2, axis=1))


def test_sigmf_is_written_with_the_desireds_metadata(gmcc, save, sigmf):
    save("tx.cf32", SOUND.astype("<f4").tobytes())
    call = "filter", "tx.cf32", sigmf, "--emit", "desired", "--algorithm", "nlms", "--taps", 1, "-o"
    gmcc(*call, "out.sigmf-meta")
    assert Path("out.sigmf-data").read_bytes() == Path("rx.sigmf-data").read_bytes()
    about = json.loads(Path("out.sigmf-meta").read_text())
    assert about["captures"][0]["core:frequency"] == 433e6
    assert about["global"].pop("core:version")
    expected = {"core:datatype": "ci16_be", "core:sample_rate": 2e6, "core:num_channels": 1}
    assert about["global"] == expected
    assert "also an input" in gmcc(*call, "rx.sigmf-data", status=2).stderr


@pytest.mark.parametrize("text", ["[]", "{", '{"global": {"core:datatype": "cf17"}}'])
def test_damaged_sigmf_metadata(sigmf, text):
    sigmf.write_text(text)
    with pytest.raises(DataError, match=r"rx\.sigmf-meta"):
        read(sigmf, sigmf)


@pytest.mark.parametrize("kind", ["OGG", "FLAC", "MP3"])
def test_joined_recordings_are_read_to_the_end(save, kind):
    parts = [save(f"{k}.{kind}", SOUND[: 4000 - k] / 2, format=kind) for k in (0, 900)]
    result = read_text(b"".join(part.read_bytes() for part in parts))
    assert_allclose(result.both, np.vstack([soundfile.read(p)[0] for p in parts]), atol=1e-6)
    assert not result.warnings


def test_joined_recordings_must_share_a_rate(save):
    parts = [save("a.ogg", SOUND, rate, format="OGG").read_bytes() for rate in (8000, 16000)]
    with pytest.raises(DataError, match="changes its rate"):
        read_text(b"".join(parts))


@needs_ffmpeg
def test_an_mp3_that_does_not_state_its_length(save, shell, tmp_path):
    save("a.wav", np.vstack([SOUND, np.zeros((60_000, 2))]))
    shell("ffmpeg -i a.wav -q:a 2 -f mp3 - > a.mp3")
    result = read(tmp_path / "a.mp3")
    assert 64_000 <= len(result.d) < 66_500
    assert not result.warnings


@needs_ffmpeg
def test_what_only_ffmpeg_decodes(save, shell, tmp_path, monkeypatch):
    save("a.wav", SOUND, subtype="PCM_16")
    shell("ffmpeg -i a.wav -c:a alac 'file:-a:b.m4a' -c:a aac a.aac -ar 16000 a.ts")
    path = tmp_path / "-a:b.m4a"
    for result in read(path), read_text(path.read_bytes()):
        assert_array_equal(result.both, SOUND)
        assert (result.pair.rate, result.warnings) == (8000, "")
    for name in "a.aac", "a.ts":
        assert len(read_text((tmp_path / name).read_bytes()).d) >= len(SOUND)
    monkeypatch.setenv("PATH", "")
    with pytest.raises(DataError, match="convert it with `ffmpeg -i"):
        read(path)


def test_big_endian_wav_whose_format_code_is_swapped_as_two_bytes():
    layout = struct.pack(">HHIIHHHHIH14x", 0xFFFE, 2, 8000, 48000, 6, 24, 22, 24, 3, 1)
    data = (SOUND * 2**31).astype(">i4").view("u1").reshape(-1, 4)[:, :3].tobytes()
    chunks = struct.pack(">4sI40s4sI", b"fmt ", 40, layout, b"data", len(data)) + data
    assert_array_equal(read_text(b"RIFX\0\0\0\0WAVE" + chunks).both, SOUND)


@pytest.mark.parametrize("subtype", ["FLOAT", "PCM_24"])
def test_a_wav_too_long_for_riff_becomes_rf64(save, monkeypatch, subtype):
    monkeypatch.setattr(wav_writer, "MOST_RIFF_BYTES", 1000)
    monkeypatch.setattr(wav_writer, "_MOVED_AT_ONCE", 999)
    data, _ = written(read(save("a.wav", SOUND[:-1])), subtype=subtype)
    assert soundfile.info(io.BytesIO(data)).format == "RF64"
    assert_array_equal(soundfile.read(io.BytesIO(data))[0], SOUND[:-1, 1])


@pytest.mark.parametrize("extension", ["parquet", "h5", "png"])
def test_an_output_is_not_given_another_formats_name(save, extension):
    with pytest.raises(SettingError, match="Cannot write"):
        written(read(save("a.wav", SOUND)), f"a.{extension}")
