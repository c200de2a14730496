import pytest
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import Float64MultiArray

from cmz_safe_control.errors import InputError
from cmz_safe_control.signals.fields import Field
from cmz_safe_control.simulation.field_writer import write_fields


@pytest.mark.parametrize(
    ("message_type", "names"),
    [
        (Odometry, ["pose.pose.position.y", "yaw", "twist.twist.linear.x"]),
        (PoseStamped, ["roll", "pitch", "yaw"]),
        (Imu, ["angular_velocity.z", "pitch", "linear_acceleration.x"]),
        (JointState, ["position[cart]", "velocity[pole]", "position[pole]"]),
        (Float64MultiArray, ["data[2]", "data[0]", "data[1]"]),
    ],
)
def test_what_is_written_is_read_back(message_type, names):
    fields, values = [Field.parse(f"topic:{name}") for name in names], [0.3, -0.7, 1.1]
    message = message_type()
    write_fields(message, list(zip(fields, values, strict=True)))
    assert [field.read(message) for field in fields] == pytest.approx(values, abs=1e-12)


@pytest.mark.parametrize("name", ["pose.nothing", "pose", "data[0]", "twist.yaw"])
def test_a_field_that_the_message_lacks_is_named(name):
    with pytest.raises(InputError, match="cannot be set in a Odometry"):
        write_fields(Odometry(), [(Field.parse(f"odom:{name}"), 1.0)])
