from pathlib import Path

import pytest

from tests.commands.support import ROWS, Cleaned, Found, save_table, through


@pytest.fixture
def x(rng):
    return rng.normal(size=ROWS)


@pytest.fixture
def noise(rng):
    return 0.01 * rng.normal(size=ROWS)


@pytest.fixture
def d(x, noise):
    return through(x) + noise


@pytest.fixture
def pair(gmcc, x, d):
    """The name of a table of x and d, in the folder where the commands run."""
    return save_table(x=x, d=d)


@pytest.fixture
def identify(gmcc):
    def run(x, d, *options):
        return Found(gmcc("identify", save_table(x=x, d=d), "--json", "-q", *options))

    return run


@pytest.fixture(params=["file", "pipe"])
def feed(request, gmcc):
    """Runs `filter` on a file, and in a second run of the test on its bytes through a pipe."""

    def run(path, *options, status=0):
        if request.param == "file":
            return gmcc("filter", path, *options, status=status)
        return gmcc("filter", *options, stdin=Path(path).read_bytes(), status=status)

    return run


@pytest.fixture
def clean(feed):
    def run(x, d, *options):
        return Cleaned(feed(save_table(x=x, d=d), *options))

    return run
