"""Section V of the paper: how equation 31 will behave, worked out without running it."""

from lazy_loader import attach_stub

__getattr__, __dir__, __all__ = attach_stub(__name__, __file__)
