from . import model_writer as model_writer
from .config import load_config as load_config
from .experiment_library import Curve as Curve, Simulation as Simulation, simulate as simulate
from .experiments import (
    experiment_text as experiment_text,
    figure_path as figure_path,
    read_experiment as read_experiment,
)
from .model_reader import SavedModel as SavedModel, load_model as load_model
from .simulation_results import (
    write_results_csv as write_results_csv,
    write_results_json as write_results_json,
)
from .states import load_state as load_state, write_state as write_state
