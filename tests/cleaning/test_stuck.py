"""A sensor that sticks, or drops to zeros, in one pass."""

import numpy as np
import pytest
from scipy.signal import lfilter

from gmcc_cli import StreamFilter
from gmcc_cli.cleaning.stream.stuck import stuck_rows
from tests.scenes import db

ROWS = 4000


@pytest.fixture
def scene(rng):
    x, noise = lfilter([1], [1, -0.5], rng.normal(size=ROWS)), 0.03 * rng.normal(size=ROWS)
    coupled = lfilter([0.3, 1, -0.5], 1, x)
    return x, coupled - 300 + noise, coupled, noise


def cleaned(x, d, cuts=()):
    stream, blocks = StreamFilter(), zip(np.split(x, cuts), np.split(d, cuts), strict=True)
    return d - np.concatenate([*(stream.process(*block) for block in blocks), stream.finish()])


@pytest.mark.parametrize("value", [-299.0, 0.0])
def test_the_filter_outlasts_it_and_adds_nothing_meanwhile(rng, scene, value):
    x, d, coupled, noise = scene
    d[1500:3000] = value
    errors = cleaned(x, d)
    assert db(coupled[3000:3200], (errors - noise)[3000:3200]) > 30
    assert np.ptp(errors[1520:3000]) == 0 and (errors[2000] == 0 or value)
    cuts = np.sort(np.r_[rng.integers(0, ROWS, 30), 1490:1530])
    np.testing.assert_array_equal(cleaned(x, d, cuts), errors)


@pytest.mark.parametrize("value", [-299.0, 0.0])
def test_a_pipe_that_starts_stuck_loses_its_level_as_a_file_does(scene, value):
    x, d, coupled, noise = scene
    d[:700] = value
    assert db(coupled[-1000:], (cleaned(x, d) - noise)[-1000:]) > 35


@pytest.mark.parametrize("rise", [3, 30, 300])
def test_the_plateaus_of_a_rounded_step_response_are_not_stuck(rng, rise):
    x = np.arange(ROWS) // 1000 % 2 + 0.01 * rng.normal(size=ROWS)
    d = 500 + np.round(400 * lfilter([1 / rise], [1, 1 / rise - 1], x.round()))
    assert not stuck_rows(x[:, None], d, in_hindsight=True).any()
