"""The whole-array recursions and their twins, against SciPy."""

import numpy as np
import pytest
from scipy.signal import lfilter

from gmcc_cli.core.native.recursions import divided, divided_twin


@pytest.mark.parametrize("divide", [divided, divided_twin])
@pytest.mark.parametrize("shape", [(1,), (2, 3), (500,), (500, 4)])
@pytest.mark.parametrize("poles", [[1], [0.9 + 0.3j, 0.9 - 0.3j, -0.5], [0.7j, 0.2]])
def test_division_is_lfilter(rng, divide, shape, poles):
    denominator = np.poly(poles)
    x = rng.normal(size=shape) * (1 + 2j if np.iscomplexobj(denominator) else 1)
    assert divide(x, denominator) == pytest.approx(lfilter([1], denominator, x, axis=0))
