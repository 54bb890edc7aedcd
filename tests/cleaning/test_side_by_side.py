"""Jobs on two cores, and the progress that they report."""

import os
import pickle
import sys

import numpy as np
import pytest

from gmcc_cli import Settings, clean, identify
from gmcc_cli.cleaning.batch.channels import clean_each
from gmcc_cli.signals import Pile, counting_rounds, in_parallel, round_done, side_by_side, unwatched

HERE = os.getpid()
LARGE = 1 << 20


def test_results_keep_their_order_and_the_share_done_only_rises():
    shares = []

    def work(job, progress):
        with counting_rounds("Fitting", progress):
            for _ in range(5):
                round_done()
        return job

    results = side_by_side(work, 5, LARGE, "", lambda what, share: shares.append(share))
    assert results == [0, 1, 2, 3, 4]
    assert shares == sorted(shares) and len(set(shares)) > 15 and shares[-1] < 1


@pytest.mark.skipif(
    sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="needs two cores"
)
@pytest.mark.parametrize(("size", "processes"), [(LARGE, 2), (100, 5)])
def test_only_small_jobs_get_a_process_each(size, processes):
    places = side_by_side(lambda job, _: os.getpid(), 5, size, "", unwatched)
    assert (places[0], len(set(places))) == (HERE, processes)


@pytest.mark.parametrize("size", [100, LARGE])
def test_a_second_thread_keeps_the_callers_error_state_and_raises_its_errors(size):
    with np.errstate(divide="ignore"):
        assert in_parallel(lambda: 1, lambda: np.float64(1) / 0, size) == (1, np.inf)
    with pytest.raises(ZeroDivisionError):
        in_parallel(lambda: 1, lambda: 1 / 0, size)


def test_arrays_on_disk_come_back_whole_from_several_processes():
    pile = Pile(np.zeros(0), 0)
    pile.add(np.arange(2 * LARGE, dtype=float))
    signal = pile.array()
    for job, result in enumerate(side_by_side(lambda job, _: signal + job, 5, 100, "", unwatched)):
        np.testing.assert_array_equal(result, np.arange(2 * LARGE) + job)


def test_jobs_of_a_second_process_that_dies_are_done_by_the_first():
    def work(job, _):
        return job if os.getpid() == HERE else os._exit(1)

    assert side_by_side(work, 3, 100, "", unwatched) == [0, 1, 2]


def test_all_jobs_are_done_here_when_no_process_can_start(monkeypatch):
    def refuse():
        raise BlockingIOError

    monkeypatch.setattr(os, "fork", refuse, raising=False)
    assert side_by_side(lambda job, _: os.getpid(), 3, 100, "", unwatched) == [HERE] * 3


@pytest.mark.parametrize("failing", [0, 1])
def test_an_error_in_any_job_is_raised(failing):
    with pytest.raises(ZeroDivisionError):
        side_by_side(lambda job, _: 1 / (job - failing), 2, 100, "", unwatched)


def test_several_signals_come_out_as_each_would_alone(rng):
    x = rng.normal(size=(400, 1))
    d = x * [1, -2] + 0.01 * rng.normal(size=(400, 2))
    second, _ = clean_each(x, d, [(0,), (0,)], Settings(), unwatched)[1]
    np.testing.assert_array_equal(second.cleaned, clean(x, d[:, 1]).cleaned)
    found = identify(x, d[:, 1])
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(found)).response.weights, found.response.weights
    )
