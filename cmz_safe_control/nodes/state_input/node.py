"""The state_input node: a robot's own messages in, one stamped state for each sample out."""

import importlib
import re
from collections.abc import Iterable
from functools import partial
from typing import Any

from cmz_safe_control_interfaces.msg import State
from rclpy.exceptions import InvalidTopicNameException
from rclpy.qos import qos_profile_sensor_data
from rclpy.subscription import Subscription

from ...errors import InputError
from ...files.problem_file import load_problem
from ...signals.state_sampler import StateSampler
from ..diagnostics import OK, WARN, Report, publish_diagnostics
from ..parameters import PROBLEM, TEXTS, ConfiguredNode, Parameter, one_of
from ..qos import STREAM, incompatibility
from ..running import run_node

_QOS = {"sensor": qos_profile_sensor_data, "reliable": STREAM}
_TOPIC_TYPE = re.compile(r"([^:\s]+):\s*([a-z]\w*)/(?:msg/)?([A-Z]\w*)", re.ASCII)
_DEFAULT_TYPE = "sensor:std_msgs/msg/Float64MultiArray"

PARAMETERS = (
    PROBLEM,
    Parameter(
        "fields",
        (),
        "TOPIC:FIELD for each state, in order, such as odom:yaw. "
        "With none, the state is the data of the topic `sensor`.",
        TEXTS,
    ),
    Parameter(
        "topic_types",
        (),
        "TOPIC:TYPE for each topic in `fields`, such as odom:nav_msgs/msg/Odometry. "
        "`sensor` is a Float64MultiArray unless it is listed.",
        TEXTS,
    ),
    Parameter(
        "qos",
        "sensor",
        "How to subscribe: `sensor` is best effort and connects to any publisher; "
        "`reliable` loses nothing, but needs a reliable publisher.",
        one_of(*_QOS),
    ),
)


class StateInput(ConfiguredNode):
    """Passes messages to a `StateSampler` and publishes what it returns."""

    def __init__(self) -> None:
        super().__init__("state_input", PARAMETERS)
        parameters = self.values
        self._sampler = StateSampler(load_problem(parameters.problem), parameters.fields)
        self._states = self.create_publisher(State, "state", STREAM)
        self._message_fault = ""
        self._sensors: list[Subscription] = []
        types = message_types(parameters.topic_types)
        for field in self._sampler.fields:
            if field.topic not in types:
                raise InputError(
                    f"parameter topic_types must give the type of {field.topic}, "
                    f"such as {field.topic}:nav_msgs/msg/Odometry"
                )
            # A misspelt field fails now, not at the first message.
            field.read(types[field.topic]())
        for topic in dict.fromkeys(field.topic for field in self._sampler.fields):
            try:
                callback = partial(self._receive, topic)
                qos = _QOS[parameters.qos]
                self._sensors.append(self.create_subscription(types[topic], topic, callback, qos))
            except InvalidTopicNameException as error:
                raise InputError(f"parameter fields: {error}") from None
        for conversion in self._sampler.conversions():
            self.get_logger().info(f"by the problem's columns, a state is {conversion}")
        for angle in self._sampler.multi_turn_fields():
            self.get_logger().warning(
                f"{angle} wraps, and its limits allow whole turns, which are counted from now on. "
                "The joint must be within half a turn of the operating point at every start"
            )
        publish_diagnostics(self, self._report)

    def _receive(self, topic: str, message: Any) -> None:
        try:
            sample = self._sampler.receive(topic, message, self.get_clock().now().nanoseconds)
        except InputError as error:  # A field inside an array shows only in a real message.
            self._message_fault = str(error)
            return
        if sample is not None:
            state = State(values=sample.values)
            state.header.stamp.sec, state.header.stamp.nanosec = divmod(sample.stamp, 10**9)
            state.header.frame_id = self._sampler.frame_id
            self._states.publish(state)

    def _report(self) -> Report:
        health = self._sampler.health(self.get_clock().now().nanoseconds)
        unheard = [
            f"{sender.node_name} publishes {subscription.topic_name} as best effort, which "
            "`qos: reliable` cannot receive; set qos to sensor"
            for subscription in self._sensors
            for sender in self.get_publishers_info_by_topic(subscription.topic_name)
            if health.faults and incompatibility(sender.qos_profile, subscription.qos_profile)
        ]
        fault = self._message_fault or "; ".join(unheard or health.faults)
        if not fault:
            return OK, "publishing states", health.counts
        self.get_logger().warning(fault, throttle_duration_sec=10, skip_first=True)
        return WARN, fault, health.counts


def message_types(topic_types: Iterable[str]) -> dict[str, Any]:
    """Return the message class of each topic in the parameter `topic_types`, and of `sensor`."""
    return dict(map(_topic_type, (_DEFAULT_TYPE, *topic_types)))


def _topic_type(entry: str) -> tuple[str, Any]:
    found = _TOPIC_TYPE.fullmatch(entry.strip())
    if not found:
        raise InputError(
            f"parameter topic_types: {entry!r} must be TOPIC:TYPE, like odom:nav_msgs/msg/Odometry"
        )
    topic, package, name = found.groups()
    try:
        return topic, getattr(importlib.import_module(f"{package}.msg"), name)
    except (ImportError, AttributeError):
        raise InputError(
            f"parameter topic_types: there is no message {package}/msg/{name}; "
            "check its spelling, and source the workspace that has it"
        ) from None


def main() -> int:
    return run_node(StateInput)
