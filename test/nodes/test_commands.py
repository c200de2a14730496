import numpy as np
import pytest
from cmz_safe_control_interfaces.msg import Step

from cmz_safe_control.errors import InputError
from cmz_safe_control.nodes.commands import COMMAND_TYPES, CommandFormat
from cmz_safe_control.supervisor.steps import Mode

INPUTS = ("speed", "turn")


@pytest.mark.parametrize("kind", COMMAND_TYPES)
def test_a_command_reads_back_as_it_was_written(kind):
    form = CommandFormat(kind, INPUTS, ("linear.x", "angular.z"))
    values, stamp = form.read(form.write(np.array([0.5, -2.0]), 7_000_000_001))
    assert list(values) == [0.5, -2.0] and stamp == (kind == "twist_stamped") * 7_000_000_001


@pytest.mark.parametrize(
    ("kind", "fields", "constants", "why"),
    [
        ("twist", ["linear.x"], [], "each input"),
        ("twist", ["linear.x", "linear.x"], [], "of its own"),
        ("twist", ["linear.x", "angular.w"], [], "angular.w"),
        ("twist", ["linear.x", "angular.z"], ["linear.x=1"], "must not set"),
        ("twist", ["linear.x", "angular.z"], ["linear.y=nan"], "in the form"),
        ("float64_multi_array", [], ["linear.y=1"], "command_type"),
    ],
)
def test_fields_that_do_not_fit_are_named(kind, fields, constants, why):
    with pytest.raises(InputError, match=why):
        CommandFormat(kind, INPUTS, fields, constants)


def test_the_step_message_has_a_constant_for_every_mode():
    assert all(getattr(Step, mode.name) == mode.value for mode in Mode)
