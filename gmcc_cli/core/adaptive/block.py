"""A partitioned frequency-domain Kalman filter on kernel-weighted errors, for long responses."""

import numpy as np

from gmcc_cli.core.adaptive.base import AdaptiveFilter
from gmcc_cli.core.native.backend import loops
from gmcc_cli.core.native.records import SPARE_HISTORY
from gmcc_cli.core.settings import Settings
from gmcc_cli.signals import Array, median, power, power_of_two, spectrum, waveform

_PROCESS_NOISE = 5e-8
"""The share of their power by which the weights are expected to move in a sample."""
_SURPRISE = 8.0
"""The correlation of error and output, in standard errors, that shows a change of path."""
_STARTING_VARIANCE = 1e-3
"""The share of their power by which given starting weights may be wrong."""
_NOISE_MEMORY, _EVIDENCE_MEMORY, _TRUST_MEMORY = 0.5, 0.8, 0.97
_TINY = 1e-300


class BlockFilter(AdaptiveFilter):
    """Learns once a block. The first partition is applied in time, so it adds no latency.

    The output is held at zero while `trust`, the energy lately removed, is not positive: weights
    learned from a near-silent input would give a burst when it starts.
    Spectra are (partitions, inputs, bins), newest partition first.
    """

    def __init__(
        self, settings: Settings, taps: int, inputs: int, dtype: np.dtype, rate: float | None
    ) -> None:
        super().__init__(settings)
        self._taps = taps
        # Short blocks track better and long ones cost less. Little moves in 1/32 of a second.
        hop = self._hop = power_of_two(max(taps / 12, min(taps / 2, (rate or 0) / 32), 32))
        self.partitions = np.zeros((-(-taps // hop), inputs, hop), dtype)
        self.responses = spectrum(self.partitions, 2 * hop, 2)
        self.spectra = np.zeros_like(self.responses)
        self.variances = np.zeros(self.responses.shape)
        self.noise = np.zeros(self.responses.shape[2])

        self.recent = np.zeros((SPARE_HISTORY + 2 * hop, inputs), dtype)
        self.desired, self.output = np.zeros((2, hop), dtype)
        self.filled = np.zeros(())
        self.energies = np.zeros(1 + inputs)
        self.prior = np.zeros((inputs, 1))
        self.evidence = np.zeros(3, complex)
        self.trust, self.error_level = np.zeros(()), np.zeros(())

    def process(self, x: Array, d: Array) -> Array:
        y, hop, done = np.zeros_like(d), self._hop, 0
        while done < len(d):
            start = int(self.filled) % hop
            count = min(hop - start, len(d) - done)
            rows, places = slice(done, done + count), slice(start, start + count)
            self.desired[places] = d[rows]
            self.recent[-hop:][places] = x[rows]
            head = np.ascontiguousarray(self.partitions[0].T[::-1])
            known = self.recent[: SPARE_HISTORY + hop + places.stop]
            self.output[places] += loops.convolve(known, head, count)
            if self.trust > 0:
                y[rows] = self.output[places]
            self.filled[...] = places.stop % hop
            if places.stop == hop:
                self._finish_block()
            done += count
        return y

    @property
    def weights(self) -> Array:
        return np.concatenate(list(self.partitions), axis=1)[:, : self._taps]

    def start_from(self, weights: Array) -> None:
        count, inputs, hop = self.partitions.shape
        padded = np.pad(weights, ((0, 0), (0, count * hop - self._taps)))
        self.partitions[:] = padded.reshape(inputs, count, hop).swapaxes(0, 1)
        self.responses = spectrum(self.partitions, 2 * hop, 2)
        self.variances[:] = _STARTING_VARIANCE * self._typical_power()
        self.trust[...] = _TINY

    @property
    def median_error(self) -> float:
        return float(self.error_level)

    def _finish_block(self) -> None:
        hop = self._hop
        errors, weights = self._weighted_errors()
        frames = np.zeros((2 + self.recent.shape[1], 2 * hop), self.recent.dtype)
        frames[0, hop:], frames[1, hop:] = errors, self.output * weights
        frames[2:] = self.recent[SPARE_HISTORY:].T
        bins = spectrum(frames, 2 * hop, 1)
        self.spectra[1:] = self.spectra[:-1]
        self.spectra[0] = bins[2:]
        if errors.any():
            self._check_path(bins[0], bins[1], self._follow_gain(frames[0] + frames[1]))
            self._update(bins[0], weights.mean())
        self.recent[:-hop] = self.recent[hop:]
        echoes = (self.responses[1:] * self.spectra[:-1]).sum((0, 1))
        self.output[:] = waveform(echoes, 2 * hop)[hop:]

    def _weighted_errors(self) -> tuple[Array, Array]:
        """The errors' projection on f(e), and the kernel's weight of each row."""
        errors = self.desired - self.output
        sizes = np.abs(errors)
        known = sizes > 0
        if not known.any():
            return np.zeros_like(errors), np.zeros(len(errors))
        level = self.error_level[...] = median(sizes[known])
        errors = np.where(known, errors, 0) / (level if self._follows else 1)
        similarity = self._kernel.similarity(errors) * known
        if self._kernel.alpha == 2:
            terms = errors * similarity
        else:
            terms = self._kernel.influence(errors)
            terms *= np.vdot(terms, errors).real / (np.vdot(terms, terms).real + _TINY)
        return terms * (level if self._follows else 1), similarity

    def _follow_gain(self, desired: Array) -> Array:
        """Keeps the variances in proportion to the gain that would explain all of d so far."""
        squares = power(self.recent[-self._hop :])
        unglitched = np.maximum(squares.sum(0) - squares.max(0), 0)
        self.energies += [np.vdot(desired, desired).real, *unglitched]
        inputs = self.energies[1:, None] * len(self.partitions) * len(self.prior)
        prior: Array = 4 * self.energies[0] / np.where(inputs, inputs, np.inf)
        if self.prior.all() and abs(prior / self.prior - 1).max() > 0.05:
            self.variances *= prior / self.prior
            self.prior = prior
        return prior

    def _check_path(self, error: Array, output: Array, prior: Array) -> None:
        """Raises the variances if the error correlates with the output, as when a room changes."""
        error_power, output_power = power(error), power(output)
        whitening = 1 / (error_power + output_power + _TINY)
        products = error * output.conj()
        terms = products * whitening
        self.evidence *= (_EVIDENCE_MEMORY, _EVIDENCE_MEMORY**2, _EVIDENCE_MEMORY)
        self.evidence += (terms.sum(), np.vdot(terms, terms), output_power @ whitening)
        correlation, variance, energy = np.abs(self.evidence)

        error_energy, output_energy = error_power.sum(), output_power.sum()
        removed = output_energy + 2 * products.sum().real
        self.trust *= 1 - (1 - _TRUST_MEMORY) * output_energy / (
            output_energy + error_energy + _TINY
        )
        self.trust += removed - output_energy / 4
        if not self.trust > 0:
            self.partitions *= min(1 + removed / (error_energy + _TINY), 1)
            self.variances[:] = self.prior = prior
        elif correlation**2 > _SURPRISE**2 * variance:
            wrong = (correlation / energy) ** 1.5 * self._typical_power()
            np.maximum(self.variances, wrong, out=self.variances)

    def _typical_power(self) -> Array:
        sizes = power(self.responses)
        return np.asarray(0.4 * (sizes + sizes.mean(2, keepdims=True)) + 0.2 * sizes.mean(0))

    def _update(self, error: Array, similarity: float) -> None:
        """W += 2 V conj(X) E / (sum of V |X|^2 + noise), cut back to the partitions' length."""
        hop = self._hop
        expected = self.variances * power(self.spectra)
        self.noise += (1 - _NOISE_MEMORY) * (power(error) - self.noise)
        total = expected.sum((0, 1)) + 2 * self.noise + _TINY
        total[1:-1] = (total[:-2] + total[2:]) / 4 + total[1:-1] / 2  # the cut mixes nearby bins
        inverse = 1 / total
        steps = self.variances * (2 * inverse * error) * self.spectra.conj()
        self.partitions += waveform(steps, 2 * hop, 2)[..., :hop]
        self.partitions[-1, :, (self._taps - 1) % hop + 1 :] = 0
        self.responses = spectrum(self.partitions, 2 * hop, 2)
        self.variances *= 1 - expected * (inverse * (similarity / 3))
        self.variances += _PROCESS_NOISE * hop * power(self.responses)
