"""SigMF: raw samples in a .sigmf-data file, described by the JSON in a .sigmf-meta file."""

import json
import math
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from gmcc_cli.io.audio.samples import SampleType, open_raw
from gmcc_cli.io.input_files import ByteStream, input_files, open_stream, recording_files
from gmcc_cli.io.output_files import write_json
from gmcc_cli.io.source import Source
from gmcc_cli.signals import DataError

_VERSION = "1.2.0"


def open_sigmf(path: str, stack: ExitStack, warnings: list[str]) -> Source:
    """The reader, given the name of either file or of the .sigmf archive that holds both."""
    if path.lower().endswith(".sigmf"):
        meta, data = _archived(path, stack, warnings)
    else:
        meta, data = (stack.enter_context(open_stream(p, warnings)) for p in input_files(path))
    data.may_be_zipped = False
    try:
        metadata = json.loads(b"".join(meta.chunks()))
        about, captures = metadata["global"], metadata.get("captures", [])
        name, count = str(about["core:datatype"]), about.get("core:num_channels", 1)
        rate = float(about.get("core:sample_rate") or 0)
        extra = about.get("core:trailing_bytes") or any(
            c.get("core:header_bytes") for c in captures
        )
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise DataError(
            f"{meta.name} is not SigMF metadata: JSON with a core:datatype under global. Fix it, "
            "or rename the data and read it with --raw."
        ) from error
    if not (SampleType.named(name) and type(count) is int and count > 0 and 0 <= rate < math.inf):
        raise DataError(
            f"{meta.name} states {count!r:.20} channel(s) of {name!r:.20} at {rate:g} Hz, which "
            "cannot be. Correct it."
        )
    if extra:
        raise DataError(f"{data.name} holds other bytes than samples. Cut the samples out first.")
    if len(captures) > 1:
        warnings.append(f"{meta.name} lists {len(captures)} captures, which are read as one.")
    source = open_raw(data, name, count)
    source.rate, source.metadata = rate or None, metadata
    return source


def _archived(path: str, stack: ExitStack, warnings: list[str]) -> tuple[ByteStream, ByteStream]:
    import tarfile

    try:
        archive = stack.enter_context(tarfile.open(path))  # noqa: SIM115
        files = {member.name: member for member in archive if member.isfile()}
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from error
    except (tarfile.TarError, EOFError) as error:
        raise DataError(f"{path} is damaged, or is not a SigMF archive. Copy it again.") from error
    # macOS adds a `._` member for each file's attributes.
    found = [recording_files(n) for n in files if Path(n).match("[!.]*.sigmf-meta")]
    if len(found) != 1 or found[0][1] not in files:
        raise DataError(f"{path} does not hold just one recording. Unpack it with `tar xf`.")
    meta, data = (ByteStream(archive.extractfile(files[n]), path, warnings) for n in found[0])
    status = Path(path).stat()
    data.identity, data.size, data.is_pipe = (
        (status.st_dev, status.st_ino),
        files[found[0][1]].size,
        False,
    )
    return meta, data


def write_metadata(
    file: IO[bytes], name: str, rate: float | None, count: int, like: Mapping[str, Any] | None
) -> None:
    """Write the metadata, with the captures and annotations of the desired (`like`)."""
    sample_type = SampleType.named(name)
    assert sample_type is not None
    kind, width, order, is_complex, _ = sample_type
    ending = "" if width == 1 else "_le" if order == "<" else "_be"
    datatype = f"{'c' if is_complex else 'r'}{kind.replace('s', 'i')}{8 * width}{ending}"
    like = like or {"global": {}, "captures": [{"core:sample_start": 0}]}
    stale = ("core:sha512", "core:dataset", "core:collection")
    about = {"core:version": _VERSION} | {k: v for k, v in like["global"].items() if k not in stale}
    about |= {"core:datatype": datatype, "core:num_channels": count}
    about |= {"core:sample_rate": rate} if rate else {}
    write_json(file, {"global": about} | {k: like.get(k, []) for k in ("captures", "annotations")})
