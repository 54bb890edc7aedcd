"""Standard errors of the taps, for noise that is white and independent of the input."""

import numpy as np

from gmcc_cli.fit.fit import Fit
from gmcc_cli.fit.solver import is_small, normal_matrix
from gmcc_cli.signals.arrays import Array, power, waveform


def standard_errors(fit: Fit) -> Array:
    """The root of E[f^2] / E[f']^2 times the diagonal of (X^H X)^-1, as (inputs, taps).

    For many taps that diagonal comes from the inputs' spectrum, the same for every lag.
    """
    regressors, noise = fit.regressors, fit.noise()
    ridge = fit.ridge(noise)
    if is_small(regressors, 4e9) and regressors.size <= 1024:
        matrix = normal_matrix(regressors, fit.usable, ridge)
        variances = np.linalg.inv(matrix).diagonal().real
    else:
        size, values, vectors = regressors.density
        inverse = 1 / (fit.spare_rows * (values + 1e-12) + ridge)
        each = waveform((power(vectors) * inverse[:, None]).sum(2), size)[0].real
        variances = np.append(0, np.tile(each, fit.window.taps))
    return regressors.weights(fit.scale * np.sqrt(noise * np.maximum(variances, 0)))
