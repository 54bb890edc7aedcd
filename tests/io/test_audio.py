"""Audio and .npy, from files and pipes."""

import io
import shutil
import struct
import subprocess

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

from gmcc_cli.io.signal_writer import write_audio
from gmcc_cli.signals.errors import DataError
from tests.io.support import read, read_text

SOUND = np.random.default_rng(3).uniform(-0.9, 0.9, (20_000, 2))


@pytest.mark.parametrize(
    ("kind", "subtype", "endian"),
    [
        *[
            ("WAV", s, e)
            for s in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")
            for e in ("LITTLE", "BIG")
        ],
        *[
            (kind, "PCM_24", "FILE")
            for kind in ("WAVEX", "RF64", "W64", "FLAC", "AIFF", "CAF", "AU", "NIST")
        ],
        ("WAV", "ULAW", "FILE"),
        ("OGG", "VORBIS", "FILE"),
    ],
)
def test_formats_agree_with_libsndfile_whatever_the_name(save, kind, subtype, endian):
    path = save("sound.DAT", SOUND, format=kind, subtype=subtype, endian=endian)
    expected = soundfile.read(path)[0]
    for result in (read(path), read_text(path.read_bytes(), 1001)):
        assert_array_equal(result.both, expected)
        assert (result.pair.rate, result.pair.is_audio, result.warnings) == (8000, True, "")


@pytest.mark.parametrize("name", ["a.wav", "a.rf64", "a.flac", "a.aiff", "a.au", "a.w64"])
def test_a_truncated_file_is_used_as_far_as_it_goes(save, name):
    data = save(name, SOUND, subtype="PCM_16").read_bytes()
    result = read(save(name, data[: len(data) // 2 + 1]))
    assert 8000 <= len(result.d) <= 10_000
    assert_allclose(result.both, SOUND[: len(result.d)], atol=2**-15)
    assert "truncated" in result.warnings


def test_ogg_is_called_truncated_only_if_it_is(save):
    assert not read(save("short.ogg", SOUND[:480], subtype="VORBIS")).warnings
    data = save("a.ogg", SOUND, subtype="VORBIS").read_bytes()
    assert "truncated" in read(save("a.ogg", data[:-3000])).warnings


def with_data_size(data, size):
    start = data.index(b"data") + 4
    riff_size = min(start - 4 + size, 0xFFFFFFFF)
    return (
        data[:4]
        + struct.pack("<I", riff_size)
        + data[8:start]
        + struct.pack("<I", size)
        + data[start + 4 :]
    )


@pytest.mark.parametrize("size", [0, 0x7FFFF000, 0x7FFFFFFF, 0xFFFFFFFF])
def test_a_header_without_a_length(save, size):
    result = read_text(with_data_size(save("a.wav", SOUND).read_bytes(), size), 4099)
    assert_array_equal(result.both, SOUND)
    assert not result.warnings


def test_what_follows_the_samples(save):
    data = save("a.wav", SOUND).read_bytes()
    tagged = read_text(data + b"LIST\x20\0\0\0INFO" + b"a" * 28)
    assert (len(tagged.d), tagged.warnings) == (len(SOUND), "")
    assert "goes on after the 100 samples" in read_text(with_data_size(data, 1600), 8).warnings


def test_audio_without_samples(save):
    with pytest.raises(DataError, match="holds no samples"):
        read(save("a.wav", SOUND[:0]))


@pytest.mark.parametrize(
    "line",
    [
        "ffmpeg -v error -i - -c:a pcm_f32le -f wav -",
        "ffmpeg -v error -i - -c:a pcm_s24le -f wav -",
        "ffmpeg -v error -i - -f flac -",
        "sox -V1 -t wav - -t wav -",
        "sox -V1 -t wav - -t wav -e signed -b 24 - trim 0",
    ],
)
def test_pipes_to_and_from_other_programs(save, line):
    if not shutil.which(line.split()[0]):
        pytest.skip(f"{line.split()[0]} is not installed")

    class Unseekable(io.BytesIO):
        def seekable(self):
            return False

    from_us = Unseekable()
    write_audio(from_us, None, SOUND, 8000)
    back = subprocess.run(line.split(), input=from_us.getvalue(), capture_output=True, check=True)
    result = read_text(back.stdout, 4096)
    assert_allclose(result.both, SOUND, atol=1e-6)
    assert not result.warnings


@pytest.mark.parametrize(
    "array",
    [SOUND, SOUND.T, SOUND.T.copy(), np.asfortranarray(SOUND), SOUND.astype(">f8"), SOUND[:, None]],
)
def test_npy_in_any_arrangement(save, array):
    assert_array_equal(read(save("a.npy", array)).both, SOUND)


@pytest.mark.parametrize("array", [np.array([{}, 1]), np.array(["1", "2"]), np.zeros((3, 3, 3))])
def test_npy_that_is_not_plain_numbers_is_refused(save, array):
    with pytest.raises(DataError, match="Save it"):
        read(save("a.npy", array))
