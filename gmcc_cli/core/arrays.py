"""Array types and the small operations that every module needs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
"""float64 or complex128 samples, or a mask over them."""


def power(values: Array) -> Array:
    """The squared magnitude of each value."""
    squared: Array = values.real**2 + values.imag**2 if np.iscomplexobj(values) else values * values
    return squared
