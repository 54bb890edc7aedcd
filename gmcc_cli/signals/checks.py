"""Checks the arrays that a caller hands in."""

import numpy as np
from numpy.typing import ArrayLike

from gmcc_cli.signals.arrays import Array, spans
from gmcc_cli.signals.errors import DataError
from gmcc_cli.signals.storage import DiskArray

LARGEST = 1e140
"""The largest sample. Any larger counts as missing, so that sums of squares stay finite."""
_LEAST_ROWS = 3


def as_inputs(x: ArrayLike) -> Array:
    """The inputs as (rows, inputs) of float64 or complex128."""
    inputs = _numbers(x, "x")
    if inputs.ndim not in (1, 2) or 0 in inputs.shape[1:]:
        raise DataError(f"x must have the shape (rows,) or (rows, inputs), not {inputs.shape}.")
    return inputs if inputs.ndim == 2 else inputs[:, None]


def as_signals(x: ArrayLike, d: ArrayLike) -> tuple[Array, Array]:
    """The signals as (rows, inputs) and (rows,), both float64 or both complex128."""
    inputs, desired = as_inputs(x), _numbers(d, "d")
    if desired.ndim != 1:
        raise DataError(f"d must have the shape (rows,), not {desired.shape}: one at a time.")
    if inputs.shape[1] == len(desired) > max(len(inputs), _LEAST_ROWS):
        raise DataError(
            f"x has the shape {inputs.shape}, but time must run down its rows: use x.T."
        )
    dtype = np.result_type(inputs, desired)
    inputs, desired = (v if v.flags.c_contiguous else v.copy() for v in (inputs, desired))
    return inputs.astype(dtype, copy=False), desired.astype(dtype, copy=False)


def why_unlearnable(x: Array, d: Array) -> str | None:
    """Why no filter can be found between these signals, if none can."""
    if np.count_nonzero(~np.isnan(d[: len(x)])) < _LEAST_ROWS:
        return f"The signals share fewer than {_LEAST_ROWS} samples"
    if not any(np.any(np.abs(x[span]) > 0) for span in spans(len(x))):
        return "The input is all zeros or missing"
    return None


def _numbers(values: ArrayLike, name: str) -> Array:
    array = values if isinstance(values, DiskArray) else np.asarray(values)
    if array.dtype.kind not in "biufc":
        raise DataError(f"{name} must hold numbers, not {array.dtype}.")
    array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    if isinstance(mask := getattr(values, "mask", None), np.ndarray):
        array = np.where(mask, np.nan, array)
    if not np.vdot(array, array).real < LARGEST**2:
        array = np.where(np.abs(array) < LARGEST, array, np.nan)
    return array
