"""The joints' limits in a URDF, and the signals that they belong to."""

import math
import re
from collections.abc import Sequence
from xml.etree import ElementTree

from .. import capacity
from ..common.disk import read_text
from ..common.entries import suggestion
from ..errors import InputError
from ..logs.survey import Channel
from .choice import Choice
from .command_kinds import OTHER, POSITION, VELOCITY, CommandKind, quantity_of
from .contents import joint_of

Range = tuple[float, float]
_EXPAND = "expand it first, as with `xacro robot.urdf.xacro > robot.urdf`"


class Urdf:
    """A robot's description. A joint's limits are read only when they are asked for."""

    def __init__(self, path: str) -> None:
        self.path = path
        text = read_text(path, capacity.MAX_URDF_BYTES)
        if "<!ENTITY" in text:
            raise InputError(f"{path}: it defines XML entities, which are not read; write them out")
        try:
            # The declared encoding no longer applies, and nothing may precede a declaration.
            robot = ElementTree.fromstring(re.sub(r"\A\s*<\?xml[^>]*\?>", "", text))
        except ElementTree.ParseError as error:
            raise InputError(f"{path}: it is not XML ({error}); name the robot's URDF") from None
        if robot.tag != "robot":
            raise InputError(f"{path}: its root is not <robot>; name the robot's URDF")
        if any("xacro" in element.tag for element in robot.iter()):
            raise InputError(f"{path}: it is a xacro file; {_EXPAND}")
        self._joints: dict[str, ElementTree.Element] = {}
        for joint in robot.findall("joint"):
            if self._joints.setdefault(name := joint.get("name", ""), joint) is not joint:
                raise InputError(f"{path}: it has two joints called {name!r}; rename one")

    def limits(self, choice: Choice, kinds: Sequence[CommandKind]) -> dict[str, Range]:
        """Return the limits of the states and the inputs that have some here, by their names."""
        joints = {name: self._joint_in(channel) for name, channel in choice.states.items()}
        found = {
            name: self._range(joints[name], quantity_of(channel))
            for name, channel in choice.states.items()
        }
        if not any(joints.values()):
            raise InputError(
                f"{self.path}: no state is named after one of its joints "
                f"({', '.join(list(self._joints)[:20]) or 'it has none'}); check that it is this "
                "robot's, or title the columns like elbow_position"
            )
        for (name, channel), kind in zip(choice.inputs.items(), kinds, strict=True):
            joint = self._joint_in(channel) or joints.get(kind.state, "")
            is_effort = kind.name == OTHER and "effort" in channel.title
            found[name] = self._range(joint, kind.name if is_effort or kind.name != OTHER else "")
        return {name: ends for name, ends in found.items() if ends}

    def _joint_in(self, channel: Channel) -> str:
        if joint := joint_of(channel):
            if joint.name not in self._joints:
                raise InputError(
                    f"{self.path}: it has no joint {joint.name!r}"
                    f"{suggestion(joint.name, list(self._joints))}; check that it is this robot's"
                )
            return joint.name
        named = (
            name
            for name in self._joints
            if re.search(rf"(?<![^\W_]){re.escape(name)}(?![^\W_])", channel.title)
        )
        return max(named, key=len, default="")

    def _range(self, name: str, quantity: str) -> Range | None:
        """Soft limits count where they are tighter. A continuous joint's angle has no limit."""
        if not name or not quantity:
            return None
        if quantity != POSITION:
            most = self._number(name, "limit", VELOCITY if quantity == VELOCITY else "effort")
            return (-most, most) if most and most > 0 else None
        if self._joints[name].get("type") == "continuous":
            return None
        # URDF takes a missing end as zero.
        lower, upper = (self._number(name, "limit", end) or 0.0 for end in ("lower", "upper"))
        soft = [
            self._number(name, "safety_controller", f"soft_{end}_limit")
            for end in ("lower", "upper")
        ]
        lower = lower if soft[0] is None else max(lower, soft[0])
        upper = upper if soft[1] is None else min(upper, soft[1])
        if lower >= upper:
            raise InputError(
                f"{self.path}: the joint {name!r} has no room between its lower and upper limit, "
                "though it moves in the log; correct them"
            )
        return lower, upper

    def _number(self, name: str, tag: str, attribute: str) -> float | None:
        element = self._joints[name].find(tag)
        text = None if element is None else element.get(attribute)
        if text is None:
            return None
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not abs(value) < capacity.MAX_MAGNITUDE:
            remedy = _EXPAND if "$" in text else "write a finite number with a decimal point"
            raise InputError(
                f"{self.path}: {attribute} of the joint {name!r} is {text!r:.40}; {remedy}"
            )
        return value
