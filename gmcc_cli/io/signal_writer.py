"""Where filtered samples go: a table, audio or .npy, by the output's extension."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Protocol

import numpy as np

from gmcc_cli.io.audio.samples import EXTENSIONS, RAW_TYPES, SampleType
from gmcc_cli.io.audio.writer import AudioWriter, audio_settings
from gmcc_cli.io.blocks import Block, file_rows, joined
from gmcc_cli.io.input_files import is_sigmf, recording_files, widen_pipe
from gmcc_cli.io.output_files import output_file
from gmcc_cli.io.pairing import Pair
from gmcc_cli.signals import Array, SettingError, spans

_SEPARATORS = {"csv": ",", "txt": ",", "dat": ",", "tsv": "\t"}
_HEADERLESS = ("raw", "pcm")
# Other programs would take a file with such a name for something it is not.
_MISLEADING = (
    *("aac", "ac3", "amr", "avi", "m4a", "m4b", "mka", "mkv", "mov", "mp4", "webm", "wma", "wv"),
    *("arrow", "db", "edf", "feather", "h5", "hdf", "hdf5", "json", "jsonl", "mat", "nc", "npz"),
    *("ods", "parquet", "pickle", "pkl", "pq", "sigmf", "sqlite", "tdms", "xls", "xlsx", "xml"),
    *("bmp", "doc", "docx", "eps", "gif", "htm", "html", "jpeg", "jpg", "pdf", "png", "svg"),
    *("tif", "tiff", "webp", "yaml", "yml", "7z", "bz2", "tar", "tgz", "xz", "zip", "zst"),
)


class _Writer(Protocol):
    def write(self, values: Array, time: Array | None = None) -> None: ...
    def finish(self) -> None: ...


class Sink:
    """Takes rows in time order, and writes those that the desired's file had, in file order."""

    def __init__(
        self, file: IO[bytes], writer: _Writer, is_complex: bool, is_backwards: bool = False
    ) -> None:
        self._file = file
        self._writer = writer
        self._type = complex if is_complex else float
        self._held: list[Block] | None = [] if is_backwards else None

    def write(self, values: Array, time: Array | None = None) -> None:
        """Write and flush rows of shape (n, names), with their slice of `Rows.time`."""
        if time is not None:
            values, time = file_rows(values, time)
        if self._held is not None:
            self._held.append(Block(values.copy(), time))
            return
        for span in spans(len(values)):
            block = np.ascontiguousarray(values[span], self._type)
            if self._type is complex:
                block = np.where(np.isfinite(block), block, complex(np.nan, np.nan))
            self._writer.write(block, None if time is None else time[span])
        self._file.flush()

    def finish(self) -> None:
        held, self._held = self._held, None
        if held:
            self.write(*joined(held).rows(slice(None, None, -1))[:2])
        self._writer.finish()
        self._file.flush()


def _format(path: str | None, usual: str) -> tuple[str, bool]:
    """The extension of the format to write, and whether it is gzipped."""
    name = (path or "").lower()
    zipped = name.endswith(".gz")
    extension = Path(name.removesuffix(".gz")).suffix[1:]
    if extension in _MISLEADING:
        raise SettingError(
            f"Cannot write {path}. Use .wav, .flac, .csv, .tsv, .npy or .sigmf-data."
        )
    if extension in (*_HEADERLESS, *EXTENSIONS) or is_sigmf(name):
        extension = "raw"
    elif extension not in (*_SEPARATORS, "wav", "npy") and not _is_other_audio(extension):
        extension = usual
    if zipped and extension not in _SEPARATORS:
        raise SettingError(f"Cannot write {path}: only tables are gzipped. Use .csv.gz or .flac.")
    return extension, zipped


def _chosen(path: str | None, subtype: str | None, pair: Pair) -> tuple[str, bool, str | None]:
    """The extension, whether gzipped, and the subtype. The default format is the desired's."""
    asks_raw = bool(subtype and SampleType.named(subtype))
    is_raw = asks_raw or (pair.raw_type and not subtype)
    extension, zipped = _format(path, "raw" if is_raw else "wav" if pair.is_audio else "csv")
    if extension != "raw":
        return extension, zipped, subtype
    named = EXTENSIONS.get(Path(path or "").suffix[1:].lower())
    usual = ("cf32" if pair.is_complex else "f32le") if is_sigmf(path or "") else None
    chosen = subtype or named or pair.raw_type or usual
    if not chosen or not (sample_type := SampleType.named(chosen)):
        raise SettingError(f"Samples with no header need a --subtype of {RAW_TYPES}.")
    if named and sample_type != SampleType.named(named):
        raise SettingError(f"{path} is named for {named}, not {subtype}. Leave out --subtype.")
    if sample_type.is_complex and not pair.is_complex:
        raise SettingError(
            f"{chosen} holds I and Q, and the signal is real. Give --iq, or write .wav."
        )
    return extension, zipped, chosen


