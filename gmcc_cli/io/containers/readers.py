"""One function for each format. It gives named variables, or the file as CSV text."""

import csv
import io
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from gmcc_cli.io.containers.unpacking import confined, explained, most_bytes
from gmcc_cli.io.containers.variables import Variables, VariableSource, Waveform
from gmcc_cli.io.input_files import ByteStream
from gmcc_cli.io.source import MAX_COLUMNS, Source, check_width
from gmcc_cli.io.tables.cells import kind_of

_LEAST_SHEET_ROWS = 16
"""A sheet with numbers on fewer rows is taken for a cover sheet, if another has more."""


def open_container(kind: str, stream: ByteStream, stack: ExitStack) -> Source:
    """The reader for a file of this `kind`, which is a key of `_READERS`."""
    description, read = _READERS[kind]
    path = stream.as_file(stack)
    with explained(stream.name, description):
        contents = read(path, stream, stack)
    if isinstance(contents, list):
        return VariableSource(stream, contents)
    from gmcc_cli.io.tables.reader import TableSource

    stream.replace(contents)
    return TableSource(stream)


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The arrays within structs, cells and records, named as MATLAB would reach them."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flattened(f"{name}.{key}" if name else key, item)
    elif isinstance(value, list):
        for k, item in enumerate(value, 1):
            yield from _flattened(f"{name}({k})" if len(value) > 1 else name, item)
    elif not isinstance(value, np.ndarray) or type(value).__name__.startswith("Matlab"):
        yield name, None
    elif fields := value.dtype.names:
        records = value.ravel("F") if value.dtype.hasobject else [value]
        yield from _flattened(name, [{key: record[key] for key in fields} for record in records])
    elif value.dtype.hasobject:
        for k, item in enumerate(value.ravel("F"), 1):
            yield from _flattened(f"{name}{{{k}}}", item)
    else:
        yield name, value


def _npy(path: str, *_: object) -> Variables:
    return list(_flattened("", np.load(path, mmap_mode="r", allow_pickle=False)))


def _npz(path: str) -> Variables:
    arrays: dict[str, Any] = {}
    with np.load(path, allow_pickle=False) as archive:
        for name in archive:
            try:
                arrays[name] = archive[name]
            except ValueError:  # It holds pickled objects.
                arrays[name] = None
    return list(_flattened("", arrays))


def _matlab(path: str, *_: object) -> Variables:
    from scipy.io import loadmat

    contents = confined(partial(loadmat, appendmat=False), path)
    return list(_flattened("", {k: v for k, v in contents.items() if not k.startswith("__")}))


def _hdf5(path: str) -> Variables:
    """The variables of an HDF5 or MATLAB 7.3 file, whose cells and structs are references."""
    import h5py

    def contents(node: Any) -> Any:
        if "MATLAB_object_decode" in node.attrs or "MATLAB_sparse" in node.attrs:
            return None
        if isinstance(node, h5py.Group):
            keys = [k for k in node if isinstance(node.get(k, getlink=True), h5py.HardLink)]
            items = {key: contents(node[key]) for key in keys if not key.startswith("#")}
            if not items or not all(isinstance(item, list) for item in items.values()):
                return items
            return [dict(zip(items, row, strict=True)) for row in zip(*items.values(), strict=True)]
        if not isinstance(node, h5py.Dataset) or node.external or node.is_virtual:
            return None
        kind = node.attrs.get("MATLAB_class")
        if kind == b"char" or "MATLAB_empty" in node.attrs or h5py.check_string_dtype(node.dtype):
            return {}
        values = np.asarray(node[()])
        if h5py.check_ref_dtype(node.dtype):
            cells = [contents(node.file[reference]) for reference in values.ravel()]
            return np.fromiter(cells, object) if kind == b"cell" else cells
        if values.dtype.names == ("real", "imag"):
            values = values["real"] + 1j * values["imag"]
        return values if kind is None else values.T

    with h5py.File(path, "r", locking=False) as file:
        return list(_flattened("", contents(file)))


def _edf(path: str, stream: ByteStream, _: ExitStack) -> Variables:
    import edfio

    with Path(path).open("rb") as file:
        head = file.read(256)
    read = edfio.read_bdf if head.startswith(b"\xff") else edfio.read_edf
    recording = read(path, header_encoding="latin-1")
    if int(head[236:244]) > recording.num_data_records:  # edfio corrects the header's count.
        stream.warn_truncated(f"it ends after {recording.duration:g} s")
    if recording.reserved.startswith(("EDF+D", "BDF+D")) and not recording.is_continuous:
        stream.warnings.append(
            f"{stream.name} was recorded with pauses, and its parts are joined with no gap."
        )
    return [
        (signal.label, Waveform(signal.sampling_frequency, partial(getattr, signal, "data")))
        for signal in recording.signals
    ]


