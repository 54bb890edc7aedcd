"""Writes what `identify` found: as a model, as a table of its response, or as audio."""

from pathlib import Path
from typing import IO, Any

import numpy as np

from gmcc_cli.fit import Model, Output, coherence, transfer
from gmcc_cli.io import TableWriter, audio_settings, is_direct, text_cell, write_audio, write_json
from gmcc_cli.lti import Powers, Response, TransferFunction
from gmcc_cli.signals import Array, SettingError, padded_slice

_SYSTEM_KEYS = (
    *("steady_gain", "steady_gain_error", "dead_time", "time_constant"),
    *("standard_errors", "transfer_function", "modes"),
)
"""The keys that a scored model keeps from its file, since another recording cannot change them."""


def check_destination(path: str | None, rate: float | None) -> None:
    """Refuse, before the long work, a file that could not be written."""
    if path is not None and _extension(path) == "wav":
        audio_settings("wav", None, rate, 1)


def write(file: IO[bytes], path: str, model: Model, view: str | None, warnings: list[str]) -> None:
    """Writes the model in the format that `path` names. `view` is the response in a table."""
    extension = _extension(path)
    if extension != "json" and path != ".csv" and model.outputs[0].found.response.powers:
        warnings.append(f"{path} holds only the linear part. Save a .json to keep the powers.")
    if extension == "json":
        outputs = [_described(output, model.rate) for output in model.outputs]
        rate = int(model.rate) if model.rate and model.rate % 1 == 0 else model.rate
        # Earlier releases go on reading every model that their format can hold.
        version = max(3 if "powers" in each else 2 if "carrier" in each else 1 for each in outputs)
        head = {"format": version, "sample_rate": rate, "warnings": warnings}
        write_json(file, head | {"outputs": outputs})
    elif extension == "wav":
        if view in ("step", "frequency"):
            warnings.append(f"{path} holds the impulse response. --response {view} needs a .csv.")
        _write_impulse_responses(file, path, model, view, warnings)
    else:
        _write_table(file, model, view)


def _write_table(file: IO[bytes], model: Model, view: str | None) -> None:
    is_named = len(model.outputs) > 1 or len(model.outputs[0].inputs) > 1
    tables = [_columns(output, model.rate, view) for output in model.outputs]
    header = ["desired", "input"] * is_named + list(tables[0])
    writer = TableWriter(file, header, separator=",", iq=False, zipped=False)
    for output, table in zip(model.outputs, tables, strict=True):
        for name, places, *columns in zip(output.inputs, *table.values(), strict=True):
            names = f"{text_cell(output.desired)},{text_cell(name)}," * is_named
            labels = np.array([f"{names}{place!r}" for place in places.tolist()], object)
            writer.write(np.column_stack(columns), labels)


def _columns(output: Output, rate: float | None, view: str | None) -> dict[str, Array]:
    """The table's columns by their headings, each as (inputs, rows)."""
    response = _response(output, view)
    if view == "frequency":
        found = transfer(response)
        return {
            "frequency": np.broadcast_to(found.frequencies * (rate or 1), found.values.shape),
            "gain_db": found.gain_db,
            "phase_deg": np.angle(found.values, deg=True),
            "coherence": coherence(response, output.x, output.found.residual),
        }
    lags = np.broadcast_to(response.lags, response.weights.shape)
    if view == "step":
        return {"lag": lags, "step": np.cumsum(response.weights, 1)}
    return {"lag": lags, "weight": response.weights}


def _response(output: Output, view: str | None) -> Response:
    return output.equaliser.response if view == "inverse" else output.found.response


def _extension(path: str) -> str:
    extension = Path(path).name.lower().rpartition(".")[2]
    if extension in ("json", "csv", "wav"):
        return extension
    if is_direct(path):
        return "csv"
    raise SettingError(f"Cannot write {path}: its name must end in .json, .csv or .wav.")


def _described(output: Output, rate: float | None) -> dict[str, Any]:
    found, response = output.found, output.found.response
    imaginary = {"weights_imag": response.weights.imag, "offset_imag": response.offset.imag}
    return {
        "desired": output.desired,
        "inputs": output.inputs,
        "weights": response.weights.real,
        **(imaginary if np.iscomplexobj(response.weights) else {}),
        "standard_errors": found.standard_errors,
        "delay": response.delay,
        "drift_ppm": float(response.drift_ppm),
        "offset": float(response.offset.real),
        **({"carrier": float(response.carrier)} if response.carrier else {}),
        **({"powers": _powers(response.powers)} if response.powers else {}),
        "explains": bool(found.explains),
        "steady_gain": [each.steady_gain for each in output.dynamics],
        "steady_gain_error": [
            None if each.steady_gain is None or not 0 < error < np.inf else float(error)
            for each, error in zip(output.dynamics, output.gain_errors, strict=True)
        ],
        "dead_time": [each.dead_time for each in output.dynamics],
        "time_constant": [each.time_constant for each in output.dynamics],
        "transfer_function": [form and _coefficients(form) for form in found.transfer_functions],
        "modes": [
            {"frequency": mode.frequency * (rate or 1), "damping": mode.damping}
            for mode in found.modes
        ],
        "reverberation_time": [
            samples / rate if samples and rate else None for samples in found.reverberation_times
        ],
        "algorithm": found.algorithm,
        "alpha": float(found.kernel.alpha),
        "lambda": float(found.kernel.lam),
        "beta": found.kernel.beta,
        "eta": found.eta,
        "fit_percent": found.fit.percent,
        "inlier_fit_percent": found.fit.inlier_percent,
        "least_squares_fit_percent": found.least_squares_fit.percent,
        "least_squares_inlier_fit_percent": found.least_squares_fit.inlier_percent,
        "powers_gain_db": found.powers_gain_db,
        "residual_explained": found.residual_explained,
        "outlier_share": found.outlier_share,
        "correntropy": found.correntropy,
    } | {key: value for key, value in (output.saved or {}).items() if key in _SYSTEM_KEYS}


def _parts(key: str, values: Array) -> dict[str, Array]:
    """The values under `key`, and any imaginary parts under their own, since JSON is real."""
    return {key: values.real} | ({f"{key}_imag": values.imag} if np.iscomplexobj(values) else {})


def _coefficients(form: TransferFunction) -> dict[str, Any]:
    return _parts("b", form.b) | _parts("a", form.a) | {"delay": int(form.delay)}


def _powers(powers: Powers) -> list[dict[str, Any]]:
    return [
        dict(zip(Powers._fields[1:], map(float, numbers), strict=True)) | _parts("weights", weights)
        for weights, *numbers in zip(*powers, strict=True)
    ]


def _write_impulse_responses(
    file: IO[bytes], path: str, model: Model, view: str | None, warnings: list[str]
) -> None:
    """Writes a channel for each input of each output, with the delay as leading silence."""
    responses = [_response(output, view) for output in model.outputs]
    first = min(response.delay for response in responses)
    first = first if view == "inverse" else min(first, 0)
    stop = max(response.delay + response.taps for response in responses)
    if first < 0 and view != "inverse":
        warnings.append(f"{path} starts at lag {first}, so a convolver will play it late.")
    channels = [padded_slice(r.weights.T, first - r.delay, stop - r.delay) for r in responses]
    write_audio(file, path, np.hstack(channels), model.rate, warnings)
