"""Lines two recordings up: their delay, and the drift between their clocks."""

from lazy_loader import attach_stub

__getattr__, __dir__, __all__ = attach_stub(__name__, __file__)