def _tdms(path: str, stream: ByteStream, stack: ExitStack) -> Variables:
    from nptdms import TdmsFile
    from nptdms.log import log_manager

    log_manager.set_level(100)
    file = stack.enter_context(TdmsFile.open(stack.enter_context(Path(path).open("rb"))))  # noqa: SIM115
    if file.file_status.incomplete_final_segment:
        stream.warn_truncated("its last segment is incomplete")
    variables: Variables = []
    for channel in (channel for group in file.groups() for channel in group.channels()):
        if 8 * len(channel) > most_bytes(path):
            raise MemoryError
        name = f"{channel.group_name}/" * (len(file.groups()) > 1) + channel.name
        step = channel.properties.get("wf_increment", 0)
        is_waveform = 0 < step < np.inf and channel.dtype.kind in "iuf"
        start = [channel.properties.get(key) for key in ("wf_start_time", "wf_start_offset")]
        data = (
            Waveform(float(f"{1 / step:.12g}"), channel.read_data, start)
            if is_waveform
            else channel[:]
        )
        variables.append((name, data))
    return variables


def _sheet(path: str, stream: ByteStream, _: ExitStack) -> Iterator[bytes]:
    text, names, width = confined(_first_sheet, path)
    check_width(width, stream.name)
    if len(names) > 1:
        stream.warnings.append(
            f"{stream.name} has numbers on {len(names)} sheets, and {names[0]!r} is read. To use "
            "another, move it to the front."
        )
    return iter([text])


def _first_sheet(path: str) -> tuple[bytes, list[str], int]:
    """The first sheet with numbers as CSV, the names of all such sheets, and its width."""
    from python_calamine import CalamineWorkbook

    def text(cell: Any) -> str:
        is_whole = isinstance(cell, bool) or (isinstance(cell, float) and cell.is_integer())
        return str(int(cell) if is_whole and abs(cell) < 1e16 else cell)

    def numeric_rows(sheet: Any) -> int:
        rows = (
            row for row in sheet.to_python(nrows=5000) if "number" in map(kind_of, map(text, row))
        )
        return len(list(islice(rows, _LEAST_SHEET_ROWS)))

    with Path(path).open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    sheets = [book.get_sheet_by_name(name) for name in book.sheet_names]
    counts = [numeric_rows(sheet) for sheet in sheets]
    sheets = [sheet for sheet, count in zip(sheets, counts, strict=True) if count == max(counts)]
    width, table = (sheets[0].end or (0, 0))[1] + 1, io.StringIO()
    if width <= MAX_COLUMNS:
        csv.writer(table).writerows(map(text, row) for row in sheets[0].to_python(False))
    return table.getvalue().encode(), [sheet.name for sheet in sheets], width


def _parquet(path: str, stream: ByteStream, stack: ExitStack) -> Iterator[bytes]:
    import pyarrow as arrow
    from pyarrow import csv as arrow_csv, parquet

    def plain(column: Any) -> Any:
        if arrow.types.is_duration(column.type):
            return arrow.array(column.to_numpy(False) / np.timedelta64(1, "s"))
        if arrow.types.is_nested(column.type) or arrow.types.is_binary(column.type):
            return arrow.nulls(len(column))
        return column.cast("int8") if arrow.types.is_boolean(column.type) else column

    def rows() -> Iterator[bytes]:
        with explained(stream.name, "a Parquet file"):
            for batch in file.iter_batches(use_threads=False):
                text = io.BytesIO()
                table = arrow.record_batch(list(map(plain, batch.columns)), batch.schema.names)
                arrow_csv.write_csv(table, text, arrow_csv.WriteOptions(include_header=False))
                yield text.getvalue()

    file = stack.enter_context(parquet.ParquetFile(path))
    check_width(len(file.schema_arrow), stream.name)
    if 8 * file.metadata.num_rows * file.metadata.num_columns > most_bytes(path):
        raise MemoryError
    header = io.StringIO()
    csv.writer(header).writerow(
        "column " * (kind_of(field.name) == "number")
        + field.name
        + " (s)" * arrow.types.is_duration(field.type)
        for field in file.schema_arrow
    )
    return chain([header.getvalue().encode()], rows())


_READERS: dict[str, tuple[str, Any]] = {
    "npy": ("a .npy file of plain numbers", _npy),
    "npz": ("an .npz archive", lambda path, *_: confined(_npz, path)),
    "matlab": ("a MATLAB file", _matlab),
    "hdf5": ("an HDF5 file", lambda path, *_: confined(_hdf5, path)),
    "edf": ("an EDF or BDF file", _edf),
    "tdms": ("a TDMS file", _tdms),
    "sheet": ("a spreadsheet", _sheet),
    "parquet": ("a Parquet file", _parquet),
}
