"""Arrays of samples: their checks, scale, gaps and rate, and the errors that a user can mend."""

from lazy_loader import attach_stub

__getattr__, __dir__, __all__ = attach_stub(__name__, __file__)
