from .distribution import Distribution as Distribution
from .noise import KINDS as KINDS, Noise as Noise
from .prediction import (
    Prediction as Prediction,
    analyse as analyse,
    predict as predict,
    with_small_step as with_small_step,
)
from .setting import Setting as Setting, Undefined as Undefined, step_for_speed as step_for_speed
from .transient import steady_excess as steady_excess, transient as transient
from .tuning import Recommendation as Recommendation, recommend as recommend
