"""How much of a response is drawn."""

import numpy as np
import pytest

from gmcc_cli import Response
from gmcc_cli.report.responses import step_response, visible_taps


def test_a_long_flat_tail_is_left_out():
    response = Response(np.exp(-np.arange(5000) / 100) / 100, delay=10)
    lags, (step,) = step_response(response)
    assert (lags[0], step[0], step[-1]) == (0, 0, pytest.approx(1, abs=0.01))
    assert 500 < lags[-1] < 700
    assert 500 < visible_taps(response).stop < 900


def test_the_slowest_input_and_a_late_echo_are_drawn_whole():
    weights = np.zeros((2, 1000))
    weights[0, 0], weights[1, 990] = 1, 0.01
    assert step_response(Response(weights))[1][:, -1].tolist() == [1, 0.01]
    assert visible_taps(Response(weights)) == slice(1000)
