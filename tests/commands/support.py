"""Small signals with a known answer, and ways to hand them to the commands and read the result."""

import io
import json
from pathlib import Path

import numpy as np
import soundfile

from gmcc_cli.core.algorithms import ALGORITHMS

TAPS = [1, 0.5, -0.2]
ROWS = 4000
ONE_PASS = [name for name in ALGORITHMS if name != "batch"]


def through(x, taps=TAPS, delay=0):
    """x through the taps, from a zero history."""
    padded = np.pad(np.convolve(x, taps), (max(delay, 0), max(-delay, 0)))
    return padded[max(-delay, 0) :][: len(x)]


def rms(values):
    return np.sqrt(np.mean(np.abs(values) ** 2))


def table_text(**columns):
    rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    lines = [",".join(columns), *(",".join(repr(v).strip("()") for v in row) for row in rows)]
    return "\n".join(lines) + "\n"


def save_table(path="pair.csv", **columns):
    Path(path).write_text(table_text(**columns))
    return path


def save_audio(path, values, rate=16000, subtype="DOUBLE"):
    soundfile.write(path, values, rate, subtype)
    return path


def numbers(text, dtype=float):
    """The rows of a table with a header."""
    return np.loadtxt(io.StringIO(text), dtype, delimiter=",", skiprows=1)


def warnings_of(result):
    return " ".join(line for line in result.stderr.splitlines() if line.startswith("Warning:"))


def strict_json(text):
    def refuse(word):
        raise AssertionError(f"{word} is not JSON")

    return json.loads(text, parse_constant=refuse)


class Found:
    """The first output of `identify --json`."""

    def __init__(self, result):
        self.model = strict_json(result.stdout)
        self.output = self.model["outputs"][0]
        self.weights = np.array(self.output["weights"])
        self.delay = self.output["delay"]
        self.warnings = " ".join(self.model["warnings"])

    def is_close_to(self, taps=TAPS, delay=0, within=0.01):
        """Whether the first input's response is this one, at every lag."""
        errors = dict(enumerate(self.weights[0], self.delay))
        for lag, tap in enumerate(taps, delay):
            errors[lag] = errors.get(lag, 0) - tap
        return max(map(abs, errors.values())) <= within


class Cleaned:
    """The table that `filter` printed."""

    def __init__(self, result):
        self.values = np.atleast_1d(numbers(result.stdout))
        self.stderr = result.stderr
        self.warnings = warnings_of(result)

    def left(self, noise=0):
        """How far the last quarter is from the noise alone."""
        return rms((self.values - noise)[len(self.values) * 3 // 4 :])
