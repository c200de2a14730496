"""Commands that name their joints: a streamed JointTrajectory, or a JointState."""

from collections.abc import Sequence
from typing import Any

from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from ..arrays import Array
from ..errors import InputError
from ..signals.fields import TRAJECTORY_FIELDS
from .messages import nanoseconds_of

JOINT_TYPES = {"joint_trajectory": JointTrajectory, "joint_state": JointState}
_STREAMED = 0.5  # seconds: a trajectory that ends later is a plan, and its end may be far away


class JointFormat:
    """Offers what `CommandFormat` does. `interface` is position, velocity or effort.

    A trajectory is sent as one point, which is due `seconds` after it arrives.
    """

    def __init__(
        self,
        kind: str,
        inputs: Sequence[str],
        joints: Sequence[str],
        interface: str,
        seconds: float,
    ) -> None:
        if len(joints) != len(inputs) or len(set(joints)) != len(joints):
            raise InputError(
                f"with {kind}, command_joints must name a joint of its own for each input "
                f"({', '.join(inputs)})"
            )
        self.message_type = JOINT_TYPES[kind]
        self._joints, self._seconds = list(joints), seconds
        self._is_trajectory = self.message_type is JointTrajectory
        self._field = TRAJECTORY_FIELDS[interface] if self._is_trajectory else interface

    def write(self, command: Array, now: int) -> Any:
        """Return the message for a command."""
        return self.rewrite(self.message_type(), command, now, at_rest=False)

    def rewrite(self, message: Any, command: Array, now: int, at_rest: bool) -> Any:
        """Write a command into a message that only this format has written to."""
        if not self._is_trajectory:
            message.name = self._joints
            message.header.stamp.sec, message.header.stamp.nanosec = divmod(now, 10**9)
        elif not message.points:  # Its stamp stays zero, which means "now" on any clock.
            message.joint_names, message.points = self._joints, [JointTrajectoryPoint()]
            due = message.points[0].time_from_start
            due.sec, due.nanosec = divmod(round(self._seconds * 1e9), 10**9)
        setattr(
            message.points[0] if self._is_trajectory else message, self._field, command.tolist()
        )
        return message

    def read(self, message: Any, now: int = 0) -> tuple[Sequence[float], int]:
        """Return a message's inputs and its time, or 0 for now; or raise InputError."""
        stamp, owner = nanoseconds_of(message.header.stamp), message
        names = list(message.joint_names if self._is_trajectory else message.name)
        if self._is_trajectory:
            if not message.points:
                raise InputError("it has no points")
            owner = message.points[-1]
            stamp = (stamp or now) + nanoseconds_of(owner.time_from_start)
            if (ahead := (stamp - now) / 1e9) > max(_STREAMED, 2 * self._seconds):
                raise InputError(
                    f"it ends in {ahead:.3g} s, and only a stream of near points is guarded; "
                    "send one point in each sample"
                )
        if sorted(names) != sorted(self._joints):
            raise InputError(f"it must name just the joints {', '.join(self._joints)}")
        values = getattr(owner, self._field)
        if len(values) != len(names):
            raise InputError(f"it must have {self._field} for each joint")
        return [values[names.index(joint)] for joint in self._joints], stamp
