"""Odd files that real programs write."""

import datetime
import io
import json
import shutil
import tarfile

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gmcc_cli.io.output_files import check_outputs, output_file
from gmcc_cli.signals.errors import DataError, SettingError
from tests.io.support import read, read_text, written

SOUND = np.random.default_rng(8).integers(-100, 100, (24000, 2)) / 256
PAIRS = SOUND[:400]
needs_tools = pytest.mark.skipif(
    not (shutil.which("ffmpeg") and shutil.which("sox")), reason="ffmpeg or sox is not installed"
)


@pytest.fixture
def made(save, shell, tmp_path):
    """Reads what a shell command makes of `s.wav`."""
    save("s.wav", SOUND, subtype="PCM_16")

    def make(command):
        shell(f"({command}) | cat > made")
        return read(tmp_path / "made")

    return make


def table(times, line="{},{},{}", end="\n", header="time,x,d"):
    rows = (line.format(t, x, d) for t, (x, d) in zip(times, PAIRS, strict=False))
    return end.join([header, *rows, ""])


def moments(start, hours, spelling):
    first = datetime.datetime.fromisoformat(start)
    return [f"{first + datetime.timedelta(hours=hours * n):{spelling}}" for n in range(400)]


@pytest.mark.parametrize("kind", ["WAV", "AIFF", "AU", "CAF", "W64"])
def test_joined_files_are_read_whole(save, kind):
    parts = [
        save("a.bin", part, format=kind, subtype="PCM_16").read_bytes()
        for part in np.split(SOUND, [900, 5000])
    ]
    result = read_text(b"".join(parts))
    assert_array_equal(result.both, SOUND)
    assert not result.warnings
    other = save("a.bin", SOUND, 16000, format=kind, subtype="PCM_16").read_bytes()
    with pytest.raises(DataError, match="changes its rate"):
        read_text(parts[0] + other)


@needs_tools
@pytest.mark.parametrize(
    ("command", "copies"),
    [
        ("sox s.wav -t w64 -", 1),
        ("sox s.wav -t aiff -", 1),
        ("ffmpeg -i s.wav -f wav -; ffmpeg -i s.wav -f wav -", 2),
        ("ffmpeg -i s.wav -c:a alac a.m4a; cat a.m4a a.m4a", 2),
    ],
)
def test_what_tools_write_to_a_pipe(made, command, copies):
    result = made(command)
    assert_array_equal(result.both, np.tile(SOUND, (copies, 1)))
    assert not result.warnings


@needs_tools
def test_an_mp3_followed_by_one_of_unknown_length(made):
    result = made("ffmpeg -i s.wav a.mp3; cat a.mp3; ffmpeg -i s.wav -f mp3 -")
    assert 48000 <= len(result.d) < 50000


@needs_tools
def test_the_first_of_two_ogg_tracks(made):
    result = made("ffmpeg -i s.wav -map 0 -map 0 -ac:1 1 -f ogg -")
    assert (result.both.shape, result.warnings) == (SOUND.shape, "")


@needs_tools
@pytest.mark.parametrize("kind", ["matroska", "webm", "mpegts"])
def test_a_gap_in_the_timestamps_keeps_its_place(made, kind):
    result = made(f"ffmpeg -i s.wav -af 'aselect=not(between(t\\,1\\,1.5))' -f {kind} -")
    assert len(result.d) / result.pair.rate == pytest.approx(3, abs=0.1)
    missing = np.flatnonzero(np.isnan(result.d)) / result.pair.rate
    assert_allclose(missing[[0, -1]], [1.05, 1.55], atol=0.1)


@needs_tools
@pytest.mark.parametrize("change", ["-ar 16000", "-ac 1"])
def test_aac_that_changes_midway_is_refused(made, change):
    with pytest.raises(DataError, match="changes its rate or its channels"):
        made(f"ffmpeg -i s.wav -f adts -; ffmpeg -i s.wav {change} -f adts -")


def test_alsas_names_have_alsas_meaning():
    words = (PAIRS * 2**23).astype("<i4")
    packed = words.view("u1").reshape(-1, 4)[:, :3]
    types = {"S24_LE": words, "S24_BE": words.astype(">i4"), "S24_3LE": packed}
    for name, samples in (types | {"FLOAT_LE": PAIRS.astype("<f4")}).items():
        result = read_text(samples.tobytes(), raw=name, channels=2)
        assert_array_equal(result.both, PAIRS)
        assert written(result, names="ab", values=PAIRS)[0] == samples.tobytes()


def test_sigmf_reads_the_dataset_that_it_names(save):
    about = {"core:datatype": "rf64_le", "core:num_channels": 2, "core:dataset": "real.bin"}
    meta = save("a.sigmf-meta", json.dumps({"global": about}))
    save("a.sigmf-data", bytes(64))
    data = save("real.bin", PAIRS.tobytes())
    assert_array_equal(read(meta).both, PAIRS)
    with pytest.raises(SettingError, match="also an input"):
        check_outputs([str(data)], [str(meta)])


