"""The topics of tf, which are read directly, as tf2's Python buffer would block the loop."""

from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile

from ..errors import InputError

# Each topic's delivery, as tf2 has it. The names are absolute, so a namespace needs a remapping.
TOPICS = {
    "/tf": QoSProfile(depth=100),
    "/tf_static": QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL),
}


def message_type() -> Any:
    """Return TFMessage, which only a fence with a localiser or a laser needs."""
    try:
        from tf2_msgs.msg import TFMessage
    except ImportError:
        raise InputError(
            "a localiser or a laser needs the package tf2_msgs; install ros-jazzy-tf2-msgs, or "
            "use ./run in a checkout, which builds it"
        ) from None
    return TFMessage
