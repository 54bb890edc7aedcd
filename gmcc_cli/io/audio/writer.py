"""Converts samples to an audio format, and warns of any that were clipped or zeroed."""

from contextlib import ExitStack
from typing import IO, TYPE_CHECKING

import numpy as np

from gmcc_cli.io.audio.samples import RawEncoder, SampleType
from gmcc_cli.io.audio.wav_writer import SUBTYPES, WavEncoder
from gmcc_cli.io.source import MAX_COLUMNS
from gmcc_cli.signals import Array, DataError, SettingError

if TYPE_CHECKING:
    from gmcc_cli.io.audio.sndfile import SndfileEncoder

_MAX_RATE = 2**31 - 1
_FLOAT_BYTES = {"FLOAT": 4, "DOUBLE": 8}


def audio_settings(
    extension: str, subtype: str | None, rate: float | None, count: int
) -> tuple[int, str]:
    """The whole-number rate and the subtype to write, or a refusal."""
    if rate is None:
        raise SettingError("Audio needs a sample rate, and the data gives none. Give --rate.")
    if not 1 <= rate <= _MAX_RATE or count > MAX_COLUMNS:
        raise DataError(f"Audio cannot hold {count} channel(s) at {rate:g} Hz. Write .csv instead.")
    subtype = subtype and subtype.upper()
    if extension != "wav":
        from gmcc_cli.io.audio.sndfile import choose_subtype

        return round(rate), choose_subtype(extension, subtype, round(rate), count)
    if subtype and subtype not in SUBTYPES:
        raise SettingError(f"WAV is not written as {subtype}. Choose {', '.join(SUBTYPES)}.")
    return round(rate), subtype or "FLOAT"


class AudioWriter:
    def __init__(
        self,
        file: IO[bytes],
        extension: str,
        *,
        subtype: str | None,
        rate: float | None,
        count: int,
        stack: ExitStack,
        warnings: list[str],
    ) -> None:
        """The extension "raw" writes no header, and takes a raw type for its `subtype`."""
        self._encoder: RawEncoder | SndfileEncoder
        if extension == "raw" and subtype and (raw := SampleType.named(subtype)):
            self._subtype, self._encoder = subtype, RawEncoder(file, raw)
            float_bytes = raw.width if raw.kind == "f" else 0
        else:
            whole, self._subtype = audio_settings(extension, subtype, rate, count)
            float_bytes = _FLOAT_BYTES.get(self._subtype, 0)
            if rate and abs(whole / rate - 1) > 1e-6:
                warnings.append(f"Audio rates are whole numbers: {rate:g} Hz is saved as {whole}.")
            if extension == "wav":
                self._encoder = WavEncoder(file, whole, count, SUBTYPES[self._subtype])
            else:
                from gmcc_cli.io.audio import sndfile

                self._encoder = sndfile.SndfileEncoder(
                    file, whole, count, self._subtype, extension, stack
                )
        self._is_float = float_bytes > 0
        self._largest = float(np.finfo(f"f{float_bytes}").max) if float_bytes else 1.0
        self._warnings = warnings
        self._clipped = self._silenced = 0

    def write(self, values: Array, time: Array | None = None) -> None:
        values = values.view(float)
        largest = self._largest
        if not -largest <= values.min() <= values.max() <= largest:
            self._clipped += int(np.count_nonzero(np.abs(values) > largest))
            values = np.clip(values, -largest, largest)
            if not self._is_float:
                self._silenced += int(np.count_nonzero(np.isnan(values)))
                values = np.nan_to_num(values)
        self._encoder.write(values)

    def finish(self) -> None:
        self._encoder.finish()
        remedy = "Write .csv" if self._is_float else "Write a float WAV or .cf32"
        for count, fate in ((self._clipped, "clipped"), (self._silenced, "missing, and set to 0")):
            if count:
                self._warnings.append(
                    f"{count:,} output sample(s) were {fate}: {self._subtype} cannot hold them. "
                    f"{remedy} to keep them."
                )
