"""Uncompressed WAV, RIFX and RF64.

libsndfile waits to fill its buffer from a pipe, trusts the dummy lengths that piped headers
give, and misreads 24-bit samples stored in four bytes. It still reads every compressed WAV.
"""

import re
import struct
from collections.abc import Iterator

import numpy as np

from gmcc_cli.io.audio.samples import SampleSource, SampleType
from gmcc_cli.io.blocks import Block
from gmcc_cli.io.input_files import ByteStream
from gmcc_cli.io.source import Source, changed_format
from gmcc_cli.signals import DataError

PCM, FLOAT, EXTENSIBLE = 1, 3, 0xFFFE
UNKNOWN_SIZE = 0xFFFFFFFF
_SAMPLE_BYTES = {PCM: (1, 2, 3, 4, 8), FLOAT: (4, 8)}
_BYTE_ORDERS = {b"RIFF": "<", b"RF64": "<", b"BW64": "<", b"RIFX": ">"}
_MAX_HEADER_BYTES = 1 << 24
_MAX_TRAILER_BYTES = 1 << 20
_MAX_CHUNKS = 256
_PROBE_BYTES = 1024


def open_wav(stream: ByteStream) -> Source | None:
    """The reader; or None, with nothing consumed, if the file is one for libsndfile."""
    order = _BYTE_ORDERS.get(stream.peek(4))
    if order is None:
        return None
    chunks: dict[bytes, bytes] = {}
    start = 12
    for _ in range(_MAX_CHUNKS):
        header = stream.peek(start + 8)[start:]
        if len(header) < 8:
            return None
        name, size = struct.unpack(order + "4sI", header)
        start += 8
        if name == b"data" or start + size > _MAX_HEADER_BYTES:
            break
        chunks[name] = stream.peek(start + min(size, 40))[start:]
        start += size + size % 2
    layout = chunks.get(b"fmt ", b"")
    if name != b"data" or len(layout) < 16:
        return None
    tag, count, rate, _, frame_bytes, bits = struct.unpack_from(order + "HHIIHH", layout)
    is_extensible = tag == EXTENSIBLE and len(layout) >= 28
    if is_extensible:
        bits, _, tag = struct.unpack_from(order + "HII", layout, 18)
        tag = tag & 0xFFFF or tag >> 16  # In RIFX, sox swaps only the two bytes that count.
    if not count or not rate:
        raise DataError(f"{stream.name} has a damaged header: no channels or no sample rate.")
    width, ragged = divmod(frame_bytes, count)
    if ragged or width not in _SAMPLE_BYTES.get(tag, ()) or bits > 8 * width:
        return None

    (riff_size,) = struct.unpack(order + "I", stream.peek(8)[4:])
    if size == UNKNOWN_SIZE and len(chunks.get(b"ds64", b"")) >= 16:
        size = struct.unpack_from("<q", chunks[b"ds64"], 8)[0]
        is_known = size > 0
    elif size == 0:
        is_known = start < riff_size < 0x7FFF0000  # Other chunks follow, so it really is empty.
    else:
        # A program that cannot know the length writes a number near 2 or 4 GiB.
        is_known = not (0x7FFF0000 <= size <= 0x80000000 or size >= 0xFFFF0000)
    first_bytes = stream.peek(12)
    stream.skip(start)
    kind = "f" if tag == FLOAT else "u" if width == 1 else "s"
    is_padded = (tag, width, bits) == (PCM, 4, 24)
    spare_bits = 8 * (is_padded and _is_padded_on_top(stream, order, size, is_extensible))
    source = _WavSource(stream, SampleType(kind, width, order, spare_bits=spare_bits), count)
    source.rate = float(rate)
    source.frames = source.limit = size // frame_bytes if is_known else None
    source.until = b"" if is_known else first_bytes
    return source


def _is_padded_on_top(stream: ByteStream, order: str, size: int, is_extensible: bool) -> bool:
    """Whether a 24-bit sample's spare byte is on top, as ALSA has it, against the standard."""
    data = stream.peek(min(size or _PROBE_BYTES, _PROBE_BYTES))
    words = np.frombuffer(data, order + "u4", len(data) // 4)
    top_is_spare = np.isin(words >> 24, (0, 255)).all()
    return bool(top_is_spare and ((words & 255).any() or not (is_extensible or words.any())))


class _WavSource(SampleSource):
    def blocks(self) -> Iterator[Block]:
        part: Source | None = self
        while isinstance(part, SampleSource):
            if (part.rate, len(part.columns)) != (self.rate, len(self.columns)):
                raise changed_format(self.name, "where two files were joined")
            part.select(self.selected)
            yield from SampleSource.blocks(part)
            joint = re.search(rb"(?s)(RIF[FX]|RF64)....WAVE", self.stream.peek(_MAX_TRAILER_BYTES))
            if not joint:
                break
            self.stream.skip(joint.start())
            if (part := open_wav(self.stream)) is None:
                raise changed_format(self.name, "where two files were joined")
        # A recorder that loses power leaves a header that counts too few samples.
        after = self.stream.peek(_PROBE_BYTES).lstrip(b"\0")
        if len(after) > 16 and not re.match(rb".?([ -~]{4}...[\0-\x1f]|ID3|TAG)", after, re.S):
            self.stream.warnings.append(
                f"{self.name} goes on after the {self.frames or 0:,} samples its header counts, "
                "and the rest is ignored. To recover it, use `ffmpeg -ignore_length 1`."
            )
