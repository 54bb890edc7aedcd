"""Detects a file's format from its first bytes, and loads only that format's reader."""

import re
import shlex
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from gmcc_cli.io.audio.samples import EXTENSIONS, RAW_TYPES, SampleType, open_raw
from gmcc_cli.io.encodings import wide_encoding
from gmcc_cli.io.input_files import ByteStream, is_sigmf, open_stream
from gmcc_cli.io.source import Source
from gmcc_cli.signals import DataError, SettingError

_HEAD_BYTES = 64
_NON_ASCII_HEAD_BYTES = 512
_CONTROL_BYTES = bytes(range(8)) + bytes(range(14, 27)) + b"\x7f"
_BINARY_AFTER_TEXT = (b"NIST_1A\n", b"PVF1\n", b"MATLAB 5.0 MAT", b"Extended Instrument", b"#!AMR")
_CONTAINERS = {
    "npy": rb"\x93NUMPY",
    "npz": rb"PK\x03\x04.{26}[^\0/]{1,200}\.npy",
    "sheet": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "matlab": rb"MATLAB 5.0 MAT(?!.*libsndfile)",
    "hdf5": rb"MATLAB 7\.\d MAT|\x89HDF",
    "edf": rb"0 {7}[^\n\r]{160}\d\d\D\d\d\D|\xffBIOSEMI",
    "tdms": rb"TDSm.\0\0\0",
    "parquet": rb"PAR1\x15",
}
_CONTAINER_STARTS = (b"\x93", b"PK", b"\xd0", b"MAT", b"\x89", b"0  ", b"\xffB", b"TDS", b"PAR")
"""The containers' first bytes. Checking these first spares compiling the patterns."""
_COMPRESSED = {b"\xfd7zXZ": "xz", b"\x28\xb5\x2f\xfd": "zstd", b"BZh91AY": "bzip2"}
_OWN_HEADER = (
    rb"(?s)(RIF[FX]|RF64|BW64)....(WAVE|AVI )|FORM....AIF|riff\x2e\x91|fLaC|OggS|caff|\.snd"
    rb"|ID3[\2-\4]|....(ftyp|moov)|\x1a\x45\xdf\xa3|FLV\x01|\x30\x26\xb2\x75|#!AMR|wvpk"
)
"""Signatures too long to occur by chance in raw samples."""
_TABLES = ("csv", "tsv", "txt")


def open_sources(
    paths: Sequence[str],
    stack: ExitStack,
    warnings: list[str],
    raw: str | None = None,
    channels: int | None = None,
) -> list[Source]:
    """A reader for each path, closed with `stack`. `raw` is the type of files with no header."""
    if raw is not None and not SampleType.named(raw):
        raise SettingError(f"--raw: there is no type {raw!r}. Choose {RAW_TYPES}.")
    # One program may feed two named pipes, and write to neither until both are open.
    opened = [None if is_sigmf(p) else stack.enter_context(open_stream(p, warnings)) for p in paths]
    types = _raw_types(opened, raw)
    if (raw or channels) and not any(types):
        if not raw:
            raise SettingError("--channels is for samples with no header. Give --raw TYPE too.")
        warnings.append("--raw is ignored: each file states its own format.")
    sources = []
    for path, stream, name in zip(paths, opened, types, strict=True):
        if stream is None:
            from gmcc_cli.io.audio.sigmf import open_sigmf

            sources.append(open_sigmf(path, stack, warnings))
        else:
            sources.append(open_raw(stream, name, channels or 1) if name else _open(stream, stack))
    return sources


def _raw_types(streams: Sequence[ByteStream | None], raw: str | None) -> list[str | None]:
    """Each file's raw type. --raw overrides .cu8 or the like only if it fits no other file."""
    by_name, is_open = [], []
    for stream in streams:
        name = stream.name.lower() if stream else ""
        extension = Path(name.removesuffix(".gz")).suffix[1:]
        by_name.append(EXTENSIONS.get(extension))
        is_open.append(bool(raw and stream and extension not in _TABLES))
        if stream and (by_name[-1] or is_open[-1]):
            stream.may_be_zipped = name.endswith(".gz")  # Samples may start as gzip does.
            is_open[-1] &= not (re.match(_OWN_HEADER, stream.peek(12)) or _container(stream))
    is_needed = any(free and not named for free, named in zip(is_open, by_name, strict=True))
    return [
        raw if free and not (named and is_needed) else named
        for free, named in zip(is_open, by_name, strict=True)
    ]


