"""Formats that a library unpacks, each written by its usual writer."""

import datetime
import gzip
import sys
import zipfile
from pathlib import Path

import edfio
import h5py
import hdf5storage
import nptdms
import numpy as np
import openpyxl
import pyarrow
import pyarrow.parquet
import pytest
import scipy.io
import xlwt
from numpy.testing import assert_allclose, assert_array_equal
from odf import opendocument, table as odf

from gmcc_cli.io.containers import unpacking
from gmcc_cli.signals.errors import DataError, SettingError
from tests.io.support import read, read_text, written

pytestmark = pytest.mark.usefixtures("in_empty_folder")

T = np.arange(300) / 100
X = np.random.default_rng(5).integers(-999, 999, 300) * 1.0
D = np.convolve(X, [2, 1])[:300] + np.arange(300) % 3
BOTH = np.c_[X, D]
COLUMNS = {"time": T, "x": X, "d": D}
ROWS = [list(COLUMNS), *np.c_[T, X, D].tolist()]


@pytest.fixture
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def xlsx(path, **sheets):
    book = openpyxl.Workbook(write_only=True)
    for name, rows in (sheets or {"data": ROWS}).items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def xls(path):
    sheet = (book := xlwt.Workbook()).add_sheet("data")
    for r, row in enumerate(ROWS):
        for c, cell in enumerate(row):
            sheet.write(r, c, cell)
    book.save(path)


def ods(path):
    book = opendocument.OpenDocumentSpreadsheet()
    book.spreadsheet.addElement(sheet := odf.Table(name="data"))
    for row in ROWS:
        sheet.addElement(line := odf.TableRow())
        for cell in row:
            kind = ("string", "stringvalue") if isinstance(cell, str) else ("float", "value")
            line.addElement(odf.TableCell(valuetype=kind[0], **{kind[1]: cell}))
    book.save(path)


def edf(path, kind=edfio.Edf, signal=edfio.EdfSignal, **options):
    scale = {"physical_range": (-4000, 4000), "digital_range": (-8000, 8000)}
    kind([signal(COLUMNS[k], 100, label=k, **scale) for k in "xd"], **options).write(path)


def tdms(path, names="xd", **properties):
    with nptdms.TdmsWriter(path) as writer:
        for part in np.s_[:200], np.s_[200:]:
            writer.write_segment(
                [nptdms.ChannelObject("run", k, COLUMNS[k][part], properties) for k in names]
            )


def matlab_73(path, variables):
    hdf5storage.savemat(path, variables, store_python_metadata=False)


