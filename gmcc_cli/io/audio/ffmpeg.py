"""The sound of whatever else ffmpeg can decode, such as M4A or a video."""

import math
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from gmcc_cli.io.audio.wav_reader import open_wav
from gmcc_cli.io.blocks import Block
from gmcc_cli.io.input_files import ByteStream
from gmcc_cli.io.source import Source, changed_format
from gmcc_cli.signals import spans

_FRAME = re.compile(rb" pts:(-?\d+) .* channels:(\d+) .* rate:(\d+) nb_samples:(\d+)")
_SHORTEST_GAP, _LONGEST_GAP = 0.03, 600
"""The range of a gap, in seconds. A smaller jump is jitter, and a larger one a new clock."""


def open_with_ffmpeg(stream: ByteStream, path: str, stack: ExitStack) -> Source | None:
    """The first sound track of the file at `path`; None without ffmpeg, or if it finds none."""
    if not (program := shutil.which("ffmpeg")):
        return None
    log = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="gmcc-")), "log")
    reading = ["-v", "level+info", "-nostats", "-dts_delta_threshold", str(_LONGEST_GAP)]
    reading += ["-protocol_whitelist", "file", "-i", f"file:{path}"]
    writing = ["-map", "0:a:0", "-af", "ashowinfo", "-c:a", "pcm_f32le", "-f", "wav", "-"]
    process = stack.enter_context(
        subprocess.Popen(
            [program, *reading, *writing],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=stack.enter_context(log.open("wb")),
        )
    )
    stack.callback(process.kill)

    decoded = open_wav(ByteStream(process.stdout, stream.name, stream.warnings))
    # Samples with no header can pass for some format by chance.
    if decoded is None or "only with low score" in log.read_text(errors="replace"):
        return None
    return _Decoded(stream, decoded, process, log)


class _Decoded(Source):
    is_audio = True
    share_read = None

    def __init__(
        self, stream: ByteStream, wav: Source, process: subprocess.Popen[bytes], log: Path
    ) -> None:
        super().__init__(stream, wav.columns)
        self._wav, self._process, self._log = wav, process, log
        self.rate = wav.rate

    def blocks(self) -> Iterator[Block]:
        self._wav.select(self.selected)
        row = end = 0
        with self._log.open("rb") as log:
            frames = self._frames(log)
            for values, *_ in self._wav.blocks():
                # ffmpeg logs each frame before it writes that frame's samples.
                first, stop = row, row + len(values)
                while end < stop and (frame := next(frames, None)):
                    start, end, gap = frame
                    if gap:
                        yield Block(values[row - first : start - first])
                        row = start
                        for span in spans(gap):
                            yield Block(np.full((span.stop - span.start, values.shape[1]), np.nan))
                yield Block(values[row - first :])
                row = stop
        status = self._process.wait()
        errors = r"\[(?:error|fatal)\] (?!Application provided)(.*)"  # Only about the input.
        fault = re.search(errors, self._log.read_text(errors="replace"))
        if fault or status:
            reason = fault[1].strip(". ") if fault else f"status {status}"
            self.stream.warnings.append(
                f"ffmpeg could not decode all of {self.name} ({reason}). Only part is used."
            )

    def _frames(self, log: Iterator[bytes]) -> Iterator[tuple[int, int, int]]:
        """Each frame's first and last rows as decoded, and the samples missing before it."""
        row, due = 0, -math.inf
        for found in filter(None, map(_FRAME.search, log)):
            stamp, count, rate, length = map(int, found.groups())
            if (rate, count) != (self.rate, len(self.columns)):
                raise changed_format(self.name, f"after {row:,} samples")
            if not -rate < stamp - due < _LONGEST_GAP * rate:
                due = stamp
            is_gap = stamp - due > max(_SHORTEST_GAP * rate, 1.5 * length)
            gap = int(stamp - due) if is_gap else 0
            yield row, row + length, gap
            row, due = row + length, due + gap + length
