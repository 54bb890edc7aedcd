"""A Kalman filter in each frequency bin, for long responses and for nonstationary noise.

Real signals run in `core/native/subband.h`, which mirrors these methods and `Convolver`'s.
"""

from operator import attrgetter

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gmcc_cli.cleaning.stream.convolver import Convolver
from gmcc_cli.cleaning.stream.tracker import Tracker
from gmcc_cli.core import IS_COMPILED, Settings, loops
from gmcc_cli.fit import mackay_variance
from gmcc_cli.signals import Array, median, power, power_of_two, spectrum, waveform

_FRAME_SECONDS = 0.04
"""The shortest frame that resolves a voice's harmonics."""
_PARTITIONS_A_FRAME, _BLOCKS_A_FRAME = 8, 4
_STEP = 2.0
"""A gain on each update, which makes up for the part that falls outside its partition."""
_RISE = 0.75
"""The share of the window that rises. A late peak gives the newest rows weight sooner."""
_NOISE_MEMORY = 0.4
"""The noise power's forgetting factor per block. A voice starts or stops within a few blocks."""
_PRIOR_CELLS, _BAND_CELLS = 10.0, 30.0
"""The default prior's weight in a partition and in a band, in well-determined cells."""
_BAND = 32
"""The bins that share a prior."""
_PRIOR_FLOOR = 0.03
"""The least prior as a share of the default, so that an empty partition can still learn."""
_MOST_UNPROVEN_PRIOR = 2.0
"""The most prior over the default until the output is trusted, as the taps may be only noise."""
_FIRST_SPEED, _SLOWEST, _FASTEST = 3e-4, 1e-7, 1e-2
"""The speed is the process noise of a block, as a share of the cell's power."""
_SPEED_STEP, _SPEED_BIAS, _TREND_MEMORY = 0.3, 1.0, 0.7
"""The speed rises while the errors follow the taps' trend by over `_SPEED_BIAS` deviations."""
_SURPRISE, _FIRST_PROOF = 9.0, 4.0
"""Thresholds in standard deviations: that the path has changed, and that the output helps."""
_MEMORIES = np.array([[0.95], [0.7]])
"""Forgetting factors of the evidence for trust, and of that for a change."""
_WRONG_GAIN = 0.4
"""The output is rescaled once it explains this share of the errors in the last two blocks."""
_STARTING_VARIANCE = 0.5
"""The variance of given starting taps, as a share of the prior."""
_GAIN_FOR_A_BLOCK, _ERROR_FOR_A_BLOCK = 0.25, 0.01
"""It updates at every block while its mean Kalman gain, or its relative error, is above these."""
_LONGEST_HOP = 64
"""The blocks between updates, once it has converged."""
_TINY, _NO_PRIOR = 1e-300, 1e-250
"""An input that has been silent so far has a prior below `_NO_PRIOR`."""
_C_ARRAYS = attrgetter(
    *("_window", "_taper", "convolver.head", "convolver.rows", "convolver.tails"),
    *("convolver.counts", "taps", "recent", "variances", "prior", "process_noise", "noise"),
    *("energies", "evidence", "speed", "urgency", "ratio", "unlearned", "unreviewed", "hop"),
    *("blocks", "trust", "has_helped", "changes", "error_level", "convolver.responses"),
    *("convolver.spectra", "cells", "frames", "trend", "_turns"),
)


