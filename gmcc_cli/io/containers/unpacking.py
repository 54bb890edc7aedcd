"""Calls a format's library so that a damaged or oversized file ends in a clear error."""

import faulthandler
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from gmcc_cli.signals import DataError, forked

Result = TypeVar("Result")
_EXTRAS = {"h5py": "hdf5", "pyarrow": "parquet"}
_FREE_BYTES, _MOST_GROWTH = 1 << 29, 100


def most_bytes(path: str) -> int:
    """The memory that this file may take once it is unpacked."""
    return _FREE_BYTES + _MOST_GROWTH * Path(path).stat().st_size


@contextmanager
def explained(name: str, kind: str) -> Iterator[None]:
    """Turns whatever a library raises into a `DataError`."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (DataError, KeyboardInterrupt, GeneratorExit):
        raise
    except ImportError as error:
        package = (error.name or "").partition(".")[0]
        extra = f" It is the extra gmcc-cli[{_EXTRAS[package]}]." if package in _EXTRAS else ""
        raise DataError(
            f"Reading {name} needs {package}. Run `pip install {package}`.{extra}"
        ) from error
    except MemoryError as error:
        raise DataError(
            f"{name} is damaged, or would unpack past the limit of {_FREE_BYTES >> 20} MB plus "
            f"{_MOST_GROWTH} times its size. Save only the signals you need."
        ) from error
    except BaseException as error:  # A panic in a Rust library is not an Exception.
        raise DataError(
            f"{name} is damaged, or is not {kind} ({str(error)[:100]!a}). Save it again."
        ) from error


def confined(read: Callable[[str], Result], path: str) -> Result:
    """`read(path)` in a child process with limited memory, on Linux.

    Compressed formats do not state their full size, and some damage crashes their libraries.
    """
    if sys.platform != "linux":
        return read(path)
    try:
        with forked(lambda: _with_limited_memory(read, path)) as collect:
            result = collect()
    except ChildProcessError as error:
        raise MemoryError from error
    if isinstance(result, Exception):
        raise result
    return result


def _with_limited_memory(read: Callable[[str], Result], path: str) -> Result | Exception:
    import resource

    faulthandler.disable()
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    used = int(Path("/proc/self/statm").read_text().split()[5]) * resource.getpagesize()
    for kind, most in (resource.RLIMIT_DATA, used + most_bytes(path)), (resource.RLIMIT_CORE, 0):
        with suppress(ValueError):  # The user's own limit is lower.
            resource.setrlimit(kind, (most, most))
    try:
        return read(path)
    except (ImportError, MemoryError) as error:
        return error
    except BaseException as error:
        return ValueError(str(error))
