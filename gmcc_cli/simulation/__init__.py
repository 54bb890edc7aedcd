"""Section VI of the paper: Monte Carlo runs of equation 31 on made-up signals."""

from lazy_loader import attach_stub

__getattr__, __dir__, __all__ = attach_stub(__name__, __file__)