class SubbandFilter(Tracker):
    """A filter that adapts on windowed frames but convolves in time, so it adds no latency.

    Each cell (partition, input, bin) of the response has a prior variance, which is estimated too,
    and a posterior one. Each bin of each frame has a noise variance of its own.
    """

    name = "subband"

    def __init__(
        self, settings: Settings, taps: int, inputs: int, dtype: np.dtype, rate: float | None
    ) -> None:
        super().__init__(settings)
        wanted = min(_FRAME_SECONDS * rate, 4096) if rate else min(taps, 1024)
        size = self._size = power_of_two(max(wanted, taps / 8, 128))
        block, self._spacing = size // _BLOCKS_A_FRAME, size // _PARTITIONS_A_FRAME
        self._block, self._length, blocks = block, taps, -(-taps // block)
        rise = int(_RISE * size)
        self._window = np.append(_rising(rise), _rising(size - rise)[::-1])
        self._taper = _rising(self._spacing)
        self._turns = np.exp(-2j * np.pi * np.fft.rfftfreq(size))

        self.convolver = Convolver(blocks, block, _BLOCKS_A_FRAME, inputs, dtype)
        self.taps = np.zeros((inputs, blocks * block), dtype)
        self.recent = np.zeros((2, size + self.convolver.most_blocks * block), dtype)
        """The desired signal and the output: a frame of the past, then the present span."""
        self.recent[0] = np.nan
        self.cells = self._cells()
        self.frames, self.trend = np.zeros((2, *self.cells.shape), complex)
        self.variances, self.prior, self.process_noise = np.zeros((3, *self.cells.shape))
        self.noise = np.zeros(self.cells.shape[2])
        self.energies = np.zeros(1 + inputs)
        self.evidence = np.zeros((2, 3))
        self.speed, self.hop = np.array(_FIRST_SPEED), np.ones(())
        self.urgency, self.ratio, self.blocks = np.zeros(()), np.zeros(()), np.zeros(())
        self.unlearned, self.unreviewed = np.zeros(()), np.zeros(())
        """The blocks since the last update of the taps, and of the prior."""

    def _track(self, x: Array, d: Array) -> Array:
        if IS_COMPILED and not np.iscomplexobj(self.taps):
            return loops.subband(x, d, self._length, self._kernel, self._follows, _C_ARRAYS(self))
        y, done, convolver, size = np.empty_like(d), 0, self.convolver, self._size
        while done < len(d):
            span, start = map(int, convolver.counts)
            rows = slice(done, min(done + convolver.room, len(d)))
            places = slice(size + start, size + start + rows.stop - done)
            self.recent[0, places] = d[rows]
            self.recent[1, places] = output = convolver.process(x[rows])
            np.multiply(output, self._output_gain(), out=y[rows])
            if not convolver.room:
                self.recent[:, :size] = self.recent[:, span : span + size]
                self._end_span(span // self._block)
            done = rows.stop
        return y

    @property
    def weights(self) -> Array:
        return self.taps[:, : self._length].copy()

    def start_from(self, weights: Array) -> None:
        self.taps[:, : self._length] = weights
        self.convolver.set_taps(self.taps)
        self.cells = self._cells()

    def expect(self, weights: Array, desired: Array, errors: Array) -> None:
        self.start_from(weights)
        sizes = _banded(power(self.cells)) + power(self.cells).mean(2, keepdims=True)
        self.prior[:] = sizes / 2 + _PRIOR_FLOOR * sizes.mean(0)
        self.variances[:] = _STARTING_VARIANCE * self.prior
        self._set_trust(1)
        self.evidence[0, 2] = len(self.noise) / 8

    def _output_gain(self) -> float:
        """The trust, corrected for a change of volume, which the taps take many blocks to learn."""
        desired, output = self.recent[:, self._size - 2 * self._block : self._size]
        output = output * self.trust
        errors, energy = desired - output, power(output).sum() + _TINY
        along = np.vdot(output, errors).real
        share = along / energy * along / (power(errors).sum() + _TINY)
        change = along / energy * (1 - _WRONG_GAIN / share) if share > _WRONG_GAIN else 0
        return float(self.trust * (1 + np.clip(change, -1, 1)))

    def _end_span(self, blocks: int) -> None:
        self.unlearned += blocks
        self.blocks += blocks
        desired, output = self.recent[:, : self._size]
        if self.unlearned >= self.hop or median(abs(desired - output)) > 2 * self.error_level:
            self._learn(desired, output, int(self.unlearned))
            self.unlearned[...] = 0
        at = int(self.blocks)
        self.convolver.begin(min(int(self.hop), self.convolver.most_blocks, at & -at))

    def _learn(self, desired: Array, output: Array, blocks: int) -> None:
        """One update from the latest frame, and the choice of when to make the next."""
        self._add_frames(blocks)
        errors = desired - (self.convolver.again() if blocks < _BLOCKS_A_FRAME else output)
        is_silent = np.repeat(~desired.reshape(-1, 32).any(1), 32)
        errors, weights = self._weighted(np.where(is_silent, np.nan, errors))
        window = weights * self._window
        signals = np.array([errors * self._window, (desired - output) * window, output * window])
        error, innovation, output = spectrum(np.where(weights, signals, 0), self._size, 1)
        share = (window @ self._window) / (self._window @ self._window)
        if not (share > 0.05 and (ratio := self._update_energies(innovation + output, share))):
            self.hop[...] = 1
            return
        sizes = np.convolve(power(error), [0.25, 0.5, 0.25], "same")
        self.noise += (1 - _NOISE_MEMORY**blocks) * (sizes - self.noise)
        self.unreviewed += blocks
        if self.unreviewed >= _BLOCKS_A_FRAME:
            self._update_speed(innovation)
        if self.unreviewed >= _BLOCKS_A_FRAME or ratio < self.ratio / 2:
            self._update_prior()
            self.unreviewed[...], self.ratio[...] = 0, ratio

        steps, precision = self._kalman_update(error, share, float(self.speed) * blocks)
        self.taps += self._joined(steps, self._taper)
        self.taps[:, self._length :] = 0
        self.convolver.set_taps(self.taps)
        gain = max(len(precision) - float(self.noise @ precision), 0)
        need = max(
            (gain / len(precision) / _GAIN_FOR_A_BLOCK) ** 3,
            gain / (power(output) @ precision + _TINY) / _ERROR_FOR_A_BLOCK,
            self._update_trust(innovation, output),
        )
        self.urgency[...] = max(min(need, 1), self.urgency * 0.99**blocks, 1 / _LONGEST_HOP)
        self.hop[...] = 1 << int(-np.log2(self.urgency))

    def _kalman_update(self, error: Array, share: float, speed: float) -> tuple[Array, Array]:
        """Each cell's step V conj(X) E / S, and 1 / S, where S = sum of V |X|^2 + noise.

        The covariance V is diagonal. `share` is the part of the frame that the kernel kept.
        """
        precision = 1 / ((self.variances * power(self.frames)).sum((0, 1)) + self.noise + _TINY)
        gains = self.variances * precision
        posterior = self.variances * (1 - share * gains * power(self.frames))
        np.minimum(posterior + speed * self.process_noise, self.prior, out=self.variances)
        return _STEP * gains * self.frames.conj() * error, precision

    def _add_frames(self, blocks: int) -> None:
        new = min(blocks * self._block // self._spacing, len(self.frames))
        self.frames[new:] = self.frames[: len(self.frames) - new]
        frames = sliding_window_view(self.convolver.history, self._size, 0)[:: -self._spacing]
        self.frames[:new] = spectrum(frames[:new] * self._window, self._size, 2)

    def _weighted(self, errors: Array) -> tuple[Array, Array]:
        """The errors' projection on f(e), and the kernel's weight of each row.

        The kernel's width follows each part of the frame, so that a voice is no outlier.
        """
        known = np.isfinite(errors)
        errors = np.where(known, errors, 0)
        parts = min(self._size // 128, _PARTITIONS_A_FRAME)
        sizes = np.sort(np.abs(errors).reshape(parts, -1))
        levels = sizes[np.arange(parts), -1 - np.count_nonzero(sizes, 1) // 2]
        self.error_level[...] = median(levels)
        unit = np.repeat(levels + _TINY, sizes.shape[1]) * 1.5 if self._follows else 1
        influence = self._kernel.influence(errors / unit) * unit
        if self._kernel.alpha != 2:
            influence *= np.vdot(influence, errors).real / (power(influence).sum() + _TINY)
        return influence, self._kernel.similarity(errors / unit) * known

    def _update_energies(self, desired: Array, share: float) -> float:
        """The desired signal's energy over the inputs', which scales the default prior, or 0."""
        squares = power(self.convolver.history[-self._size :] * self._window[:, None])
        unglitched = np.maximum(squares.sum(0) - squares.max(0), 0) * len(desired)
        self.energies *= 0.995
        self.energies += [np.vdot(desired, desired).real, *(share * unglitched)]
        if not (self.energies[0] > 0 and self.energies[1:].any()):
            return 0.0
        fresh = self.prior[0, :, 0] < _NO_PRIOR
        self.variances[:, fresh] = self.prior[:, fresh] = self._default_prior()[:, fresh]
        return float(self.energies[0] / self.energies[1:].sum())

    def _default_prior(self) -> Array:
        """A decaying response, with the gain that would explain all of the desired signal."""
        decay = np.exp(-np.arange(len(self.cells)) / _PARTITIONS_A_FRAME)
        inputs = np.where(self.energies[1:], self.energies[1:], np.inf) * len(self.taps)
        return np.outer(decay / decay.sum(), self.energies[0] / inputs)[..., None]

    def _update_speed(self, innovation: Array) -> None:
        """Raises the process noise while the errors correlate with the taps' recent change."""
        onward = np.einsum("pik,pik->k", self.trend, self.frames)
        terms = (innovation * onward.conj()).real / (power(innovation) + self.noise + _TINY)
        score = np.clip(terms.sum() / np.sqrt(terms @ terms + _TINY) - _SPEED_BIAS, -3, 3)
        speed = self.speed * np.exp(_SPEED_STEP * score)
        self.speed[...] = np.clip(speed, _SLOWEST / self.hop, _FASTEST)

    def _update_prior(self) -> None:
        """MacKay's update, by partition and by band. Taps shrink where their prior does."""
        cells, default = self._cells(), self._default_prior()
        self.trend[:] = _TREND_MEMORY * self.trend + (cells - self.cells)
        self.cells, sizes = cells, power(cells)
        known = 1 - self.variances / (self.prior + _TINY)
        prior = mackay_variance(
            sizes.sum(2)[..., None], known.sum(2)[..., None], default, _PRIOR_CELLS
        )
        if self.trust < 1:
            prior *= np.minimum(_MOST_UNPROVEN_PRIOR * default.sum(0) / (prior.sum(0) + _TINY), 1)
        prior += _PRIOR_FLOOR * default + _TINY
        in_bands = _banded((sizes / prior).sum(0)), _banded(known.sum(0))
        prior = prior * mackay_variance(*in_bands, 1.0, _BAND_CELLS / _BAND)
        change = 1 / (known + self.variances / prior + _TINY)
        self.variances *= change
        self.taps += self._joined(cells * (np.minimum(change, 1) - 1), np.sqrt(self._taper))
        self.prior, self.process_noise = prior, (sizes + prior) / 2

    def _update_trust(self, innovation: Array, output: Array) -> bool:
        """Sets the trust from the error's correlation with the output. True if the path changed."""
        weights = 1 / (power(innovation) + power(output) + self.noise + _TINY)
        terms = (innovation * output.conj()).real * weights
        self.evidence *= _MEMORIES ** [1, 2, 1]
        self.evidence += terms.sum(), terms @ terms, power(output) @ weights
        (correlation, variance, energy), latest = self.evidence
        if self.has_helped or energy + correlation > _FIRST_PROOF * variance**0.5:
            least_gain = 1 + (correlation - 2 * variance**0.5) / (energy + _TINY)
            self._set_trust(1.5 * least_gain * (energy > 0))
        if latest[0] ** 2 <= _SURPRISE**2 * latest[1]:
            return False
        self.changes += 1
        wrong = abs(latest[0] / latest[2]) ** 1.5 * self.process_noise
        np.clip(wrong, self.variances, self.prior, out=self.variances)
        return True

    def _cells(self) -> Array:
        """The spectra of overlapping pieces of the response, each centred on its partition."""
        spacing, root = self._spacing, np.sqrt(self._taper)
        pieces = self.taps.reshape(len(self.taps), -1, spacing).swapaxes(0, 1)
        frames = np.zeros((len(pieces) + 1, len(self.taps), self._size), self.taps.dtype)
        frames[:-1, :, :spacing], frames[1:, :, -spacing:] = pieces * root[::-1], pieces * root
        return spectrum(frames, self._size, 2)

    def _joined(self, cells: Array, taper: Array) -> Array:
        """The inverse of `_cells`."""
        frames, spacing = waveform(cells, self._size, 2), self._spacing
        pieces = frames[:-1, :, :spacing] * taper[::-1] + frames[1:, :, -spacing:] * taper
        return np.asarray(pieces.swapaxes(0, 1).reshape(self.taps.shape))


def _rising(length: int) -> Array:
    """Half a Hann window. It and its mirror image add up to 1."""
    return np.asarray(np.sin(np.pi / 2 * (np.arange(length) + 0.5) / length) ** 2)


def _banded(values: Array) -> Array:
    """The mean over neighbouring bins, which lie along the last axis."""
    mirrored = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(_BAND // 2, _BAND // 2)], "reflect")
    return np.asarray(sliding_window_view(mirrored, _BAND + 1, -1).mean(-1))