WRITERS = {
    "a.npy": lambda path: np.save(path, np.array([T, X, D])),
    "records.npy": lambda path: np.save(path, np.rec.fromarrays([T, X, D], names="t,x,d")),
    "a.npz": lambda path: np.savez_compressed(path, **COLUMNS),
    "4.mat": lambda path: scipy.io.savemat(path, COLUMNS, format="4"),
    "5.mat": lambda path: scipy.io.savemat(path, COLUMNS, do_compression=True),
    "73.mat": lambda path: matlab_73(path, {"time": T, "u": X, "y": D}),
    "a.xlsx": xlsx,
    "a.xls": xls,
    "a.ods": ods,
    "a.edf": edf,
    "plus.edf": lambda path: edf(path, annotations=[edfio.EdfAnnotation(1, None, "blink")]),
    "a.bdf": lambda path: edf(path, edfio.Bdf, edfio.BdfSignal),
    "waveforms.tdms": lambda path: tdms(path, wf_increment=0.01),
    "timed.tdms": lambda path: tdms(path, COLUMNS),
    "a.parquet": lambda path: pyarrow.parquet.write_table(pyarrow.table(COLUMNS), path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_numbers_and_the_rate(name):
    WRITERS[name](name)
    results = [read(name)]
    if name != "4.mat":  # Only its extension tells it.
        results.append(read_text(gzip.compress(Path(name).read_bytes())))
    for result in results:
        assert_array_equal(result.both, BOTH)
        assert (result.pair.rate, result.warnings) == (100, "")
        assert written(result)[0].count(b"\n") == 300 + (name != "a.npy")


def test_the_model_is_that_of_the_csv(gmcc):
    Path("a.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in ROWS))
    expected = gmcc("identify", "a.csv", "--json", "--taps", 2).stdout
    for name in "5.mat", "a.xlsx", "a.edf":
        WRITERS[name](name)
        assert gmcc("identify", name, "--json", "--taps", 2).stdout == expected


@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_file_gets_an_error_or_a_warning(name, rng):
    WRITERS[name](name)
    data = bytearray(Path(name).read_bytes())
    Path(name).write_bytes(data[: len(data) * 3 // 5])
    try:
        assert "truncated" in read(name).warnings
    except DataError as error:
        assert name in str(error)
    for _ in range(3):
        data[rng.integers(16, min(len(data), 900))] ^= 0x5A
        Path(name).write_bytes(data)
        try:
            read(name)
        except (DataError, SettingError) as error:
            assert name in str(error)


@pytest.mark.parametrize("save", [scipy.io.savemat, matlab_73])
def test_vectors_in_structs_cells_and_matrices_are_named_by_their_path(save):
    channels = np.array([("in", X), ("out", D)], [("Name", object), ("Data", object)])
    cells = np.fromiter([X * 1j, "note"], object)
    save("a.mat", {"c": cells, "m": BOTH, "r": BOTH.T, "run": {"Fs": 50.0, "Y": channels}})
    for x, d in ("run.Y(1).Data", "run.Y(2).Data"), ("m(:,1)", "r(2,:)"), ("2", "7"):
        result = read("a.mat", x=x, d=d)
        assert_array_equal(result.both, BOTH)
        assert (result.pair.rate, result.warnings) == (50, "")
    assert_array_equal(read("a.mat", x="m", d="c{1}").both, np.c_[BOTH, X * 1j])
    assert_array_equal(read("a.mat", x="m(:,2),r(1,:)", d="1", rate=8).x, BOTH[:, ::-1])
    with pytest.raises(SettingError, match=r"1 c\{1\}, 2 m\(:,1\), .* 7 run.Y\(2\).Data"):
        read("a.mat")


def test_time_may_come_anywhere_and_be_dates():
    days = 739000 + np.arange(300) / 1440
    dates = np.datetime64("2024-02-28") + np.arange(300) * np.timedelta64(60, "s")
    for name, time in ("tout", 60.5 * np.arange(300)), ("time", days), ("when", dates):
        np.savez("a.npz", x=X, **{name: time}, d=D)
        result = read("a.npz")
        assert_array_equal(result.both, BOTH)
        assert 1 / result.pair.rate == pytest.approx(60, rel=0.01)


def test_nothing_is_unpickled():
    class Trap:
        def __reduce__(self):
            return Path.touch, (Path("unpickled"),)

    np.savez("a.npz", x=X, notes=np.array([Trap(), 1]), d=D)
    assert "'notes' cannot be read" in read("a.npz").warnings
    assert not Path("unpickled").exists()


def test_variables_of_different_lengths_start_together():
    np.savez("a.npz", x=X[:200], d=D)
    result = read("a.npz")
    assert_array_equal(result.both, np.c_[np.r_[X[:200], [np.nan] * 100], D])
    assert "(200, 300)" in result.warnings


def test_each_edf_signal_has_its_own_rate():
    rates = {"EOG left": 50, "EEG Fz": 200, "Temp": 1}
    tones = {k: 80 * np.sin(np.arange(6 * rate) / rate * 9) for k, rate in rates.items()}
    edfio.Edf([edfio.EdfSignal(tones[k], rates[k], label=k) for k in rates]).write("a.edf")
    result = read("a.edf", x="eog left", d="Fz")
    assert result.pair.rate == 200
    assert_allclose(result.x[200:-200], result.d[200:-200], atol=0.05)
    assert "resampled" in result.warnings


def test_tdms_channels_that_start_at_different_times_are_pointed_out():
    with nptdms.TdmsWriter("a.tdms") as writer:
        for name, start in ("x", 0.0), ("d", 2.0):
            timing = {"wf_increment": 0.5, "wf_start_offset": start}
            writer.write_segment([nptdms.ChannelObject(name, "volts", COLUMNS[name], timing)])
    assert "different times" in read("a.tdms", x="x/volts").warnings


def test_a_sheet_behaves_as_a_csv():
    start, step = datetime.datetime(2024, 3, 1, 22), datetime.timedelta(minutes=1)
    rows = [[None, start + n * step, x, "ok", d] for n, (x, d) in enumerate(BOTH.tolist())]
    rows[7][4] = None
    head = [
        ["Run 7, cell B"],
        [],
        [None, "Time", "Force", "State", "Speed"],
        [None, "", "N", "", "m/s"],
    ]
    result = read(
        xlsx("a.xlsx", cover=[["Version", 2]], data=head + rows, more=ROWS), x="3", d="speed"
    )
    assert_array_equal(result.both, np.where(np.arange(600).reshape(300, 2) == 15, np.nan, BOTH))
    assert result.pair.rate == pytest.approx(1 / 60)
    assert "'data' is read" in result.warnings
    assert "uneven" not in result.warnings


@pytest.mark.parametrize("kind", [pyarrow.timestamp("ns", "UTC"), pyarrow.duration("ns")])
def test_parquet_with_other_types(kind):
    time = pyarrow.array(np.arange(300) * 10**9, kind)
    site = pyarrow.array(["a,b"] * 300).dictionary_encode()
    columns = {"site": site, "10": X > 0, "20": D, "tags": [[1]] * 300, "stamp": time}
    pyarrow.parquet.write_table(pyarrow.table(columns), "a.parquet")
    result = read("a.parquet")
    assert_array_equal(result.both, np.c_[X > 0, D])
    assert result.pair.rate == 1


@pytest.mark.parametrize(("name", "package"), [("73.mat", "h5py"), ("a.parquet", "pyarrow")])
def test_a_missing_extra_is_named(monkeypatch, name, package):
    WRITERS[name](name)
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(DataError, match=f"pip install {package}"):
        read(name)


@pytest.mark.skipif(sys.platform != "linux", reason="memory is limited only on Linux")
def test_a_small_file_that_would_unpack_past_the_limits_is_refused(monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["ALL50000"] = 1
    book.save("a.xlsx")
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("x", (10**10,), float, chunks=True)
    with zipfile.ZipFile("a.npz", "w") as archive, archive.open("x.npy", "w") as member:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**9,)}
        np.lib.format.write_array_header_1_0(member, header)
    for name in "a.xlsx", "a.h5", "a.npz":
        with pytest.raises(DataError, match="past the limit"):
            read(name)
    monkeypatch.setattr(unpacking, "_FREE_BYTES", 1 << 22)
    pyarrow.parquet.write_table(pyarrow.table({"x": pyarrow.nulls(10**6)}), "a.parquet")
    with pytest.raises(DataError, match="past the limit"):
        read("a.parquet")
    scipy.io.savemat("a.mat", {"m": np.zeros((1100, 1100), "u1")}, do_compression=True)
    with pytest.raises(DataError, match="1,100 columns"):
        read("a.mat")
