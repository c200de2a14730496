"""Holding a position, and saying nothing before the first command."""

import numpy as np
import pytest
from support.rig import PERIOD, Rig

from cmz_safe_control.errors import InputError

HELD = {"hold_states": ["level"]}


def test_a_held_position_is_latched_so_that_a_loaded_joint_does_not_sink():
    rig = Rig(**HELD, hold_offset=[0.01])
    first = rig.step(state=[0.5, 0.0])
    later = rig.step(state=[0.49, 0.0])
    assert first.input == later.input == pytest.approx([0.51]) and "held" in later.cause


def test_a_machine_that_was_carried_off_is_held_where_it_now_is():
    rig = Rig(**HELD)
    rig.step(state=[0.5, 0.0])
    assert rig.step(state=[-0.5, 0.0]).input == pytest.approx([-0.5])


def test_no_position_is_sent_before_one_is_measured_or_long_after():
    rig = Rig(**HELD)
    assert rig.idle(10) == [] and rig.supervisor.deactivate(rig.now, "ended") is None
    rig.supervisor.activate(rig.now)
    rig.step(state=[0.25, 0.0])
    polled = rig.idle(40)
    assert 0 < len(polled) < 15 and {step.input.item() for step in polled} == {0.25}


def test_a_machine_outside_its_input_limits_stays_held_whatever_is_commanded():
    rig = Rig(**HELD)
    step = rig.step(state=[3.0, 0.0], nominal=[0.0])
    assert step.input == pytest.approx([3.0]) and "outside input_limits" in step.cause


def test_wait_for_command_sends_nothing_until_the_first():
    rig = Rig(wait_for_command=True)
    rig.now += PERIOD
    assert rig.send() is None and rig.idle(10) == []
    assert rig.step(nominal=[0.1]).input == pytest.approx([0.1]) and rig.idle(10)


def test_a_constant_far_from_the_present_command_is_warned_of_before_it_is_used():
    rig = Rig(fallback_command=[-1.5])
    rig.step(state=np.zeros(2), nominal=[0.5])
    assert "would set valve to -1.5" in rig.supervisor.fallback_warning()


@pytest.mark.parametrize("names", [["height"], ["level", "flow"]])
def test_hold_states_must_name_one_state_for_each_input(names):
    with pytest.raises(InputError, match="hold_states must name"):
        Rig(hold_states=names)
