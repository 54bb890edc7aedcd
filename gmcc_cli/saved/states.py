"""The file that lets a one-pass run go on where it stopped."""

import base64
import json
import zlib
from typing import IO, Any

import numpy as np

from gmcc_cli.cleaning import Bank
from gmcc_cli.saved.documents import load_document
from gmcc_cli.saved.stream_state import from_format_1, restored, snapshot
from gmcc_cli.signals import DataError

FORMAT = 2
_TYPES = {"real": "<f8", "complex": "<c16"}
_REMEDY = "Make one with gmcc filter --save-state, or start afresh without --resume."


def write_state(file: IO[bytes], state: Bank) -> None:
    streams = [snapshot(stream) for stream in state.streams]
    names = {"inputs": state.input_names, "desired": state.desired_names}
    body = {"sample_rate": state.rate, "groups": state.groups, "streams": streams, **names}
    body = json.loads(json.dumps(body, default=_encoded, allow_nan=False))
    document = {"format": FORMAT, "checksum": _checksum(body), "state": body}
    file.write(json.dumps(document, indent=1).encode() + b"\n")


def load_state(path: str) -> Bank:
    document = load_document(path, "state", FORMAT, _REMEDY)
    if "state" not in document:
        raise DataError(f"{path} is not a state file; a model goes with --model. {_REMEDY}")
    try:
        if document.get("checksum") != _checksum(document["state"]):
            raise ValueError("its checksum is wrong")
        body = _decoded(document["state"])
        if document["format"] == 1:
            body["streams"] = map(from_format_1, body["streams"])
        inputs, desired = ([str(name) for name in body[key]] for key in ("inputs", "desired"))
        groups = [tuple(group) for group, _ in zip(body["groups"], desired, strict=True)]
        places = [i for group in groups for i in group]
        if not places or not all(type(i) is int and 0 <= i < len(inputs) for i in places):
            raise ValueError("it lists no inputs")
        return Bank(
            body["sample_rate"] and float(body["sample_rate"]),
            groups,
            [restored(saved) for saved, _ in zip(body["streams"], groups, strict=True)],
            inputs,
            desired,
        )
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        ArithmeticError,
        RecursionError,
    ) as e:
        raise DataError(f"{path} is damaged ({str(e).rstrip('.')}). {_REMEDY}") from e


def _checksum(body: Any) -> int:
    return zlib.crc32(json.dumps(body, sort_keys=True).encode())


def _encoded(value: Any) -> Any:
    """An array as its bytes, which keeps every bit and NaN too."""
    if isinstance(value, np.generic):
        return value.item()
    kind = "complex" if np.iscomplexobj(value) else "real"
    content = base64.b64encode(value.astype(_TYPES[kind]).tobytes()).decode()
    return {"array": kind, "shape": value.shape, "base64": content}


def _decoded(value: Any) -> Any:
    if isinstance(value, list):
        return [_decoded(item) for item in value]
    if isinstance(value, float) and not np.isfinite(value):
        raise ValueError(f"it holds {value}")
    if not isinstance(value, dict):
        return value
    if "array" not in value:
        return {key: _decoded(item) for key, item in value.items()}
    array = np.frombuffer(base64.b64decode(value["base64"]), _TYPES[value["array"]])
    return array.astype(array.dtype.newbyteorder("=")).reshape(value["shape"])
