from .adaptive.base import AdaptiveFilter as AdaptiveFilter, Filter as Filter
from .adaptive.block import BlockFilter as BlockFilter
from .adaptive.choose import (
    MOST_CHOSEN_RECURSIVE_TAPS as MOST_CHOSEN_RECURSIVE_TAPS,
    adaptive_filter as adaptive_filter,
    tracking_algorithm as tracking_algorithm,
)
from .adaptive.fixed import FixedFilter as FixedFilter
from .adaptive.gradient import (
    GradientFilter as GradientFilter,
    learning_curve as learning_curve,
    relative_step as relative_step,
)
from .adaptive.looped import LoopedFilter as LoopedFilter
from .adaptive.recursive import RecursiveFilter as RecursiveFilter
from .algorithms import ABBREVIATIONS as ABBREVIATIONS, ALGORITHMS as ALGORITHMS
from .kernel import Kernel as Kernel
from .measures import (
    correntropy as correntropy,
    gc_loss as gc_loss,
    gcim as gcim,
    ggd_kernel as ggd_kernel,
    gmcc_location as gmcc_location,
    l_alpha_beta as l_alpha_beta,
)
from .native.backend import (
    IS_COMPILED as IS_COMPILED,
    describe as describe,
    loops as loops,
    slow_warnings as slow_warnings,
)
from .native.columns import (
    divided as divided,
    filtered as filtered,
    ridge_solutions as ridge_solutions,
    triangular_factor as triangular_factor,
)
from .native.kalman import (
    JUMP as JUMP,
    OBSERVE as OBSERVE,
    SKIP as SKIP,
    KalmanFilter as KalmanFilter,
    Measurements as Measurements,
    kalman_scores as kalman_scores,
)
from .native.many_runs import update_runs as update_runs
from .native.records import SPARE_HISTORY as SPARE_HISTORY
from .settings import (
    MOST_ALPHA as MOST_ALPHA,
    MOST_DELAY as MOST_DELAY,
    MOST_DRIFT_PPM as MOST_DRIFT_PPM,
    MOST_POLES as MOST_POLES,
    MOST_RECURSIVE_TAPS as MOST_RECURSIVE_TAPS,
    MOST_TAPS as MOST_TAPS,
    Settings as Settings,
    check_size as check_size,
)
