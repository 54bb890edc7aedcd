"""Model, state, config and experiment files. Each format is defined here, with its version."""

from lazy_loader import attach_stub

__getattr__, __dir__, __all__ = attach_stub(__name__, __file__)
