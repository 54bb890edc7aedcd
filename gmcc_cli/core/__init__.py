"""The paper: its kernel and measures, equation 31 and its variants, and their loops."""

from lazy_loader import attach_stub

__getattr__, __dir__, __all__ = attach_stub(__name__, __file__)
