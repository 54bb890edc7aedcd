"""Tells a file's format from its first bytes, and loads only that format's reader."""

from contextlib import ExitStack

from gmcc_cli.io.encodings import wide_encoding
from gmcc_cli.io.input_files import ByteStream
from gmcc_cli.io.source import Source
from gmcc_cli.signals.errors import DataError

_HEAD_BYTES = 64
_CONTROL_BYTES = bytes(range(8)) + bytes(range(14, 27))
_AUDIO_WITH_TEXT_HEADER = (b"NIST_1A\n", b"PVF1\n", b"MATLAB 5", b"Extended Instrument")
_UNREADABLE = {
    b"PK\x03\x04": "a zip archive, such as .xlsx, .ods or .npz. Save the data as CSV or .npy",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    b"\x89HDF": "an HDF5 file. Save the data as CSV or .npy",
    b"\xfd7zXZ": "compressed with xz. Pipe it through xzcat",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Pipe it through zstdcat",
    b"BZh91AY": "compressed with bzip2. Pipe it through bzcat",
}


def open_source(stream: ByteStream, stack: ExitStack) -> Source:
    """The reader for this stream. Whatever it opens is closed with `stack`."""
    head = stream.peek(_HEAD_BYTES)
    if not head:
        raise DataError(f"{stream.name} is empty.")
    for mark, what in _UNREADABLE.items():
        if head.startswith(mark):
            raise DataError(f"{stream.name} is {what}.")
    if head.startswith(b"\x93NUMPY"):
        from gmcc_cli.io.npy import NpySource

        return NpySource(stream)
    if head[8:12] == b"WAVE":
        from gmcc_cli.io.audio.wav_reader import open_wav

        if source := open_wav(stream):
            return source
    if _is_text(head):
        from gmcc_cli.io.tables.reader import TableSource

        return TableSource(stream)
    from gmcc_cli.io.audio.sndfile import SndfileSource

    return SndfileSource(stream, stack)


def _is_text(head: bytes) -> bool:
    if encoding := wide_encoding(head):
        if encoding in ("utf-16", "utf-32"):  # It has a byte-order mark.
            return True
        head = head.decode(encoding, errors="replace").replace("\ufffd", "\0").encode()
    controls = len(head) - len(head.translate(None, _CONTROL_BYTES))
    # A serial capture may start with a burst of noise.
    turns_to_numbers = b"\n" in head[-24:] and not head[-24:].strip(b"0123456789+-.eE,; \t\r\n")
    return (controls < 3 or turns_to_numbers) and not head.startswith(_AUDIO_WITH_TEXT_HEADER)
