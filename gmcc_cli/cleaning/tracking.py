"""Follows a moving system through a recording from both ends.

A tracker is wrong for a while after it starts and after each change. One that runs backward is
wrong before them instead, so at every moment one of the two is right.
"""

from dataclasses import replace

import numpy as np

from gmcc_cli.cleaning.stream.guard import Guard
from gmcc_cli.core.settings import Settings
from gmcc_cli.fit.passes import adapt
from gmcc_cli.fit.response import Window
from gmcc_cli.fit.stage import Plan
from gmcc_cli.signals.arrays import Array, padded_slice, spans, zero_filled
from gmcc_cli.signals.scale import cauchy_loss

_FRAME = 64
_ROWS_A_CLUE = 8
"""Neighbouring errors are alike, so this many rows count as one piece of evidence."""
_CHANCE_OF_A_SWITCH = 1e-4


def track(x: Array, d: Array, window: Window, offset: complex, settings: Settings) -> list[Array]:
    """The outputs of a forward tracker, a backward one, and their mean."""
    x = padded_slice(x, 0, len(d) + max(-window.delay, 0))
    d, rows = np.append(d, np.full(len(x) - len(d), np.nan)), len(d)
    plan = Plan(window, 0.0, np.zeros(x.shape[1], x.dtype), offset)
    mirrored = plan._replace(window=Window(1 - window.stop, window.taps))
    settings = replace(settings, passes=None)
    forward = adapt(x, d, settings, plan).output[:rows]
    backward = adapt(x[::-1], d[::-1].copy(), settings, mirrored).output[::-1][:rows]
    guard = Guard.of(d)
    forward, backward = (guard.checked(output, d[:rows]) for output in (forward, backward))
    return [forward, backward, (forward + backward) / 2]


def blend(d: Array, outputs: list[Array]) -> Array:
    """At each moment, the outputs weighted by the chance that each is the best one there."""
    chances = _chances(np.concatenate([_losses(d, outputs, span) for span in spans(len(d))]))
    middles = (np.arange(len(chances)) + 0.5) * _FRAME
    blended = np.zeros_like(d)
    for span in spans(len(d)):
        rows = np.arange(span.start, span.stop)
        for output, chance in zip(outputs, chances.T, strict=True):
            blended[span] += output[span] * np.interp(rows, middles, chance)
    return blended


def _losses(d: Array, outputs: list[Array], span: slice) -> Array:
    """(frames, outputs), each frame measured against the least of its median errors."""
    errors = zero_filled(np.array([d[span] - output[span] for output in outputs])).T
    frames = -(-len(errors) // _FRAME)
    sizes = np.abs(padded_slice(errors, 0, frames * _FRAME)).reshape(frames, _FRAME, -1)
    ranked = np.sort(sizes, axis=1)
    middle = _FRAME - 1 - np.count_nonzero(sizes, axis=1)[:, None] // 2
    scale = np.take_along_axis(ranked, np.maximum(middle, 0), 1).min(2, keepdims=True)
    scale = 3 * scale + 1e-6 * ranked[:, -1:].max(2, keepdims=True)
    return np.asarray(cauchy_loss(sizes, np.where(scale, scale, 1)).sum(1))


def _chances(losses: Array) -> Array:
    """The forward-backward algorithm, for a best output that seldom changes."""
    likelihoods = np.exp((losses.min(1, keepdims=True) - losses) / _ROWS_A_CLUE)
    chances = likelihoods.copy()
    for step in (1, -1):
        belief = np.ones(losses.shape[1])
        for chance, likelihood in zip(chances[::step], likelihoods[::step], strict=True):
            chance *= belief
            belief = belief * likelihood
            belief = belief / belief.sum() + _CHANCE_OF_A_SWITCH
    return np.asarray(chances / chances.sum(1, keepdims=True))
