"""The paper's rule for comparing algorithms: steps that give all the same initial speed."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from gmcc_cli.core import Kernel
from gmcc_cli.simulation.scene import Source
from gmcc_cli.theory import Distribution, Noise, Undefined, step_for_speed


def equal_speed_step(kernel: Kernel, source: Source, noise: Noise, speed: float) -> float:
    """The step that starts as fast as LMS with step `speed`. Raises Undefined if there is none."""
    if kernel == Kernel(2, 0):
        return speed
    heavy_tails = noise.kind == "alpha-stable" and noise.stability < 2
    if heavy_tails and kernel.lam == 0 and kernel.alpha - 2 >= noise.stability:
        raise Undefined("in this noise its mean speed is infinite")
    excess = source.initial_excess
    if noise.variance == 0:  # The densities need some width; this much changes no digit shown.
        noise = replace(noise, kind="gaussian", variance=1e-12 * excess)
    return step_for_speed(kernel, _distribution(noise), excess, speed)


@lru_cache(maxsize=4)
def _distribution(noise: Noise) -> Distribution:
    if noise.kind != "alpha-stable":
        return Distribution.of(noise)
    # It has no density in closed form. The seed is fixed so that the steps do not follow --seed.
    return Distribution.of(noise.draw(np.random.default_rng(0), 1 << 18).clip(-1e90, 1e90))
