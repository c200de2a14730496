import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.bag_messages import header, imu, joints, message, numbers, odometry, pose

from cmz_safe_control.errors import InputError
from cmz_safe_control.signals.fields import Field


def read(text, source):
    return Field.parse(text).read(source)


def test_fields_are_found_by_path_index_and_joint_name():
    assert read("/robot/odom:twist.twist.linear.x", odometry(1, forward=0.5)) == 0.5
    assert read("sensor:data[1]", numbers(3, 4)) == 4
    assert read("joint_states:position[pole]", joints(1, pole=2, cart=1)) == 2
    assert read("joint_states:position[left wheel]", joints(1, **{"left wheel": 7})) == 7
    assert read("joint_states:position[pole]", joints(1, cart=1)) is None


def test_angles_agree_with_scipy_for_every_kind_of_orientation():
    angles = {"roll": 0.3, "pitch": -0.7, "yaw": 2.5}
    turn = Rotation.from_euler("xyz", list(angles.values())).as_quat()
    quaternion = message("geometry_msgs/Quaternion", *turn)
    stamped = message("geometry_msgs/PoseStamped", header(1), pose(quaternion))
    for name, angle in angles.items():
        assert read(f"imu:{name}", imu(1, orientation=quaternion)) == pytest.approx(angle)
        assert read(f"pose:{name}", stamped) == pytest.approx(angle)
        assert read(f"pose:pose.orientation.{name}", stamped) == pytest.approx(angle)
    assert read("odom:yaw", odometry(1, yaw=-3)) == pytest.approx(-3)


def test_what_a_message_does_not_measure_is_not_a_number():
    unset = message("geometry_msgs/Quaternion", 0.0, 0.0, 0.0, 0.0)
    assert math.isnan(read("imu:yaw", imu(1, orientation=unset)))
    assert math.isnan(read("imu:yaw", imu(1, covariance=-1.0)))
    assert math.isnan(read("joint_states:velocity[cart]", joints(1, cart=1)))
    assert math.isnan(read("sensor:data[2]", numbers(3, 4)))


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("yaw", "is not TOPIC:FIELD"),
        ("odom:__class__", "is not TOPIC:FIELD"),
        ("odom:unwrap(yaw", "is not TOPIC:FIELD"),
        ("odom:twist.linear.x", "has no field 'linear'; its fields are twist, covariance"),
        ("odom:twist.twist.linear", "is not one number"),
        ("odom:twist[0]", "has no array 'twist'"),
        ("odom:twist.yaw", "has no orientation"),
        ("odom:twist.covariance[x]", "must be a number"),
    ],
)
def test_a_wrong_field_is_explained(text, complaint):
    with pytest.raises(InputError, match=complaint):
        read(text, odometry(1))


def test_what_a_message_marks_as_not_measured_is_no_number():
    unknown, short = imu(1, covariance=-1), joints(1, a=1, b=2, c=3)
    short.velocity = np.array([20.0, 30.0])
    lost = message("sensor_msgs/NavSatStatus", -1, 1)
    fix = message("sensor_msgs/NavSatFix", header(1), lost, 1.0, 2.0, 3.0, np.zeros(9), 0)
    sonar = message("sensor_msgs/Range", header(1), 0, 0.1, 0.2, 4.0, 4.5, 0.0)
    cases = [(unknown, path) for path in ("yaw", "orientation.yaw", "orientation.z")]
    cases += [(unknown, "angular_velocity.z"), (unknown, "linear_acceleration.x")]
    for content, path in [*cases, (short, "velocity[a]"), (fix, "latitude"), (sonar, "range")]:
        assert math.isnan(Field.parse(f"t:{path}").read(content)), path