def _is_other_audio(extension: str) -> bool:
    if not extension:
        return False
    from gmcc_cli.io.audio.sndfile import format_of

    return format_of(extension) is not None


def check_sink(path: str | None, subtype: str | None, pair: Pair, count: int = 1) -> None:
    """Refuse, before the long work, an output of `count` signals that could not be written."""
    extension, _, subtype = _chosen(path, subtype, pair)
    if pair.form and (extension not in _SEPARATORS or count != len(pair.desired_names)):
        raise SettingError(
            "--keep-columns writes a table with one new signal in place of each desired one. "
            "Write .csv, and --emit just one kind."
        )
    if extension not in (*_SEPARATORS, "npy"):
        if path in (None, "-") and sys.stdout.isatty():
            raise SettingError("Audio would garble the terminal. Add -o clean.wav, or pipe it.")
        if extension != "raw":
            audio_settings(extension, subtype, pair.rate, count * (1 + pair.is_complex))
    elif subtype:
        raise SettingError("--subtype applies only to audio. Leave it out, or write a .wav file.")


@contextmanager
def open_sink(
    file: IO[bytes],
    path: str | None,
    pair: Pair,
    names: Sequence[str],
    *,
    subtype: str | None,
    warnings: list[str],
) -> Iterator[Sink]:
    """A sink for the signals called `names`, complete once the block ends without an error."""
    extension, zipped, subtype = _chosen(path, subtype, pair)
    widen_pipe(file)
    writer: _Writer
    with ExitStack() as stack:
        if extension in _SEPARATORS:
            from gmcc_cli.io.tables.writer import TableWriter

            iq = pair.is_iq and pair.is_complex
            cells = [f"{name}_{part}" for name in names for part in "iq"] if iq else names
            header = [*pair.time_names, *cells] if pair.has_header else None
            writer = TableWriter(
                file, header, separator=_SEPARATORS[extension], iq=iq, zipped=zipped, form=pair.form
            )
        elif extension == "npy":
            from gmcc_cli.io.npy import NpyWriter

            writer = NpyWriter(file, len(names), pair.is_complex)
        else:
            count = len(names) * (1 + pair.is_complex)
            is_unexpected = pair.is_complex or len(names) != len(pair.desired_names)
            if extension == "raw" and len(names) > 1 and is_unexpected and not is_sigmf(path or ""):
                warnings.append(
                    f"The output has no header to say that it interleaves {len(names)} signals: "
                    f"{', '.join(names)}. For a file that does, write .sigmf-data or .wav."
                )
            writer = AudioWriter(
                file,
                extension,
                subtype=subtype,
                rate=pair.rate,
                count=count,
                stack=stack,
                warnings=warnings,
            )
        if path and subtype and is_sigmf(path):
            from gmcc_cli.io.audio.sigmf import write_metadata

            about = stack.enter_context(output_file(recording_files(path)[0], is_metadata=True))
            parts = 1 + (pair.is_complex and not subtype.lower().startswith("c"))
            write_metadata(about, subtype, pair.rate, len(names) * parts, pair.metadata)
        sink = Sink(file, writer, pair.is_complex, pair.is_backwards)
        yield sink
        sink.finish()


def write_audio(
    file: IO[bytes],
    path: str | None,
    values: Array,
    rate: float | None,
    warnings: list[str] | None = None,
) -> None:
    """Write samples of shape (n,) or (n, channels). A complex channel becomes I and Q."""
    values = values.reshape(len(values), -1)
    is_complex = np.iscomplexobj(values)
    with ExitStack() as stack:
        writer = AudioWriter(
            file,
            _format(path, "wav")[0],
            subtype=None,
            rate=rate,
            count=values.shape[1] * (1 + is_complex),
            stack=stack,
            warnings=[] if warnings is None else warnings,
        )
        Sink(file, writer, is_complex).write(values)
        writer.finish()
