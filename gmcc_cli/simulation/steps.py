"""The paper's rule for comparing algorithms: steps that give all the same initial speed.

The step that starts as fast as LMS with step `speed` is speed E[e_a^2] / E[e_a f(e)], where e_a is
the a priori error at zero weights.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from gmcc_cli.core import Kernel, Settings, adaptive_filter
from gmcc_cli.signals import Array, moving_sum, power
from gmcc_cli.simulation.experiment import Nonlinearity
from gmcc_cli.simulation.scene import Scene, Signals, output_power
from gmcc_cli.theory import Distribution, Noise, Undefined, step_for_speed

_RUNS, _SAMPLES_A_RUN = 256, 512
_MOST_STANDARD_ERROR = 0.05


def equal_speed_step(
    settings: Settings, nonlinearity: Nonlinearity | None, scene: Scene, speed: float
) -> float:
    """The step that starts as fast as LMS with step `speed`. Raises Undefined if there is none."""
    if nonlinearity:
        return speed * _sampled_ratio(nonlinearity, scene, is_normalized=False)
    kernel, noise = adaptive_filter(settings, 1, 1, np.dtype(float)).kernel, scene.noise
    is_normalized = settings.update != "plain"
    if kernel == Kernel(2, 0) and not is_normalized:
        return speed
    heavy_tails = noise.kind == "alpha-stable" and noise.stability < 2
    if heavy_tails and kernel.lam == 0 and kernel.alpha - 2 >= noise.stability:
        raise Undefined("in this noise its mean speed is infinite")
    if settings.lam is None:  # The width is in medians of |e|.
        a_priori, v, _ = _initial_samples(scene)
        median = float(np.median(np.abs(a_priori + v))) or 1
        kernel = Kernel.from_width(kernel.alpha, kernel.beta * median)
    if is_normalized or scene.is_complex or scene.recordings or scene.system.weights is None:
        return speed * _sampled_ratio(kernel.influence, scene, is_normalized=is_normalized)
    excess = output_power(scene.system, scene.input)
    if noise.variance == 0:  # The densities need some width; this much changes no digit shown.
        noise = replace(noise, kind="gaussian", variance=1e-12 * excess)
    return step_for_speed(kernel, _distribution(noise), excess, speed)


@np.errstate(all="ignore")
def _sampled_ratio(f: Nonlinearity, scene: Scene, *, is_normalized: bool) -> float:
    """E[e_a^2] / E[e_a f(e)] by Monte Carlo. Both signs of e_a are used, to cancel the noise."""
    a_priori, v, energy = _initial_samples(scene)
    products = (a_priori.conj() * (np.asarray(f(v + a_priori)) - f(v - a_priori))).real / 2
    if is_normalized:
        products /= energy + 0.01 * energy.mean()
    standard_error = products.std() / np.sqrt(len(products))
    if not standard_error < _MOST_STANDARD_ERROR * products.mean():
        raise Undefined("in this noise its mean speed is not clearly positive and finite")
    return float(power(a_priori).mean() / products.mean())


@lru_cache(maxsize=1)
def _initial_samples(scene: Scene) -> tuple[Array, Array, Array]:
    """Samples of e_a, the noise and |X|^2. The seed is fixed, so the steps do not follow --seed."""
    scene = replace(scene, system=replace(scene.system, change=None, walk=0))
    count = min([_SAMPLES_A_RUN, *(len(recording.samples) for recording in scene.recordings)])
    drawn = []
    for run in range(_RUNS):
        signals = Signals(0, run, count)
        signals.draw(scene)
        squares = power(np.append(signals.history, signals.x))
        energy = moving_sum(squares, len(signals.history), 0)[-count:]
        drawn.append((signals.output, signals.v, energy))
    a_priori, v, energy = map(np.concatenate, zip(*drawn, strict=True))
    return a_priori, v, energy


@lru_cache(maxsize=4)
def _distribution(noise: Noise) -> Distribution:
    if noise.kind != "alpha-stable":
        return Distribution.of(noise)
    # It has no density in closed form, so it is sampled, again with a fixed seed.
    return Distribution.of(noise.draw(np.random.default_rng(0), 1 << 18).clip(-1e90, 1e90))
