"""Reads a model file, and matches its filters to the signals at hand."""

from typing import Any, NamedTuple

import numpy as np

from gmcc_cli.core import Settings, check_size
from gmcc_cli.io import Pair
from gmcc_cli.lti import Powers, Response
from gmcc_cli.saved.documents import load_document
from gmcc_cli.signals import LARGEST, Array, DataError, SettingError

FORMAT = 3
"""Format 2 adds `carrier` to format 1, and format 3 adds `powers`. Both may be left out."""
_REMEDY = "Make one with gmcc identify -o model.json."


class SavedModel(NamedTuple):
    """A model file's contents, with a list item for each output. `objects` are the raw outputs."""

    path: str
    rate: float | None
    desired: list[str]
    inputs: list[list[str]]
    responses: list[Response]
    objects: list[dict[str, Any]]

    @property
    def shares_inputs(self) -> bool:
        return all(names == self.inputs[0] for names in self.inputs)

    @property
    def input_names(self) -> list[str]:
        return self.inputs[0] if self.shares_inputs else [n for ns in self.inputs for n in ns]

    def check_complex(self, pair: Pair) -> None:
        """Refuses real signals for a complex model."""
        if not pair.is_complex and any(np.iscomplexobj(r.weights) for r in self.responses):
            raise DataError(f"{self.path} is complex, and the data is not. Is --iq missing?")

    def groups(self, pair: Pair, warnings: list[str]) -> list[tuple[int, ...]]:
        """For each output, which of the pair's inputs it takes. Refuses a pair that cannot fit."""
        self.check_complex(pair)
        if pair.is_complex and any(r.powers and np.isrealobj(r.weights) for r in self.responses):
            raise DataError(f"{self.path} has powers of a real input, and the data is complex.")
        names = self.input_names
        pair.check_fits(self.path, len(names), len(self.responses), self.rate)
        if (set(names) - set(pair.input_names)) & set(pair.desired_names):
            warnings.append(f"The desired signal is named like an input of {self.path}. Swapped?")
        order = list(range(len(names)))
        if len(set(names)) == len(names) and set(names) == set(pair.input_names):
            order = [pair.input_names.index(name) for name in names]
        if self.shares_inputs:
            return [tuple(order)] * len(self.responses)
        places = iter(order)
        return [tuple(next(places) for _ in inputs) for inputs in self.inputs]


def load_model(path: str) -> SavedModel:
    document = load_document(path, "model", FORMAT, _REMEDY)
    outputs, rate = document.get("outputs"), document.get("sample_rate")
    if not outputs or not isinstance(outputs, list) or not all(type(o) is dict for o in outputs):
        raise DataError(f'{path} is not a model file: it has no list of "outputs". {_REMEDY}')
    if rate is not None and not (_is_number(rate) and rate > 0):
        raise DataError(f'{path}: "sample_rate" must be a number above 0, or null.')
    model = SavedModel(path, rate, [], [], [], outputs)
    for number, output in enumerate(outputs, 1):
        try:
            response = _response(output)
            names = output.get("inputs", [f"input {i + 1}" for i in range(len(response.weights))])
            if not isinstance(names, list) or len(names) != len(response.weights):
                raise DataError('"inputs" must name each list of "weights".')
        except (DataError, SettingError) as error:
            raise DataError(f"{path}, output {number}: {str(error).removeprefix('--')}") from error
        model.desired.append(str(output.get("desired", f"output {number}")))
        model.inputs.append([str(name) for name in names])
        model.responses.append(response)
    return model


def _response(output: dict[str, Any]) -> Response:
    weights = _table(output, "weights")
    delay, drift = output.get("delay", 0), _number(output, "drift_ppm")
    offset: complex = _number(output, "offset")
    if type(delay) is not int:
        raise DataError('"delay" must be a whole number.')
    if "weights_imag" in output or "offset_imag" in output:
        imaginary = _table(output, "weights_imag")
        if imaginary.shape != weights.shape:
            raise DataError('"weights_imag" must have the shape of "weights".')
        weights, offset = weights + 1j * imaginary, offset + 1j * _number(output, "offset_imag")
    carrier = _number(output, "carrier")
    if abs(carrier) > 0.5 or (carrier and np.isrealobj(weights)):
        raise DataError('"carrier" needs "weights_imag", and lies within 0.5 cycles a sample.')
    Settings(delay=delay, drift_ppm=drift)
    check_size(weights.shape[1], len(weights))
    powers = None if output.get("powers") is None else _powers(output["powers"], weights)
    return Response(weights, delay, drift, offset, carrier, powers)


def _powers(inputs: Any, linear: Array) -> Powers:
    if type(inputs) is not list or [type(each) for each in inputs] != [dict] * len(linear):
        raise DataError('"powers" must hold an object for each input.')
    keys = ["weights", "weights_imag"][: 1 + np.iscomplexobj(linear)]
    tables = [[_table(each, key) for each in inputs] for key in keys]
    degree = 1 + len(tables[0][0])
    if {table.shape for part in tables for table in part} != {(degree - 1, linear.shape[1])}:
        raise DataError('"powers" must give each input as many powers, as long as "weights".')
    Settings(degree=degree)
    centre, scale, low, high = (
        np.array([_number(each, key) for each in inputs]) for key in Powers._fields[1:]
    )
    if (scale <= 0).any() or (low > high).any():
        raise DataError('"powers" needs a "scale" above 0, and a "low" no higher than "high".')
    return Powers(np.tensordot([1, 1j][: len(keys)], tables, 1), centre, scale, low, high)


def _table(output: dict[str, Any], key: str) -> Array:
    rows = output.get(key)
    if not (
        isinstance(rows, list)
        and rows
        and all(isinstance(row, list) and len(row) == len(rows[0]) > 0 for row in rows)
        and all(_is_number(value) for row in rows for value in row)
    ):
        raise DataError(f'"{key}" must hold an equally long list of finite numbers for each input.')
    return np.array(rows, float)


def _number(output: dict[str, Any], key: str) -> float:
    if not _is_number(output.get(key, 0)):
        raise DataError(f'"{key}" must be a finite number.')
    return float(output.get(key, 0))


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < LARGEST
