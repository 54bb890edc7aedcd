"""The sound of whatever else ffmpeg can decode, such as M4A or a video."""

import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from gmcc_cli.io.audio.wav_reader import open_wav
from gmcc_cli.io.blocks import Block
from gmcc_cli.io.input_files import ByteStream
from gmcc_cli.io.source import Source


def open_with_ffmpeg(stream: ByteStream, path: str, stack: ExitStack) -> Source | None:
    """The first sound track of the file at `path`; None without ffmpeg, or if it finds none."""
    if not (program := shutil.which("ffmpeg")):
        return None
    log = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="gmcc-")), "log")
    reading = ["-v", "level+warning", "-protocol_whitelist", "file", "-i", f"file:{path}"]
    writing = ["-map", "0:a:0", "-c:a", "pcm_f32le", "-f", "wav", "-"]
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

    def __init__(
        self, stream: ByteStream, wav: Source, process: subprocess.Popen[bytes], log: Path
    ) -> None:
        super().__init__(stream, wav.columns)
        self._wav, self._process, self._log = wav, process, log
        self.rate = wav.rate

    @property
    def share_read(self) -> None:
        return None

    def blocks(self) -> Iterator[Block]:
        self._wav.select(self.selected)
        yield from self._wav.blocks()
        status = self._process.wait()
        fault = re.search(r"\[(?:error|fatal)\] (.*)", self._log.read_text(errors="replace"))
        if fault or status:
            reason = fault[1].strip(". ") if fault else f"status {status}"
            self.stream.warnings.append(
                f"ffmpeg could not decode all of {self.name} ({reason}). What it could is used."
            )
