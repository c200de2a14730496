import numpy as np
import pytest
from builtin_interfaces.msg import Duration
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from cmz_safe_control.errors import InputError
from cmz_safe_control.nodes.joint_commands import JOINT_TYPES, JointFormat

NOW = 7 * 10**9


def form(kind="joint_trajectory", interface="position"):
    return JointFormat(kind, ("a", "b"), ("hip", "knee"), interface, 0.02)


def trajectory(names, *points):
    return JointTrajectory(
        joint_names=names,
        points=[
            JointTrajectoryPoint(positions=values, time_from_start=Duration(sec=sec, nanosec=1000))
            for sec, values in points
        ],
    )


@pytest.mark.parametrize("kind", JOINT_TYPES)
@pytest.mark.parametrize("interface", ["position", "velocity", "effort"])
def test_a_command_reads_back_as_it_was_written(kind, interface):
    message = form(kind, interface).write(np.array([0.5, -2.0]), NOW)
    assert form(kind, interface).read(message, NOW)[0] == [0.5, -2.0]


def test_a_trajectory_is_one_point_with_no_speed_that_is_due_on_any_clock():
    message = form().write(np.array([0.5, -2.0]), NOW)
    (point,) = message.points
    assert (message.header.stamp.sec, point.time_from_start.nanosec) == (0, 20_000_000)
    assert message.joint_names == ["hip", "knee"] and not point.velocities


def test_the_last_point_is_read_by_the_joints_names():
    message = trajectory(["knee", "hip"], (0, [1.0, 2.0]), (0, [3.0, 4.0]))
    assert form().read(message, NOW)[0] == [4.0, 3.0]


@pytest.mark.parametrize(
    ("message", "why"),
    [
        (trajectory(["hip", "knee"]), "no points"),
        (trajectory(["hip", "knee"], (3, [0.0, 0.0])), "only a stream of near points"),
        (trajectory(["hip"], (0, [0.0])), "just the joints hip, knee"),
        (trajectory(["hip", "knee", "toe"], (0, [0.0] * 3)), "just the joints"),
        (trajectory(["hip", "knee"], (0, [])), "positions for each joint"),
    ],
)
def test_a_trajectory_that_cannot_be_guarded_is_refused(message, why):
    with pytest.raises(InputError, match=why):
        form().read(message, NOW)
