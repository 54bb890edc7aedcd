"""An experiment with all its defaults filled in, and its results."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from gmcc_cli.core import Kernel, Settings
from gmcc_cli.signals import Array
from gmcc_cli.simulation.scene import Scene

Measure = Literal["learning-curve", "misalignment", "steady-state", "divergence", "gcim"]
CURVE_MEASURES = ("learning-curve", "misalignment")
"""The measures that have a value at each iteration."""
Nonlinearity = Callable[[Array], Array]


@dataclass(frozen=True, kw_only=True)
class Case:
    """One filter in one scene: a learning curve, or one point of a sweep."""

    panel: str
    series: str
    x: float | None
    """The swept value, if there is one."""
    scene: Scene
    settings: Settings
    nonlinearity: Nonlinearity | None = field(default=None, hash=False)
    """The caller's f(e), in place of the kernel's. Of the settings, only `eta` then applies."""
    diverged_above: float
    """A run has diverged if its last weight error power is above this."""

    @cached_property
    def equation_31(self) -> tuple[Kernel, float] | None:
        """The kernel and the step, if this is the paper's update with both of them fixed."""
        given = self.settings
        if given.update != "plain" or not (given.alpha and given.eta) or given.lam is None:
            return None
        return Kernel(given.alpha, given.lam), given.eta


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
    files: tuple[str, ...] = ()
    """The signal files that it names."""
    warnings: tuple[str, ...] = ()

    @property
    def updates(self) -> int:
        """The weight updates that it takes."""
        return len(self.cases) * self.runs * self.iterations

    @property
    def numbers_a_run(self) -> int:
        """The length of a run's largest array. A random walk has weights for each iteration."""
        systems = [case.scene.system for case in self.cases]
        return self.iterations * max(system.taps if system.walk else 1 for system in systems)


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
