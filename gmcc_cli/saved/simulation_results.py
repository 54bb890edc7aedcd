"""A simulation's results as tidy CSV or JSON."""

from collections.abc import Iterator
from io import BytesIO
from typing import IO, Any

import numpy as np
import orjson

from gmcc_cli.io import text_cell, write_json
from gmcc_cli.simulation import Results, Series


def write_results_csv(file: IO[bytes], results: Results) -> None:
    file.write(b"panel,series,x,y\n")
    for series in results.series:
        names = f"{text_cell(series.panel)},{text_cell(series.name)},".encode(errors="replace")
        file.write(_rows(series, names, b",", b"\n", missing=b""))


def write_results_json(file: IO[bytes], results: Results) -> None:
    document: dict[str, Any] = {"format": 1, "title": results.title, "measure": results.measure}
    if experiment := results.experiment:
        for key in ("runs", "iterations", "average_last", "seed", "updates"):
            document[key] = getattr(experiment, key)
    head = BytesIO()
    write_json(head, document | {"warnings": results.warnings, "cases": list(_cases(results))})
    file.write(head.getvalue().removesuffix(b"\n}\n") + b',\n  "rows": [')
    for number, series in enumerate(results.series):
        names = orjson.dumps(series.panel), orjson.dumps(series.name)
        opening = b'\n    {"panel": %b, "series": %b, "x": ' % names
        rows = _rows(series, opening, b', "y": ', b"},", missing=b"null")
        file.write(b"," * (number > 0) + rows.removesuffix(b","))
    file.write(b"\n  ]\n}\n")


def _rows(series: Series, before: bytes, between: bytes, after: bytes, *, missing: bytes) -> bytes:
    """The rows as text, formatted in bulk: a loop would take longer than the simulation."""
    pieces = [before, b"", between, b"", after] * len(series.x)
    for place, values in (1, series.x), (3, series.y):
        text = orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY)
        pieces[place::5] = text[1:-1].replace(b"null", missing).split(b",")
    return b"".join(pieces)


def _cases(results: Results) -> Iterator[dict[str, Any]]:
    for series in results.series:
        for outcome in series.outcomes:
            case, settings = outcome.case, outcome.case.settings
            yield {
                "panel": case.panel,
                "series": case.series,
                "x": case.x,
                "alpha": settings.alpha,
                "lambda": settings.lam,
                "eta": settings.eta,
                **({"forgetting": settings.forgetting} if settings.update == "recursive" else {}),
                "diverged": outcome.diverged,
                "weight_error_power": outcome.weight_error_power,
                "emse": outcome.emse,
            }
