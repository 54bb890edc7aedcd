from .experiment import (
    CURVE_MEASURES as CURVE_MEASURES,
    Case as Case,
    Experiment as Experiment,
    Measure as Measure,
    Nonlinearity as Nonlinearity,
    Panel as Panel,
    Results as Results,
    Series as Series,
    Surface as Surface,
)
from .inputs import Input as Input, Recording as Recording, predictors as predictors
from .results import run_experiment as run_experiment
from .scene import Scene as Scene, output_power as output_power
from .steps import equal_speed_step as equal_speed_step
from .system import System as System
