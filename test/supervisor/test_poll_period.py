import pytest
from support.small_problems import cart

from cmz_safe_control.supervisor.settings import SupervisorSettings


def poll_period(sample_time, timeout):
    problem = cart(sample_time=sample_time)
    return SupervisorSettings.for_problem(problem, state_timeout=timeout).poll_period


@pytest.mark.parametrize("sample_time", [0.001, 0.02, 1 / 30, 0.04, 0.05, 0.1, 0.15, 0.5, 1.0, 7.0])
def test_no_look_falls_on_the_next_state_and_one_falls_on_the_timeout(sample_time):
    period = poll_period(sample_time, 0.0)
    looks = sample_time / period
    assert period <= 0.05 and abs(looks - round(looks)) > 0.24
    assert 3 * looks == pytest.approx(round(3 * looks))


@pytest.mark.parametrize("timeout", [0.13, 0.25, 1e3, 1e30])
def test_any_timeout_leaves_the_looks_frequent_but_not_busy(timeout):
    assert 0.03 < poll_period(0.1, timeout) <= 0.05
