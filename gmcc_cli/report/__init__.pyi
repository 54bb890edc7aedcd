from . import terminal as terminal, theory as theory
from .cleaning import summary as summary
from .cleaning_plot import plot_outcomes as plot_outcomes
from .figures import plot_format as plot_format
from .identification import print_model as print_model, unsettled_warnings as unsettled_warnings
from .identification_plot import plot_model as plot_model
from .simulation import print_results as print_results
from .simulation_plot import plot_results as plot_results
from .theory_plot import plot_prediction as plot_prediction
