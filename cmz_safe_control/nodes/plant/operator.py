"""A simulated operator's topics."""

from types import SimpleNamespace

from rclpy.node import Node
from sensor_msgs.msg import JointState

from ...model.problem import Problem
from ..commands import CommandFormat
from ..messages import stamp_of
from ..qos import STREAM
from .parameters import make_set_point, make_wishes


class Operator:
    """Publishes a nominal command with each sample, until a set-point takes over."""

    def __init__(self, node: Node, problem: Problem, values: SimpleNamespace) -> None:
        self._wishes, self._set_point = (
            make_wishes(problem, values),
            make_set_point(problem, values),
        )
        self._set_point_after = values.set_point_after
        self._sample = -1
        if self._wishes is not None:
            kind = values.nominal_type or values.command_type
            fields, constants = values.command_fields, values.twist_constants
            self._format = CommandFormat(kind, problem.inputs, fields, constants)
            self._nominal = node.create_publisher(
                self._format.message_type, "nominal_command", STREAM
            )
        if self._set_point:
            self._aims = node.create_publisher(JointState, "set_point", STREAM)

    def publish(self, sample: int, stamp: int) -> None:
        """Say what is wanted in this sample, which is the last one again or the next."""
        if self._set_point and sample >= self._set_point_after:
            aim = JointState(name=list(self._set_point), position=list(self._set_point.values()))
            aim.header.stamp = stamp_of(stamp)
            self._aims.publish(aim)
        elif self._wishes is not None:
            if sample != self._sample:
                self._sample, self._wish = sample, next(self._wishes)
            self._nominal.publish(self._format.write(self._wish, stamp))
