"""A simulated robot's sensor topics."""

from collections.abc import Sequence
from typing import Any

from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node

from ...arrays import Array
from ...errors import InputError
from ...model.problem import Problem
from ...signals.state_sampler import StateSampler
from ...simulation.field_writer import write_fields
from ..messages import stamp_of
from ..qos import STREAM
from ..state_input.node import message_types
from .simulated_navigation import ODOMETRY_FRAME


class SimulatedSensors:
    """Publishes a measurement as the messages from which state_input rebuilds it."""

    def __init__(
        self, node: Node, problem: Problem, fields: Sequence[str], topic_types: Sequence[str]
    ) -> None:
        self._fields = StateSampler(problem, fields).fields
        self._frame = ODOMETRY_FRAME if problem.localization_error else problem.frame
        types = message_types(topic_types)
        self._publishers = {}
        for topic in dict.fromkeys(field.topic for field in self._fields):
            if topic not in types:
                raise InputError(f"parameter topic_types must give the type of {topic}")
            try:
                self._publishers[topic] = node.create_publisher(types[topic], topic, STREAM)
            except InvalidTopicNameException as error:
                raise InputError(f"parameter fields: {error}") from None
        self.stamped = all(
            hasattr(self._message(topic, problem.operating_state), "header")
            for topic in self._publishers
        )

    @property
    def heard(self) -> bool:
        """Whether every topic has a subscriber."""
        return all(publisher.get_subscription_count() for publisher in self._publishers.values())

    def publish(self, measurement: Array, stamp: int) -> None:
        for topic, publisher in self._publishers.items():
            message = self._message(topic, measurement)
            if hasattr(message, "header"):
                message.header.stamp, message.header.frame_id = stamp_of(stamp), self._frame
            publisher.publish(message)

    def _message(self, topic: str, measurement: Array) -> Any:
        message = self._publishers[topic].msg_type()
        pairs = zip(self._fields, measurement, strict=True)
        write_fields(message, [(field, value) for field, value in pairs if field.topic == topic])
        return message
