"""Lines up two recordings that do not start together, or do not keep in step."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gmcc_cli.align.finder import Finder
from gmcc_cli.align.frames import LEAST_ROWS
from gmcc_cli.align.rates import residual_rates
from gmcc_cli.align.slips import Slip, jumps_text, placed
from gmcc_cli.lti import interpolate, resample, rotation, source_time
from gmcc_cli.signals import (
    Array,
    DataError,
    bridge,
    by_spans,
    centre,
    padded_slice,
    power,
    round_done,
    zero_filled,
)

_LEAST_ROWS = 16


class _Piece(NamedTuple):
    """Rows `start` to `stop` of the desired signal, delayed by `shift`, rotated by `phase`."""

    start: int
    stop: int
    shift: int
    phase: float


@dataclass(frozen=True)
class Alignment:
    """d[n] follows exp(2j pi carrier n) * x((n - lag) * (1 - drift_ppm / 1e6)), until it slips."""

    lag: int | None = None
    """The strongest lag, or None if none stands out."""
    drift_ppm: float = 0.0
    carrier: float = 0.0
    """The carrier offset, in cycles a sample."""
    slips: tuple[Slip, ...] = ()
    rows: int = 0
    """The desired signal's length."""
    is_drift_given: bool = False
    level: complex = 0.0
    """The receiver's DC offset, which the carrier does not rotate. `refined` finds it."""
    is_mutual: bool = False
    """Whether the desired signal also leaks into the input, as between two talkers' microphones."""
    takes: tuple[float, ...] = ()
    """How many samples after the first each further take of the input begins in the desired."""

    def lined_up(self, x: Array, d: Array) -> tuple[Array, Array]:
        """`x` on the clock of `d`, once for each take, and `d` with its carrier and slips undone.

        The lag remains.
        """
        return self._repeated(self._on_clock(x)), self._undone(d)

    def restored(self, output: Array) -> Array:
        """A signal on the rows that `lined_up` gave `d`, back on the rows that it had."""
        if self.slips:
            lined_up, output = output, np.full(self.rows, centre(output), output.dtype)
            for piece in self._pieces():
                start = max(piece.start, piece.shift)
                output[start : piece.stop] = _read(lined_up, piece, start, piece.stop)
        if self.carrier:
            output = output * rotation(self.carrier, 0, len(output)) + self.level
        return output

    def refined(
        self, output: Array, errors: Array, weights: Array, stride: int = 1
    ) -> "Alignment | None":
        """A finer drift and carrier, if the errors of a fit to the lined-up signals call for them.

        `weights` are the rows' robust weights, from 0 to 1. With a `stride`, the rows are short
        pieces, evenly spaced, that cover 1 / stride of the recording.
        """
        output = output - centre(output)
        if (missing := np.isnan(errors) | np.isnan(output)).any():
            weights, errors = np.where(missing, 0, weights), zero_filled(errors)
            output[np.isnan(output)] = 0
        count = int(np.count_nonzero(weights))
        may_drift = count >= LEAST_ROWS and not self.is_drift_given
        if self.lag is None or self.takes or not (may_drift or np.iscomplexobj(output)):
            return None
        cuts = sorted({min(max(p.start - p.shift, 0), len(output)) for p in self._pieces()[1:]})
        left, share = residual_rates(output, errors, weights, cuts, may_drift=may_drift)
        level, level_share = self._residual_level(errors, weights)
        least = max(0.001 if self.drift_ppm or self.carrier else 0.03, 40 / max(count, 1))
        if max(share, level_share) < least:
            return None
        # Keep the delay at the signal's centre of energy, where it was right.
        energies = weights * power(output)
        middle = stride * (energies @ np.arange(len(output))) / energies.sum()
        drift, carrier = left.drift / stride, left.carrier / stride
        return replace(
            self,
            lag=self.lag - round(drift * (middle - self.lag)),
            drift_ppm=self.drift_ppm + drift * 1e6,
            carrier=self.carrier + carrier,
            level=self.level + level,
        )

    def placed(self, d: Array, output: Array) -> "Alignment":
        """The alignment with each slip at its exact row, given a fit's lined-up output."""
        if not self.slips:
            return self
        d = self._derotated(d)
        slips, pieces, rest, least = [], self._pieces(), centre(output), 0
        for slip, before, after in zip(self.slips, pieces, pieces[1:], strict=False):
            start = max(slip.row - slip.margin, least)
            stop = max(min(slip.row + slip.gap + slip.margin, after.stop), start)
            old, new = (d[start:stop] - _read(output, p, start, stop) for p in (before, after))
            slips.append(placed(slip, start, old, d[start:stop] - rest, new))
            least = slips[-1].row + slips[-1].gap
        return replace(self, slips=tuple(slips))

    def warnings(self) -> list[str]:
        """Warnings about takes and slips, which a saved filter does not describe."""
        if self.takes:
            return [
                f"The desired signal holds {len(self.takes) + 1} takes of the input. All were "
                "used, and the delay is that of the first. With --model, only the first is "
                "predicted."
            ]
        if not self.slips:
            return []
        return [
            f"The delay jumps {jumps_text(self.slips)}, as when a buffer is dropped. The delay "
            "found holds until the first jump. gmcc filter follows them, but not with --model."
        ]

    def _residual_level(self, errors: Array, weights: Array) -> tuple[complex, float]:
        """The errors' mean with the carrier restored, and its share of their energy."""
        if not self.carrier or not (energy := weights @ power(errors)):
            return 0.0, 0.0
        level = complex((self.restored(weights * errors) - self.level).sum() / weights.sum())
        return level, abs(level) ** 2 * weights.sum() / energy

    def _pieces(self) -> list[_Piece]:
        pieces, start, shift, phase = [], 0, 0, 0.0
        for slip in self.slips:
            pieces.append(_Piece(start, slip.row, shift, phase))
            start, shift, phase = slip.row + slip.gap, shift + slip.size, phase + slip.phase
        return [*pieces, _Piece(start, self.rows, shift, phase)]

    def _on_clock(self, x: Array) -> Array:
        if not self.drift_ppm:
            return x
        missing, stretch = np.isnan(x), 1 / source_time(1, self.drift_ppm)
        filled, rows = bridge(x, missing), int(len(x) * stretch)
        # A DC offset would ring at the ends.
        level = np.array([centre(column) for column in filled.T])
        centred = filled - level
        gaps = [np.flatnonzero(column) * stretch for column in missing.T]
        gaps = [np.minimum(np.rint(each).astype(int), rows - 1) for each in gaps]

        def resampled(span: slice) -> Array:
            result: Array = resample(centred, self.drift_ppm, span.start, span.stop) + level
            for column, own in zip(result.T, gaps, strict=True):
                column[own[(own >= span.start) & (own < span.stop)] - span.start] = np.nan
            return result

        return by_spans(x, resampled, rows)

    def _repeated(self, x: Array) -> Array:
        if not self.takes:
            return x
        result = padded_slice(x, 0, len(x) + int(self.takes[-1]) + 1)
        for offset in self.takes:
            start = int(offset)
            times = np.arange(len(x)) - (offset - start)
            result[start : start + len(x)] += x if start == offset else interpolate(x, times)
        return result

    def _derotated(self, d: Array) -> Array:
        return (d - self.level) * rotation(-self.carrier, 0, len(d)) if self.carrier else d

    def _undone(self, d: Array) -> Array:
        d = self._derotated(d)
        if not self.slips:
            return d
        certain, pieces = d.copy(), self._pieces()
        for slip in self.slips:
            certain[max(slip.row - slip.margin, 0) : slip.row + slip.margin] = np.nan
        undone = np.full(max(piece.stop - piece.shift for piece in pieces), np.nan, d.dtype)
        for start, stop, shift, phase in pieces:
            start = min(max(start, shift), stop)
            values = (
                certain[start:stop] * np.exp(-2j * np.pi * phase) if phase else certain[start:stop]
            )
            target = undone[start - shift : stop - shift]
            np.copyto(target, values, where=np.isnan(target))
        return undone