def _open(stream: ByteStream, stack: ExitStack) -> Source:
    head = stream.peek(_HEAD_BYTES)
    if not head:
        raise DataError(f"{stream.name} is empty.")
    if kind := _container(stream):
        from gmcc_cli.io.containers.readers import open_container

        return open_container(kind, stream, stack)
    for mark, program in _COMPRESSED.items():
        if head.startswith(mark):
            raise DataError(f"{stream.name} is compressed. Pipe it through `{program} -dc`.")
    if head[8:12] == b"WAVE":
        from gmcc_cli.io.audio.wav_reader import open_wav

        if source := open_wav(stream):
            return source
    if _is_text(stream):
        from gmcc_cli.io.tables.reader import TableSource

        return TableSource(stream)
    return _open_audio(stream, stack)


def _container(stream: ByteStream) -> str | None:
    """The format, if a library is to unpack the file."""
    head = stream.peek(_HEAD_BYTES)
    if head.startswith((b"PK", b"0   ")):
        head = stream.peek(256)
    likely = _CONTAINERS.items() if head.startswith(_CONTAINER_STARTS) else ()
    kind = next((kind for kind, mark in likely if re.match(mark, head, re.S)), None)
    is_version_4 = stream.name.lower().endswith(".mat") and head[:2].count(0) and head[2:3] < b"\4"
    return kind or ("matlab" if is_version_4 else None)


def _open_audio(stream: ByteStream, stack: ExitStack) -> Source:
    """A reader through libsndfile or ffmpeg. Both need a file, so a pipe is copied to one."""
    from gmcc_cli.io.audio import sndfile

    is_marked = re.match(_OWN_HEADER, stream.peek(12)) is not None
    if (
        is_marked
        or not stream.is_pipe
        or sndfile.recognises(stream)
        or _is_transport_or_aac(stream)
    ):
        from gmcc_cli.io.audio.parts import open_parts

        def open_one(path: str, stack: ExitStack) -> Source | None:
            if source := sndfile.open_sndfile(stream, path, stack):
                return source
            from gmcc_cli.io.audio.ffmpeg import open_with_ffmpeg

            return open_with_ffmpeg(stream, path, stack)

        if source := open_parts(stream.as_file(stack), stack, open_one):
            return source
    name = "-" if stream.is_pipe else shlex.quote(stream.name)
    remedy = f"If it holds sound, convert it with `ffmpeg -i {name} sound.wav`."
    if not is_marked:
        remedy = f"If it is samples with no header, give --raw s16le, cf32 or the like. {remedy}"
    raise DataError(f"{stream.name} is neither a text table nor audio that can be read. {remedy}")


def _is_transport_or_aac(stream: ByteStream) -> bool:
    """Whether it has an MPEG transport stream's packets, or two frames of bare AAC."""
    head = stream.peek(1 << 13)
    if head[: 188 * 8 : 188] == b"G" * 8:
        return len(set(head[:188])) > 8
    length = int.from_bytes(head[3:6]) >> 5 & 0x1FFF
    return head[:2] in (b"\xff\xf1", b"\xff\xf9") and length > 6 and head[length:][:3] == head[:3]


def _is_text(stream: ByteStream) -> bool:
    head = stream.peek(_HEAD_BYTES)
    if encoding := wide_encoding(head):
        if encoding in ("utf-16", "utf-32"):  # It has a byte-order mark, or a sample of -257.
            head = head.decode(encoding, errors="ignore").encode()
            return len(head.translate(None, _CONTROL_BYTES)) == len(head)
        head = head.decode(encoding, errors="replace").replace("\ufffd", "\0").encode()
    # A serial capture may start with a burst of noise.
    if b"\n" in head[-24:] and not head[-24:].strip(b"0123456789+-.eE,; \t\r\n"):
        return True
    if not (encoding or head.isascii()):
        head = stream.peek(_NON_ASCII_HEAD_BYTES).rstrip(b"\0")
    controls = len(head) - len(head.translate(None, _CONTROL_BYTES))
    return controls < 3 and not head.startswith(_BINARY_AFTER_TEXT)
