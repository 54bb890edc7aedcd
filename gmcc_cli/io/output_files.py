"""Output files that appear whole or not at all, and the small text formats written to them."""

import errno
import io
import math
import os
import re
import stat
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import IO, Any

from gmcc_cli.io.input_files import input_files, recording_files
from gmcc_cli.signals import DataError, SettingError

_STDOUT_NAMES = (None, "-", "/dev/stdout", "/dev/fd/1")
_DISK_FULL = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)

_unfinished: list[IO[bytes]] = []
"""The files being written, so that a full disk shows before any of them replaces an old one."""


def check_outputs(outputs: Iterable[str | None], inputs: Iterable[str | None]) -> None:
    """Refuse, before the work starts, outputs that would fail or destroy an input.

    None stands for an option that was not given, and "-" for stdout or stdin.
    """
    read = (file for path in inputs if path for file in input_files(path))
    sources = {_identity(sys.stdin if path == "-" else path) for path in read} - {None}
    if _identity(sys.stdout) in sources:
        raise SettingError("Standard output is redirected to an input file. Choose another file.")
    taken = set()
    for path in (file for name in outputs if name is not None for file in recording_files(name)):
        if path not in _STDOUT_NAMES:
            _check_writable(path)
            if _identity(path) in sources:
                raise SettingError(f"{path} is also an input. Choose another name for the output.")
            if is_direct(path):
                continue
        place = "-" if path in _STDOUT_NAMES else _identity(path) or os.path.realpath(path)
        if place in taken:
            raise SettingError(f"{path} is named for two outputs. Give each its own file.")
        taken.add(place)


def _identity(file: str | IO[Any] | None) -> tuple[int, int] | None:
    """A regular file's device and inode; None for anything else."""
    if file is None:
        return None
    try:
        status = Path(file).stat() if isinstance(file, str) else os.fstat(file.fileno())
    except (OSError, ValueError):
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def _check_writable(path: str) -> None:
    try:
        with suppress(FileNotFoundError, NotADirectoryError):
            Path(path).stat()
    except OSError as error:
        raise SettingError(f"Cannot write {path}: {error.strerror}.") from error
    if not path or path.endswith(os.sep) or Path(path).is_dir():
        raise SettingError(f"Cannot write {path!r}: it names a folder. Add a file name.")
    if Path(path).exists() and not os.access(path, os.W_OK):
        raise SettingError(f"Cannot write {path}: it is read-only. Choose another name.")
    if _descriptor(path) is not None and not Path(path).exists():
        raise SettingError(f"Cannot write {path}: it is not open. Redirect it in the shell.")
    if is_direct(path):
        return
    folder = Path(path).resolve().parent
    if not folder.is_dir():
        raise SettingError(f"Cannot write {path}: there is no folder {folder}. Create it first.")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise SettingError(f"Cannot write {path}: {folder} is read-only. Choose another folder.")


def is_direct(path: str | None) -> bool:
    """Whether the path is a descriptor, a device or a named pipe, which cannot be replaced."""
    if path is None or path in _STDOUT_NAMES or _descriptor(path) is not None:
        return True
    return Path(path).exists() and not _identity(path)


def _descriptor(path: str) -> int | None:
    """The descriptor that the path names. Reopening it would lose its offset and append mode."""
    named = re.fullmatch(r"/(?:dev|proc/self)/fd/(\d{1,9})", path.replace("/stderr", "/fd/2"))
    return int(named[1]) if named else None


@contextmanager
def output_file(path: str | None, *, is_metadata: bool = False) -> Iterator[IO[bytes]]:
    """A binary file that takes the place of `path` only if the block ends without an error.

    Either name of a SigMF pair stands for its data, unless this `is_metadata`.
    """
    if path is None or path in _STDOUT_NAMES:
        sys.stdout.flush()
        stdout: IO[bytes] = sys.stdout.buffer
        # Under PYTHONUNBUFFERED, a write may stop short without an error.
        is_raw = isinstance(stdout, io.FileIO)
        opened = open(stdout.fileno(), "wb", closefd=False) if is_raw else nullcontext(stdout)  # noqa: SIM115
        with _naming("standard output"), opened as file:
            yield file
            file.flush()
        return
    path = recording_files(path)[0 if is_metadata else -1]
    with _naming(path), _direct(path) if is_direct(path) else _staged(path) as file:
        yield file


