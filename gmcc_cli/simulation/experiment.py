"""An experiment with every choice made, and what running it gives."""

from dataclasses import dataclass
from typing import Literal

from gmcc_cli.core import Kernel
from gmcc_cli.signals import Array
from gmcc_cli.simulation.scene import Source
from gmcc_cli.theory import Noise

Measure = Literal["learning-curve", "steady-state", "divergence", "gcim"]


@dataclass(frozen=True, kw_only=True)
class Case:
    """One filter in one scene: a learning curve, or one point of a sweep."""

    panel: str
    series: str
    x: float | None
    """The swept value, if there is one."""
    source: Source
    noise: Noise
    kernel: Kernel
    eta: float
    diverged_above: float
    """A run has diverged if its last weight error power is above this."""


@dataclass(frozen=True)
class Panel:
    """One pair of axes."""

    name: str
    caption: str
    x_label: str
    with_theory: bool = False


@dataclass(frozen=True, kw_only=True)
class Experiment:
    title: str
    measure: Measure
    panels: tuple[Panel, ...]
    cases: tuple[Case, ...]
    runs: int
    iterations: int
    average_last: int
    """The iterations at the end that count as the steady state."""
    seed: int

    @property
    def updates(self) -> int:
        """The weight updates that it takes."""
        return len(self.cases) * self.runs * self.iterations


@dataclass(frozen=True, kw_only=True)
class Surface:
    """The GCIM between (x1, x2) and the origin, on a square grid."""

    title: str
    kernel: Kernel
    span: float
    points: int


@dataclass(frozen=True)
class Outcome:
    """How one case ended. The means are over the runs that did not diverge; NaN if all did."""

    case: Case
    diverged: int
    weight_error_power: float
    emse: float


@dataclass(frozen=True)
class Series:
    """One line of a panel, in linear units. NaN is a value that does not exist."""

    panel: str
    name: str
    x: Array
    y: Array
    outcomes: tuple[Outcome, ...] = ()
    """What it was made from; empty unless it was simulated."""
    predicts: str | None = None
    """For a line of theory, the name of the simulated one."""


@dataclass(frozen=True, kw_only=True)
class Results:
    title: str
    measure: Measure
    panels: tuple[Panel, ...]
    series: list[Series]
    warnings: list[str]
    experiment: Experiment | None = None

    def lines(self, panel: Panel) -> list[Series]:
        return [series for series in self.series if series.panel == panel.name]
