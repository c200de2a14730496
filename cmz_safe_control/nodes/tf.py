"""The topics of tf, which are read directly, as tf2's Python buffer would block the loop."""

import math
from collections.abc import Iterable
from typing import Any

from geometry_msgs.msg import TransformStamped
from rclpy.qos import DurabilityPolicy, QoSProfile

from ..errors import InputError
from .messages import stamp_of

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


def planar_message(parent: str, child: str, pose: Iterable[float], stamp: int) -> Any:
    """Return a TFMessage that puts a frame at an x, y and yaw in its parent."""
    one, (x, y, yaw) = TransformStamped(child_frame_id=child), map(float, pose)
    one.header.frame_id, one.header.stamp = parent, stamp_of(stamp)
    shift, turn = one.transform.translation, one.transform.rotation
    shift.x, shift.y, turn.z, turn.w = x, y, math.sin(yaw / 2), math.cos(yaw / 2)
    return message_type()(transforms=[one])
