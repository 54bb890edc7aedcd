"""The disturbance v of equation 38, as the simulations draw it and the theory describes it."""

import math
from dataclasses import dataclass

import numpy as np

from gmcc_cli.signals import Array, SettingError

KINDS = ("gaussian", "uniform", "laplace", "binary", "alpha-stable")


@dataclass(frozen=True, kw_only=True)
class Noise:
    """White, symmetric noise. A share `outlier_prob` of it is replaced by Gaussian outliers.

    `variance` is that of the noise between the outliers. Alpha-stable noise has none, so there
    it sets the scale: the characteristic function is exp(-|t^2 variance / 2|^(stability / 2)),
    which for a `stability` of 2 is the Gaussian of that variance.
    """

    kind: str = "gaussian"
    variance: float = 1.0
    outlier_prob: float = 0.0
    outlier_var: float = 0.0
    stability: float = 2.0

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise SettingError(f"The noise must be one of {', '.join(KINDS)}, not {self.kind!r}.")
        if not (0 <= self.variance < math.inf and 0 <= self.outlier_var < math.inf):
            raise SettingError("The noise's variances must be finite numbers, 0 or more.")
        if not 0 <= self.outlier_prob <= 1:
            raise SettingError(f"The outlier probability must be 0 to 1, not {self.outlier_prob}.")
        if self.outlier_prob and not self.outlier_var:
            raise SettingError("An outlier probability needs an outlier variance above 0.")
        if not 0 < self.stability <= 2:
            raise SettingError(f"The stability must be above 0, at most 2, not {self.stability}.")

    @property
    def name(self) -> str:
        """The kind, as it is written in a sentence."""
        return self.kind.title() if self.kind in ("gaussian", "laplace") else self.kind

    def __str__(self) -> str:
        text = f"{self.name} noise of variance {self.variance:g}"
        if self.kind == "alpha-stable":
            text = f"alpha-stable noise of stability {self.stability:g}"
        if self.outlier_prob:
            text += f", {100 * self.outlier_prob:g}% outliers of variance {self.outlier_var:g}"
        return text

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """`count` independent samples."""
        samples = self._draw_standard(rng, count)
        samples *= math.sqrt(self.variance)
        if self.outlier_prob:
            hit = np.flatnonzero(rng.random(count) < self.outlier_prob)
            samples[hit] = rng.normal(0, math.sqrt(self.outlier_var), len(hit))
        return samples

    def _draw_standard(self, rng: np.random.Generator, count: int) -> Array:
        match self.kind:
            case "gaussian":
                return rng.standard_normal(count)
            case "uniform":
                return rng.uniform(-math.sqrt(3), math.sqrt(3), count)
            case "laplace":
                return np.copysign(rng.exponential(0.5**0.5, count), rng.random(count) - 0.5)
            case "binary":
                return np.copysign(1.0, rng.random(count) - 0.5)
        return _draw_stable(rng, count, self.stability) / math.sqrt(2)


def _draw_stable(rng: np.random.Generator, count: int, index: float) -> Array:
    """Chambers, Mallows and Stuck's method, for the characteristic function exp(-|t|^index)."""
    angle = rng.uniform(-math.pi / 2, math.pi / 2, count)
    spread = np.cos((1 - index) * angle) / rng.standard_exponential(count)
    # In logarithms and clipped, because a small index throws samples beyond floating point.
    size = ((1 - index) * np.log(spread) - np.log(np.cos(angle))) / index
    return np.asarray(np.sin(index * angle) * np.exp(np.minimum(size, 230)))
