"""Robust filtering with the generalized maximum correntropy criterion.

The names here are the library's public interface; every submodule is private. Each loads on first
use, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gmcc_cli.cleaning import Cleaning, Inversion, StreamFilter, clean, invert
    from gmcc_cli.core import (
        Kernel,
        Settings,
        correntropy,
        gc_loss,
        gcim,
        ggd_kernel,
        gmcc_location,
        l_alpha_beta,
    )
    from gmcc_cli.fit import Identification, identify
    from gmcc_cli.lti import Response
    from gmcc_cli.saved import Curve, Simulation, simulate
    from gmcc_cli.signals import DataError, DivergenceError, SettingError
    from gmcc_cli.theory import Noise, Prediction, predict

__all__ = [
    "Cleaning",
    "Curve",
    "DataError",
    "DivergenceError",
    "Identification",
    "Inversion",
    "Kernel",
    "Noise",
    "Prediction",
    "Response",
    "SettingError",
    "Settings",
    "Simulation",
    "StreamFilter",
    "clean",
    "correntropy",
    "gc_loss",
    "gcim",
    "ggd_kernel",
    "gmcc_location",
    "identify",
    "invert",
    "l_alpha_beta",
    "predict",
    "simulate",
]

_HOMES = ("signals", "core", "lti", "fit", "cleaning", "theory", "saved")


def __getattr__(name: str) -> Any:
    for home in _HOMES if name in __all__ else ():
        module = import_module(f"gmcc_cli.{home}")
        if hasattr(module, name):
            return getattr(module, name)
    raise AttributeError(f"module 'gmcc_cli' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
