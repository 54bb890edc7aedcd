from .experiment import (
    Case as Case,
    Experiment as Experiment,
    Measure as Measure,
    Panel as Panel,
    Results as Results,
    Series as Series,
    Surface as Surface,
)
from .results import simulate as simulate
from .scene import Source as Source
from .steps import equal_speed_step as equal_speed_step
