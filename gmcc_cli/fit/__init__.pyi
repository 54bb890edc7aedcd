from .diagnosis import (
    EXPLAINS_NOTHING as EXPLAINS_NOTHING,
    LEFT_AS_IT_WAS as LEFT_AS_IT_WAS,
    setting_warnings as setting_warnings,
    size_warnings as size_warnings,
    swap_warnings as swap_warnings,
)
from .estimate import Estimate as Estimate, estimate as estimate
from .fir.hyperparameters import mackay_variance as mackay_variance
from .fir.running import RunningFit as RunningFit
from .nonlinear.alternation import fit_powers as fit_powers
from .nonlinear.model import Nonlinear as Nonlinear
from .results.identification import Identification as Identification
from .results.identify import identify as identify
from .results.model import Model as Model, Output as Output
from .results.passes import (
    adapt as adapt,
    plan_bare as plan_bare,
    search_settings as search_settings,
)
from .results.scoring import starting_transient as starting_transient
from .results.spectra import (
    Transfer as Transfer,
    coherence as coherence,
    excited as excited,
    transfer as transfer,
)
