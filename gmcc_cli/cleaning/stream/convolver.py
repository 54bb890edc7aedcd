"""Partitioned FFT convolution with no latency."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gmcc_cli.core import SPARE_HISTORY, loops
from gmcc_cli.signals import Array, spectrum, waveform

_LONGEST_SPAN, _MOST_BLOCKS = 4096, 16
"""Limits on a span. A caller with fewer rows at a time transforms all of it for each block."""


class Convolver:
    """Overlap-save in partitions of `block` taps, except the first, which is direct.

    Rows come in spans of whole blocks, during which the taps are constant. A span's transforms
    have one shape however many of its rows have come, so the result does not depend on the cuts.
    """

    def __init__(self, partitions: int, block: int, past: int, inputs: int, dtype: np.dtype):
        """`past` is the number of finished blocks whose output `again` gives."""
        self._block, self._past, self._kept = block, past, partitions + past
        most = self.most_blocks = min(max(_LONGEST_SPAN // block, 1), _MOST_BLOCKS)
        self.head = np.zeros((block, inputs), dtype)
        self.responses = spectrum(np.zeros((partitions, inputs, block), dtype), 2 * block, 2)
        self.spectra = np.zeros((self._kept + most, *self.responses.shape[1:]), complex)
        self.rows = np.zeros(((self._kept + most) * block, inputs), dtype)
        self.tails = np.zeros(most * block, dtype)
        self.counts = np.array([block, 0.0])
        """The rows in this span, and how many of them have come."""

    @property
    def room(self) -> int:
        """The rows that the span still lacks."""
        return int(self.counts[0] - self.counts[1])

    @property
    def history(self) -> Array:
        """The input up to the start of the span."""
        return self.rows[: self._kept * self._block]

    def set_taps(self, taps: Array) -> None:
        """Sets the taps, (inputs, partitions * block). Call it only between spans."""
        block = self._block
        self.head[:] = taps[:, block - 1 :: -1].T
        partitions = taps.reshape(len(taps), -1, block).swapaxes(0, 1)
        self.responses[:] = spectrum(partitions, 2 * block, 2)

    def begin(self, blocks: int) -> None:
        self.counts[:] = blocks * self._block, 0
        if blocks == 1:
            self._sum_tails()

    def process(self, x: Array) -> Array:
        """The output for at most `room` rows."""
        block, origin = self._block, self._kept * self._block
        span, start = map(int, self.counts)
        stop = self.counts[1] = start + len(x)
        self.rows[origin + start : origin + stop] = x
        if span == block:
            if stop == span:
                self._transform()
        elif start == 0 or stop // block > start // block:
            self._transform()
            self._sum_tails()
        known = self.rows[origin + start - block - SPARE_HISTORY : origin + stop]
        output: Array = loops.convolve(known, self.head, len(x)) + self.tails[start:stop]
        if stop == span:
            self.rows[:origin] = self.rows[span : origin + span]
            self.spectra[: self._kept] = self.spectra[span // block :][: self._kept]
        return output

    def again(self) -> Array:
        """The past blocks' output with the present taps. Call it only between spans."""
        return self._filtered(self.responses, self.spectra[1 : self._kept])

    def _transform(self) -> None:
        block, count = self._block, int(self.counts[0]) // self._block
        rows = self.rows[(self._kept - 1) * block : (self._kept + count) * block]
        blocks = rows.reshape(count + 1, block, -1).swapaxes(1, 2)
        pairs = np.concatenate([blocks[:-1], blocks[1:]], 2)
        self.spectra[self._kept : self._kept + count] = spectrum(pairs, 2 * block, 2)

    def _sum_tails(self) -> None:
        span = int(self.counts[0])
        if len(self.responses) > 1:
            spectra = self.spectra[self._past + 1 : self._kept + span // self._block - 1]
            self.tails[:span] = self._filtered(self.responses[1:], spectra)

    def _filtered(self, responses: Array, spectra: Array) -> Array:
        windows = sliding_window_view(spectra, len(responses), 0)
        bins = np.einsum("bikp,pik->bk", windows, responses[::-1])
        return waveform(bins, 2 * self._block, 1)[:, self._block :].ravel()
