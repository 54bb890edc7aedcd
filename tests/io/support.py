"""Shorthands for reading and writing in the tests of this folder."""

import io
import sys
from types import SimpleNamespace
from unittest import mock

import numpy as np

from gmcc_cli.io.pairing import open_pair
from gmcc_cli.io.selection import Expected
from gmcc_cli.io.signal_writer import open_sink


class Pipe:
    """Standard input that hands over its bytes in the given pieces."""

    def __init__(self, pieces):
        self.pieces = iter(pieces)

    def read1(self, _):
        return next(self.pieces, b"")

    def fileno(self):
        raise io.UnsupportedOperation


def piped(pieces):
    return mock.patch.object(sys, "stdin", SimpleNamespace(buffer=Pipe(pieces)))


def cut(data, size):
    return [data[start : start + size] for start in range(0, len(data), size)]


def read(first, second=None, *, x=None, d=None, input_only_count=None, **options):
    """The pair with all its rows, and its warnings as one text."""
    if input_only_count:
        options["expected"] = Expected([""] * input_only_count, [], may_lack_desired=True)
    warnings = []
    paths = str(first), second and str(second)
    with open_pair(
        *paths, input_columns=x, desired_columns=d, warnings=warnings, **options
    ) as pair:
        rows = pair.read_all()
    both = np.hstack([rows.x[: rows.overlap], rows.d[: rows.overlap]])
    return SimpleNamespace(pair=pair, both=both, warnings="\n".join(warnings), **rows._asdict())


def read_text(content, piece=1 << 20, **options):
    data = content if isinstance(content, bytes) else content.encode()
    with piped(cut(data, piece)):
        return read("-", **options)


def written(result, path=None, names=("error",), subtype=None, values=None):
    """The bytes and warnings of writing the desired signal back."""
    file, warnings = io.BytesIO(), []
    with open_sink(file, path, result.pair, names, subtype=subtype, warnings=warnings) as sink:
        sink.write(result.d if values is None else values, result.time)
    return file.getvalue(), "\n".join(warnings)