def _read(lined_up: Array, piece: _Piece, start: int, stop: int) -> Array:
    """Rows `start` to `stop` of the desired signal, as they would be within this piece."""
    values = padded_slice(lined_up, start - piece.shift, max(stop, start) - piece.shift)
    return values * np.exp(2j * np.pi * piece.phase) if piece.phase else values


@np.errstate(all="ignore")
def align(
    x: Array, d: Array, delay: int | None = None, drift_ppm: float | None = None
) -> Alignment:
    """How `x`, which is (rows, inputs), lines up with `d`. NaN marks a missing sample.

    Either may hold the other anywhere within it. A given `delay` is where the response starts.
    """
    if delay is not None and not -len(x) < delay < len(d):
        raise DataError(
            f"At a delay of {delay} samples the signals do not overlap: the input has "
            f"{len(x):,} and the desired {len(d):,}. Check --delay."
        )
    shorter, is_given = min(len(x), len(d)), drift_ppm is not None
    unfound = Alignment(None, drift_ppm or 0.0, 0.0, (), len(d), is_given)
    if shorter < _LEAST_ROWS:
        return unfound
    finder = Finder(x, d, delay, unfound.drift_ppm * 1e-6 if is_given else None)
    round_done()
    if np.iscomplexobj(d):
        finder.find_carrier()
    has_frames = shorter >= LEAST_ROWS
    frames_agree = has_frames and finder.find_rates()
    if has_frames:
        finder.find_drift_between_takes()
    finder.keep_to_delay()
    round_done()
    if has_frames:
        finder.find_takes()
    if frames_agree and not finder.takes:
        finder.find_slips()
    if has_frames:
        finder.sharpen_lag()
    if finder.lag is None:
        return unfound
    drift_ppm = unfound.drift_ppm if is_given else finder.drift * 1e6
    found = Alignment(finder.lag, drift_ppm, finder.carrier, finder.slips, len(d), is_given)
    return replace(found, is_mutual=bool(finder.leaks), takes=finder.takes)