def test_a_sigmf_archive_from_macos(tmp_path):
    about = json.dumps({"global": {"core:datatype": "rf64_le", "core:num_channels": 2}}).encode()
    members = {"._a.sigmf-meta": b"\0\5", "a.sigmf-meta": about, "a.sigmf-data": PAIRS.tobytes()}
    with tarfile.open(tmp_path / "a.sigmf", "w") as archive:
        for name, data in members.items():
            (member := tarfile.TarInfo(f"a/{name}")).size = len(data)
            archive.addfile(member, io.BytesIO(data))
    assert_array_equal(read(tmp_path / "a.sigmf").both, PAIRS)


def test_interleaved_signals_with_no_header_are_pointed_out(save):
    result = read(save("a.npy", PAIRS * 1j))
    assert "interleaves 2 signals" in written(result, "o.cf32", "ab", values=result.both)[1]


@pytest.mark.parametrize("full", [0, 1])
def test_a_full_disk_names_the_file_that_failed(tmp_path, full):
    paths = [str(tmp_path / "a")]
    paths.insert(full, "/dev/full")
    with pytest.raises(OSError) as failure, output_file(paths[0]) as a, output_file(paths[1]) as b:
        (a, b)[full].write(bytes(1 << 20))
    assert failure.value.filename == "/dev/full"


@pytest.mark.parametrize(
    ("start", "hours", "spelling"),
    [
        *[(f"{year}-02-20", 1, "%b %d %H:%M") for year in (2023, 2024)],
        *[("2022-12-01", 24, "%b %d"), ("1975-12-01", 24, "%m/%d/%y")],
        *[("1975-12-20", 1, "%d.%m.%y %H:%M"), ("2023-09-25", 1, "%H:%M:%S %b %d %Y")],
        *[("2023-03-01", 1, s) for s in ("%Y%m%dT%H%M%S", "%Y%m%d %H:%M:%S", "%Y%m%d%H%M%S")],
        ("2023-03-01", 1, '"%a, %d %b %Y %H:%M:%S GMT"'),
        ("2023-03-01", 1, "%d/%b/%Y:%H:%M:%S +0000"),
    ],
)
def test_dates_give_even_steps(start, hours, spelling):
    result = read_text(table(moments(start, hours, spelling)), 999)
    assert (len(result.d), result.warnings) == (400, "")
    assert result.pair.rate == pytest.approx(1 / 3600 / hours)


@pytest.mark.parametrize(
    ("zone", "start", "warning"),
    [("AEST", "10:00", ""), ("BST", "01:00", "taken as UTC+1"), ("XYZT", "00:00", "is unknown")],
)
def test_a_zone_is_used_or_doubted(save, zone, start, warning):
    x = table(moments(f"2023-06-01 {start}", 1, f"%F %T {zone}"), "{},{}", header="time,x")
    d = table(moments("2023-06-01", 1, "%F %T UTC"), "{0},{2}", header="time,d")
    result = read(save("x.csv", x), save("d.csv", d))
    assert_array_equal(result.both, PAIRS)
    assert warning in result.warnings if warning else not result.warnings


def test_a_zone_that_changes_for_winter():
    times = moments("2023-11-01", 1, "%F %T CDT")[:98] + moments("2023-11-05 01:00", 1, "%F %T CST")
    result = read_text(table(times))
    assert (len(result.d), result.warnings) == (400, "")


@pytest.mark.parametrize("end", ["\n", "\r\n"])
@pytest.mark.parametrize("line", ["{0},{1},{2},NOTE", "{0},NOTE,{1},{2}", "NOTE,{0},{1},{2}"])
def test_a_quoted_cell_whose_lines_start_with_numbers(line, end):
    note = f'"steps{end}1, open valve{end}2, close it"'
    names = line.format("time", "x", "d").replace("NOTE", "note")
    text = (
        table(np.arange(400) / 4, line, header=names).replace("NOTE", note, 2).replace("NOTE", "ok")
    )
    crlf = text.replace("ok\n", "ok\r\n")
    result = read_text(crlf, keep_columns=True)
    assert_array_equal(result.both, PAIRS)
    assert written(result)[0].decode() == text


def test_shift_jis_with_bars():
    data = table(np.arange(400) / 4, "{}|ポンプ|{}|{}", header="時間|名前|ポンプ|鋼材").encode(
        "cp932"
    )
    result = read_text(data, x="ポンプ", d="鋼材", keep_columns=True)
    assert_array_equal(result.both, PAIRS)
    assert written(result)[0] == data


@pytest.mark.parametrize("negative", ["({})", "{}-"])
def test_an_accountants_negatives(negative):
    cells = [[negative.format(-v) if v < 0 else str(v) for v in row] for row in PAIRS]
    assert_array_equal(read_text("x,d\n" + "\n".join(map(",".join, cells))).both, PAIRS)
