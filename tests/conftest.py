import gc
import os
import signal
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner

from gmcc_cli.commands.main import gmcc as main, tune_memory
from gmcc_cli.core.native import _loops
from gmcc_cli.fit.selection import preparation
from gmcc_cli.fit.selection.select import select

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

# The workers of a parallel run, and the commands they start, already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A shell's background job ignores Ctrl-C, and the commands that tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    """The tests run the commands in this process, so it gets their settings."""
    tune_memory()
    gc.freeze()


@pytest.fixture
def shared():
    """The folder of real recordings, which are not ours to distribute."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the real recordings are not in ../shared/data")
    return SHARED_DATA


@pytest.fixture
def use_path():
    """Runs the C on the vector path of a given name, until the test ends."""
    yield lambda name: _loops.use_path(_loops.paths().index(name))
    _loops.use_path(len(_loops.paths()) - 1)


_SELECTED = {}


@pytest.fixture
def reused_fits(monkeypatch):
    """Selects a model only once for the same samples, which most tests give to both commands."""

    def select_once(record):
        values = (getattr(record, field.name) for field in fields(record))
        key = tuple(
            (each.shape, each.tobytes()) if isinstance(each, np.ndarray) else repr(each)
            for each in values
        )
        _SELECTED[key] = fit = _SELECTED.pop(key, None) or select(record)
        if len(_SELECTED) > 16:
            del _SELECTED[next(iter(_SELECTED))]
        return fit

    monkeypatch.setattr(preparation, "select", select_once)


@pytest.fixture
def rng():
    return np.random.default_rng(2016)


@pytest.fixture
def gmcc(tmp_path, monkeypatch):
    """Runs the command in this process, in an empty folder, and checks its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, stdin=None, status=0):
        result = CliRunner().invoke(
            main, [str(a) for a in arguments], input=stdin, catch_exceptions=False, prog_name="gmcc"
        )
        assert result.exit_code == status, result.stderr
        return result

    return run


@pytest.fixture
def shell(tmp_path):
    """Runs a bash command line in an empty folder, with `gmcc` on the path."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"

    def run(line, status=0):
        result = subprocess.run(
            ["bash", "-o", "pipefail", "-c", line],
            cwd=tmp_path,
            # Under a limit on file size, Python would leave cut bytecode for every later run.
            env={**os.environ, "PATH": path, "PYTHONDONTWRITEBYTECODE": "1"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=120,
        )
        assert result.returncode == status, result.stderr
        return result

    return run


@pytest.fixture
def save(tmp_path):
    """Saves text, bytes or samples under a name, as its extension says, and returns the path."""

    def save_as(name, content, rate=8000, **options):
        path = tmp_path / name
        if isinstance(content, str | bytes):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        elif path.suffix == ".npy":
            np.save(path, content)
        elif path.suffix == ".csv":
            np.savetxt(path, content, delimiter=",", comments="", **options)
        else:
            soundfile.write(path, content, rate, **(options or {"subtype": "DOUBLE"}))
        return path

    return save_as
