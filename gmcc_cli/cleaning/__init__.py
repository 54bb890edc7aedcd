"""`filter`: removes from a signal what the input explains, in whole recordings and in streams."""

from lazy_loader import attach_stub

__getattr__, __dir__, __all__ = attach_stub(__name__, __file__)
