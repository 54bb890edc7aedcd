"""Versioned JSON files. Loading one builds plain data and nothing else."""

import json
from pathlib import Path
from typing import Any

from gmcc_cli.signals import DataError

MOST_BYTES = 1 << 29


def load_document(path: str, kind: str, newest_format: int, remedy: str) -> dict[str, Any]:
    """The object in a `kind` file, whose format is known to be one that this release reads."""
    try:
        with Path(path).open("rb") as file:
            start = file.read(64)
            is_object = start.strip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")[:1] in (b"{", b"")
            content = bytearray(start if is_object else b"")
            # One large read would reserve all that it asks for.
            while is_object and len(content) <= MOST_BYTES and (chunk := file.read(1 << 20)):
                content += chunk
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from error
    if len(content) > MOST_BYTES:
        raise DataError(f"{path} is over {MOST_BYTES >> 20} MB, too large for a {kind} file.")
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        is_placed = content and isinstance(error, json.JSONDecodeError)
        place = f" (line {getattr(error, 'lineno', 1)})" if is_placed else ""
        raise DataError(f"{path} is damaged{place}, or is not a {kind} file. {remedy}") from error
    version = document.get("format") if isinstance(document, dict) else None
    if type(version) is not int or version < 1:
        raise DataError(f'{path} is not a {kind} file: it has no "format" number. {remedy}')
    if version > newest_format:
        raise DataError(
            f"{path} is in {kind} format {version}, and this gmcc reads up to {newest_format}. "
            "Upgrade gmcc."
        )
    return dict(document)
