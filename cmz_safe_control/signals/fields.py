"""The mapping "TOPIC:FIELD" from ROS messages to numbers, for live topics and bags alike.

Messages are read by attribute only, so rclpy's classes and those of rosbags both serve.
"""

import math
import re
from dataclasses import dataclass
from numbers import Real
from typing import Any

from transforms3d.euler import quat2euler

from ..errors import InputError

_NAME = r"[A-Za-z]\w*"
_PART = re.compile(rf"({_NAME})(?:\[([^\[\]]+)\])?", re.ASCII)
_FIELD = re.compile(
    r"(?P<topic>(~?/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*):\s*"
    rf"(?P<unwrap>unwrap\()?(?P<path>{_PART.pattern}(\.{_PART.pattern})*)(?(unwrap)\))",
    re.ASCII,
)
ANGLES = ("roll", "pitch", "yaw")
TRAJECTORY_FIELDS = {"position": "positions", "velocity": "velocities", "effort": "effort"}
_OF_A_FIX = ("latitude", "longitude", "altitude")  # of a NavSatFix, whose status may say no fix
_RANGE_LIMITS = {"range": ("min_range", "max_range"), "ranges": ("range_min", "range_max")}
_TOWARDS_QUATERNION = ("orientation", "rotation", "quaternion", "pose", "transform")


@dataclass(frozen=True)
class Field:
    """One number in the messages of a topic. `path` pairs each attribute with its index, if any."""

    text: str
    topic: str
    path: tuple[tuple[str, str], ...]
    is_angle: bool

    @classmethod
    def parse(cls, text: str) -> "Field":
        found = _FIELD.fullmatch(text.strip())
        if not found:
            raise InputError(
                f"{text[:80]!r} is not TOPIC:FIELD; write it like odom:twist.twist.linear.x, "
                "odom:yaw, joint_states:position[cart] or sensor:data[0]"
            )
        path = tuple(_PART.findall(found["path"]))
        return cls(found[0], found["topic"], path, bool(found["unwrap"]) or path[-1][0] in ANGLES)

    def read(self, message: Any) -> float | None:
        """Return the number, NaN if the message has no usable one, or None if it is about others.

        Several drivers may share `joint_states`, so a message without the joint is no fault.
        `InputError` says that this type of message never has the field.
        """
        value, measured = message, True
        for name, index in self.path:
            owner = value
            if name in ANGLES and not hasattr(owner, name):
                value = self._angle(owner, name)
            elif hasattr(owner, name):
                value = getattr(owner, name)
            else:
                raise self._absent(owner, f"has no field {name!r}")
            measured = measured and _is_measured(owner, name)
            if not index:
                continue
            if isinstance(value, str) or not hasattr(value, "__len__"):
                raise self._absent(owner, f"has no array {name!r}")
            names = None if name == "points" else joint_names(message, owner)
            position = self._position(owner, names, index.strip(" '\""))
            if position is None:
                return None
            # With fewer values than names, nothing says whose the values are.
            if not -len(value) <= position < len(value) or (names and len(names) != len(value)):
                return math.nan
            value = value[position]
        if not isinstance(value, Real):
            raise InputError(f"{self.text} is not one number; add the index or field that you want")
        return (
            float(value) if measured and _is_in_range(message, self.path[0][0], value) else math.nan
        )

    def frame(self, message: Any) -> str:
        """Return the frame that the number is given in, or nothing if the message does not say."""
        first = self.path[0][0]
        if first == "twist" and hasattr(message, "child_frame_id"):
            return str(message.child_frame_id).lstrip("/")
        if first in (*ANGLES, "orientation") and hasattr(message, "orientation_covariance"):
            return ""  # An Imu's header names the sensor, and not what its orientation counts from.
        return header_frame(message).lstrip("/")

    def _position(self, owner: Any, names: list[str] | None, index: str) -> int | None:
        if names and index in names:
            return names.index(index)
        if index == "-1" or (index.isdecimal() and len(index) < 10):
            return int(index)
        if names is None:
            raise self._absent(owner, f"does not name its entries, so {index!r} must be a number")
        return None

    def _angle(self, owner: Any, name: str) -> float:
        turn, measured = owner, True
        while not hasattr(turn, "w"):
            step = next((step for step in _TOWARDS_QUATERNION if hasattr(turn, step)), None)
            if step is None:
                raise self._absent(owner, f"has no orientation to take {name} from")
            turn, measured = getattr(turn, step), measured and _is_measured(turn, step)
        quaternion = (turn.w, turn.x, turn.y, turn.z)
        # transforms3d would take a quaternion that was left at zero as no rotation.
        if not measured or not 0.5 < math.hypot(*quaternion) < 2:
            return math.nan
        return quat2euler(quaternion, "sxyz")[ANGLES.index(name)]

    def _absent(self, owner: Any, complaint: str) -> InputError:
        kind = type(owner).__name__.rpartition("__")[2]
        known = getattr(owner, "_fields_and_field_types", getattr(owner, "__dict__", ()))
        listed = ", ".join(name for name in known if name.islower() and name[0] != "_")
        return InputError(f"{self.text}: {kind} {complaint}; its fields are {listed or 'none'}")


def joint_names(message: Any, owner: Any) -> list[str] | None:
    """Return the names of the entries in the arrays of a message's part, if it can have any."""
    names = getattr(owner, "name", getattr(message, "joint_names", ""))
    return None if isinstance(names, str) or not hasattr(names, "__len__") else list(names)


def is_trajectory(message: Any) -> bool:
    """Say whether a message is a trajectory, whose stamp is its start and not its sending."""
    return hasattr(message, "joint_names") and hasattr(message, "points")


def _is_measured(owner: Any, name: str) -> bool:
    """Say whether a part of a message holds a measurement, by the marks that ROS defines."""
    covariance = getattr(owner, f"{name}_covariance", None)
    if covariance is None and name in ("pose", "twist", "accel"):
        covariance = getattr(owner, "covariance", None)
    if covariance is not None and len(covariance) and covariance[0] == -1:
        return False
    return name not in _OF_A_FIX or getattr(getattr(owner, "status", None), "status", 0) >= 0


def _is_in_range(message: Any, name: str, value: Any) -> bool:
    """A Range or a LaserScan asks for readings outside its own limits to be discarded."""
    if name not in _RANGE_LIMITS:
        return True
    least, most = (getattr(message, limit, value) for limit in _RANGE_LIMITS[name])
    return bool(least <= value <= most or least == most == 0)


def header_stamp(message: Any) -> int | None:
    """Return a message's stamp in nanoseconds, or None if it has no header."""
    stamp = getattr(getattr(message, "header", None), "stamp", None)
    return None if stamp is None else int(stamp.sec) * 10**9 + int(stamp.nanosec)


def header_frame(message: Any) -> str:
    """Return a message's frame id, or nothing if it has no header."""
    return str(getattr(getattr(message, "header", None), "frame_id", ""))


def unwrapped(angle: float, previous: float, turn: float = math.tau) -> float:
    """Return `angle` plus the whole turns that bring it nearest to `previous`."""
    return angle + turn * round((previous - angle) / turn)
