"""Faults in how the controller's topics are connected, which ROS itself passes over in silence."""

from typing import Any

from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.subscription import Subscription

from ...errors import InputError
from ..commands import COMMAND_TYPES
from ..joint_commands import JOINT_TYPES
from ..qos import incompatibility

# Checks in a row that must find no listener: discovery takes a moment after either side starts.
_UNHEARD_CHECKS = 3


class Wiring:
    """Compares the two ends of `command`, `nominal_command` and `set_point`."""

    def __init__(
        self, node: Node, commands: Publisher, nominal: Subscription, set_points: Subscription
    ) -> None:
        if commands.topic_name == nominal.topic_name:
            raise InputError(
                f"command and nominal_command are both {commands.topic_name}, so the controller "
                "would follow itself and guard nothing; send the nominal commands to another topic"
            )
        self._node, self._commands = node, commands
        self._inputs = ((nominal, "nominal_type"), (set_points, ""))
        self._unheard = 0

    def check(self) -> list[str]:
        """Return each fault, with its remedy. Call this about once a second."""
        node, topic = self._node, self._commands.topic_name
        listeners = node.get_subscriptions_info_by_topic(topic)
        faults = _mismatches(self._commands, listeners, "takes", "command_type")
        for listener in listeners:
            if reason := incompatibility(self._commands.qos_profile, listener.qos_profile):
                is_latched = "durability" in reason
                remedy = "set command_durability to transient_local" if is_latched else "drop that"
                faults.append(
                    f"{listener.node_name} subscribes to {topic} with the QoS {reason}, which the "
                    f"controller does not offer, so it hears nothing: {remedy}"
                )
        senders = [sender.node_name for sender in node.get_publishers_info_by_topic(topic)]
        if len(senders) > 1:
            others = [name for name in senders if name != node.get_name()] or senders[:1]
            faults.append(
                f"{', '.join(sorted(others))} also publishes on {topic}, and so goes round the "
                "guard: send its commands to nominal_command instead"
            )
        self._unheard = 0 if self._commands.get_subscription_count() else self._unheard + 1
        if self._unheard >= _UNHEARD_CHECKS and not faults:
            faults.append(
                f"nobody hears {topic}: start the robot's driver, or set command_topic to the "
                "topic that it subscribes to"
            )
        for ours, parameter in self._inputs:
            senders = node.get_publishers_info_by_topic(ours.topic_name)
            faults += _mismatches(ours, senders, "sends", parameter)
        return faults


def _mismatches(
    ours: Publisher | Subscription, others: list[Any], verb: str, parameter: str
) -> list[str]:
    wanted = _type_name(ours.msg_type)
    settings = {_type_name(kind): name for name, kind in (COMMAND_TYPES | JOINT_TYPES).items()}
    faults = []
    for other in others:
        if other.topic_type != wanted:
            setting = parameter and settings.get(other.topic_type)
            faults.append(
                f"{other.node_name} {verb} {other.topic_type} on {ours.topic_name}, where the "
                f"controller has {wanted}, so nothing passes between them: "
                + (f"set {parameter} to {setting}" if setting else "change that node's type")
            )
    return faults


def _type_name(message_type: Any) -> str:
    return f"{message_type.__module__.partition('.')[0]}/msg/{message_type.__name__}"
