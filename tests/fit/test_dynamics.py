"""Steady gain, dead time and time constant, against systems whose own are known."""

import numpy as np
import pytest
from scipy import signal

from gmcc_cli.lti.dynamics import Dynamics, dynamics


def sampled(numerator, denominator, taps):
    """The taps from lag 1 of a continuous system, whose input is held between samples."""
    return np.diff(signal.step((numerator, denominator), T=np.arange(taps + 1))[1])


@pytest.mark.parametrize("may_go_on", [False, True])
@pytest.mark.parametrize(("gain", "time_constant"), [(2.5, 0.8), (-0.4, 12), (1e-6, 3000)])
def test_a_first_order_system_gives_its_own_figures(gain, time_constant, may_go_on):
    taps = sampled([gain], [time_constant, 1], round(12 * time_constant) + 20)
    found = dynamics(np.pad(taps, (5, 0)), 3, may_go_on=may_go_on)
    assert found.steady_gain == pytest.approx(gain, rel=1e-3)
    assert found.time_constant == pytest.approx(time_constant, rel=0.02)
    assert found.dead_time == pytest.approx(7, abs=0.02)
    assert found.has_settled


def test_a_second_lag_counts_as_dead_time():
    found = dynamics(sampled([1], np.polymul([150, 1], [15, 1]), 1500), 9, may_go_on=False)
    assert found[:3] == pytest.approx((1, 8 + 15, 150), rel=0.08)


def test_a_response_that_was_cut_short_is_extrapolated():
    found = dynamics(sampled([0.7], [200, 1], 300), 1, may_go_on=True)
    assert found == pytest.approx((0.7, 0, 200, 1 - np.exp(-1.5)), rel=0.01, abs=0.01)
    assert not found.has_settled


def test_taps_that_outlast_the_record_have_not_settled():
    taps = sampled([0.7], [200, 1], 3000)
    found = dynamics(taps, 1, may_go_on=True, seen=300)
    assert found == pytest.approx((0.7, 0, 200, 1 - np.exp(-1.5)), rel=0.01, abs=0.01)
    assert dynamics(taps, 1, may_go_on=True, seen=1000).has_settled
    assert dynamics(taps, 1, may_go_on=True, seen=50).steady_gain is None
    two_speeds = sampled([0.6], [3, 1], 3000) + sampled([0.4], [200, 1], 3000)
    found = dynamics(two_speeds, 1, may_go_on=True, seen=200)
    assert found.reached == pytest.approx(1 - 0.4 / np.e, abs=0.01)


def test_a_tank_has_no_steady_gain_but_a_moving_average_has():
    tank = dynamics(sampled([0.01], [5, 1, 0], 300), 1, may_go_on=True)
    assert (tank.steady_gain, tank.time_constant, tank.has_settled) == (None, None, False)
    assert tank.dead_time == pytest.approx(5, abs=1)
    average = dynamics(np.full(40, 1 / 40), 0, may_go_on=False)
    assert (average.steady_gain, average.has_settled) == (pytest.approx(1), True)


@pytest.mark.parametrize("may_go_on", [False, True])
def test_rooms_and_resonances_have_no_time_constant(rng, may_go_on):
    for length in rng.integers(200, 5000, 30):
        room = np.r_[0.01, 0.02, 1, rng.normal(size=length) * np.geomspace(0.1, 1e-4, length)]
        assert dynamics(room, 40, may_go_on=may_go_on)[1:] == (42, None, 1)
    ringing = dynamics(sampled([0.2], [1, 0.1, 0.1], 200), 1, may_go_on=may_go_on)
    assert ringing == (pytest.approx(2, rel=1e-3), 1, None, 1)


def test_a_few_taps_are_not_extrapolated():
    assert dynamics(np.array([1, 0.5, 0.25]), 0, may_go_on=True).steady_gain == 1.75
    assert dynamics(np.array([-3.0]), 4, may_go_on=True) == (-3, 4, None, 1)


def test_what_is_not_there_is_none():
    assert dynamics(np.zeros(5), 0, may_go_on=False) == Dynamics()
    assert dynamics(np.array([0, 1j]), 2, may_go_on=False) == Dynamics(dead_time=3)
    unsure = dynamics(np.array([1, -0.99]), 0, may_go_on=False, gain_error=0.02)
    assert unsure == Dynamics(dead_time=0)
    faint = dynamics(sampled([0.01], [12, 1], 200), 1, may_go_on=False, gain_error=0.02)
    assert faint == Dynamics(dead_time=1)
