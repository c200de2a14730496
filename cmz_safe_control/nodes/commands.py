"""Commands as robots take them: Float64MultiArray, Twist or TwistStamped."""

import math
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

from geometry_msgs.msg import Twist, TwistStamped
from std_msgs.msg import Float64MultiArray

from ..arrays import Array
from ..errors import InputError
from ..model.fence import steering_for
from ..model.problem import Problem
from .joint_commands import JOINT_TYPES, JointFormat
from .messages import nanoseconds_of

COMMAND_TYPES = {
    "float64_multi_array": Float64MultiArray,
    "twist": Twist,
    "twist_stamped": TwistStamped,
}
_TWIST_FIELDS = [f"{part}.{axis}" for part in ("linear", "angular") for axis in "xyz"]


class CommandFormat:
    """Converts between inputs and one type of message. `fields` places each input in a Twist.

    With a `wheelbase`, the last input is a car's steering angle, and a Twist has the turn rate.
    """

    def __init__(
        self,
        kind: str,
        inputs: Sequence[str],
        fields: Sequence[str] = (),
        constants: Sequence[str] = (),
        frame: str = "",
        wheelbase: float | None = None,
    ) -> None:
        self.message_type = COMMAND_TYPES[kind]
        self._frame = frame
        self._constants = [_constant(entry) for entry in constants]
        if self.message_type is Float64MultiArray:
            if constants:
                raise InputError("twist_constants needs a command_type of twist or twist_stamped")
            return
        if len(fields) != len(inputs) or len(set(fields)) != len(fields):
            raise InputError(
                f"command_fields must name a Twist field of its own for each input "
                f"({', '.join(inputs)}), such as angular.z"
            )
        self._fields = [_twist_field(field, "command_fields") for field in fields]
        if any(field in self._fields for field, _ in self._constants):
            raise InputError("twist_constants must not set a field that is in command_fields")
        self._wheelbase = wheelbase if self._fields[-1] == ("angular", "z") else None
        if self._wheelbase == 0:
            raise InputError(
                "a car that takes Twists needs fence.wheelbase, to turn them into steering angles"
            )
        self._unused = [
            field
            for field in (_twist_field(name, "") for name in _TWIST_FIELDS)
            if field not in self._fields
        ]

    def write(self, command: Array, now: int, at_rest: bool = False) -> Any:
        """Return the message for a command. At rest, a Twist's other fields are all zero."""
        return self.rewrite(self.message_type(), command, now, at_rest)

    def rewrite(self, message: Any, command: Array, now: int, at_rest: bool) -> Any:
        """The same, into a message that only this format has written to, which is quicker."""
        if self.message_type is Float64MultiArray:
            del message.data[:]
            message.data.fromlist(command.tolist())
            return message
        twist = message
        if self.message_type is TwistStamped:
            header, twist = message.header, message.twist
            header.stamp.sec, header.stamp.nanosec = divmod(now, 10**9)
            header.frame_id = self._frame
        values = command.tolist()
        if self._wheelbase:
            values[-1] = values[0] * math.tan(values[-1]) / self._wheelbase + 0.0
        for (part, axis), value in zip(self._fields, values, strict=True):
            setattr(getattr(twist, part), axis, value)
        for (part, axis), value in self._constants:
            setattr(getattr(twist, part), axis, 0.0 if at_rest else value)
        return message

    def read(self, message: Any, now: int = 0) -> tuple[Sequence[float], int]:
        """Return a message's inputs, and its stamp in nanoseconds, or 0 if it has none."""
        if self.message_type is Float64MultiArray:
            return message.data, 0
        twist, stamp = message, 0
        if self.message_type is TwistStamped:
            twist, stamp = message.twist, nanoseconds_of(message.header.stamp)
        values = [getattr(getattr(twist, part), axis) for part, axis in self._fields]
        if self._wheelbase and math.isfinite(values[-1]):
            values[-1] = float(steering_for(values[0], values[-1], self._wheelbase))
        return values, stamp

    def dropped(self, message: Any) -> list[str]:
        """Return the fields of a Twist that are not zero, and that no input takes."""
        if self.message_type is Float64MultiArray:
            return []
        twist = getattr(message, "twist", message)
        names = [
            f"{part}.{axis}" for part, axis in self._unused if getattr(getattr(twist, part), axis)
        ]
        on_the_spot = self._wheelbase and twist.angular.z and not twist.linear.x
        return names + ["angular.z"] * bool(on_the_spot)

    def asks_for_constants(self, message: Any) -> bool:
        """Say whether a nominal command goes the way of every constant. Only a Twist may not."""
        twist = getattr(message, "twist", message)
        if not isinstance(twist, Twist):
            return True
        return all(
            getattr(getattr(twist, part), axis) * value > 0
            for (part, axis), value in self._constants
            if value
        )


def format_of(
    kind: str, problem: Problem, values: SimpleNamespace, constants: Sequence[str] = ()
) -> CommandFormat | JointFormat:
    """Return the format of one type of command, as a node's parameters describe it."""
    if kind not in JOINT_TYPES:
        fields = values.command_fields or problem.twist_fields
        return CommandFormat(
            kind, problem.inputs, fields, constants, values.command_frame, problem.wheelbase
        )
    if constants:
        raise InputError("twist_constants needs a command_type of twist or twist_stamped")
    seconds = values.trajectory_time or problem.sample_time
    return JointFormat(
        kind, problem.inputs, values.command_joints, values.command_interface, seconds
    )


def _twist_field(name: str, parameter: str) -> tuple[str, str]:
    if name.strip() not in _TWIST_FIELDS:
        raise InputError(f"{parameter}: {name!r} is not one of {', '.join(_TWIST_FIELDS)}")
    part, axis = name.strip().split(".")
    return part, axis


def _constant(entry: str) -> tuple[tuple[str, str], float]:
    name, _, written = entry.partition("=")
    try:
        value = float(written)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"twist_constants: write {entry!r} in the form linear.x=0.5")
    return _twist_field(name, "twist_constants"), value