@contextmanager
def _naming(name: str) -> Iterator[None]:
    """Gives a full disk's error this file name, unless it has one."""
    try:
        yield
    except OSError as error:
        if error.errno in _DISK_FULL and not error.filename:
            error.filename = name
        raise


class _NamedFile(io.FileIO):
    """Names itself in its errors, since several outputs may be open when one of them fails."""

    def __init__(self, file: Path | int, mode: str, name: str) -> None:
        super().__init__(file, mode)
        self.name = name

    def write(self, data: Any, /) -> int:
        with _naming(self.name):
            return super().write(data)


def _direct(path: str) -> IO[bytes]:
    descriptor = _descriptor(path)
    file = Path(path) if descriptor is None else os.dup(descriptor)
    return io.BufferedWriter(_NamedFile(file, "w", path))


@contextmanager
def _staged(path: str) -> Iterator[IO[bytes]]:
    target = Path(path).resolve()
    draft = target.with_name(f".gmcc-{os.urandom(6).hex()}.part")
    try:
        with io.BufferedRandom(_NamedFile(draft, "x+", path)) as file:
            with suppress(OSError):  # There may be no old file, or no permissions on this disk.
                old = target.stat()
                draft.chmod(stat.S_IMODE(old.st_mode))
                os.chown(draft, old.st_uid, old.st_gid)
            _unfinished.append(file)
            try:
                yield file
                for other in _unfinished:
                    if not other.closed:
                        other.flush()
                        _sync(other)
            finally:
                _unfinished.remove(file)
        draft.replace(target)
    except BrokenPipeError as error:
        raise DataError(
            f"{path} was not written, because the output's pipe was closed before the end. "
            "Read all of it, or send it to a file with -o."
        ) from error
    except OSError as error:
        if str(error.filename) == str(draft):
            error.filename = str(target)
        raise
    finally:
        with suppress(OSError):
            draft.unlink()


def _sync(file: IO[bytes]) -> None:
    """Flush to the disk, which may only now report that it is full."""
    try:
        with _naming(file.name):
            os.fsync(file.fileno())
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise


def write_json(file: IO[bytes], document: Any) -> None:
    """Write strict JSON, indented, with each list of numbers and each flat record on one line."""
    file.write(_json_text(_plain(document), "").encode() + b"\n")


def _plain(value: Any) -> Any:
    """The value in Python's own types, with None for the numbers that JSON lacks."""
    if hasattr(value, "tolist"):
        if value.ndim == 1 and value.dtype == float:
            return value  # Taps may be a million, so they are printed in bulk.
        value = list(value) if value.ndim else value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _json_text(value: Any, indent: str) -> str:
    import json

    if hasattr(value, "tolist"):
        import orjson

        numbers = orjson.dumps(value.copy(), option=orjson.OPT_SERIALIZE_NUMPY)
        return numbers.decode().replace(",", ", ")
    inner = indent + "  "
    if isinstance(value, dict) and value and (not indent or _holds(value.values(), dict | list)):
        items = [f"{json.dumps(key)}: {_json_text(item, inner)}" for key, item in value.items()]
        opening, closing = "{}"
    elif isinstance(value, list) and _holds(value, dict | list | str):
        items = [_json_text(item, inner) for item in value]
        opening, closing = "[]"
    else:
        return json.dumps(value, allow_nan=False)
    return f"{opening}\n{inner}" + f",\n{inner}".join(items) + f"\n{indent}{closing}"


def _holds(items: Iterable[Any], kinds: Any) -> bool:
    return any(isinstance(item, kinds) or hasattr(item, "tolist") for item in items)


def text_cell(text: str, separator: str = ",") -> str:
    """The text as a cell that no spreadsheet will run as a formula."""
    signed_number = re.fullmatch(r"[+-][\d.:]+([eE][+-]?\d+)?", text)
    if text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) and not signed_number:
        text = "'" + text
    if any(mark in text for mark in f'{separator};"\t\r\n'):
        return '"' + text.replace('"', '""') + '"'
    return text
