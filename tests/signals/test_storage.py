"""Arrays in temporary files behave as those in memory do."""

import pickle

import numpy as np
import pytest

from gmcc_cli.signals import Pile, bridge, long_runs, storage

ROWS = 150_000


@pytest.fixture(autouse=True)
def short_pieces(monkeypatch):
    monkeypatch.setattr(storage, "PIECE_ROWS", 70_000)
    monkeypatch.setattr(storage, "_RESIDENT_BYTES", 1 << 19)


def on_disk(values):
    pile = Pile(values[:0], most=1000)
    for block in np.array_split(values, [100, 5000]):
        pile.add(block)
    return pile.array()


def added_in_place(x):
    x += [1, 2]
    return x


STAYING_ON_DISK = {
    "column": lambda x: x[5:, 1],
    "picked_columns": lambda x: x[:, [1, 0]],
    "broadcast": lambda x: x - np.array([1, 2j]) * x[:1],
    "shifted": lambda x: x[1:] > x[:-1],
    "where": lambda x: np.where(x > 0, x, np.nan),
    "row_reduction": lambda x: (x > 0).any(1),
    "copy": lambda x: x.copy(),
    "in_place": added_in_place,
    "bridge": lambda x: bridge(x, x > 2),
    "pickle": lambda x: pickle.loads(pickle.dumps(x[:, 0])),
}
OTHERS = {
    "sum": lambda x: x.sum(),
    "mean": lambda x: x.mean(0),
    "variance": lambda x: x[:, 0].var(),
    "count": lambda x: np.count_nonzero(x > 0),
    "marked_rows": lambda x: np.flatnonzero(x[:, 0] > 2),
    "energy": lambda x: np.vdot(x, x),
    "scattered": lambda x: x[np.arange(0, ROWS, 7)],
    "product": lambda x: x.T @ x,
    "outer": lambda x: x[:, 0] * np.ones((2, 1)),
}


@pytest.mark.parametrize("name", STAYING_ON_DISK | OTHERS)
def test_an_array_on_disk_gives_the_same_result(rng, name):
    x, work = rng.normal(size=(ROWS, 2)), (STAYING_ON_DISK | OTHERS)[name]
    result = work(on_disk(x))
    np.testing.assert_allclose(np.asarray(result), work(x), rtol=1e-10)
    assert name in OTHERS or isinstance(result, storage.DiskArray)


def test_a_run_counts_across_the_edge_of_a_span():
    marks = np.zeros(ROWS, bool)
    marks[65_536 - 1 : 65_536 + 63] = True
    expected = marks.copy()
    marks[131_072 - 30 : 131_072 + 33] = True
    assert np.array_equal(long_runs(on_disk(marks)), expected)
