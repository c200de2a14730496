"""A simulated user, who asks the learner for a certificate and sends nominal commands."""

from types import SimpleNamespace

import numpy as np
from cmz_safe_control_interfaces.action import LearnSafeGain
from rclpy.action import ActionClient
from rclpy.node import Node
from rclpy.task import Future
from sensor_msgs.msg import JointState

from ...model.problem import Problem
from ...model.transitions import Transitions
from ..commands import format_of
from ..messages import stamp_of
from ..qos import STREAM
from ..running import steady_timer
from .parameters import make_nominal_commands, make_recording, make_set_point

_LOOK_PERIOD = 0.2  # seconds between looks for the learner


class Operator:
    """Publishes a nominal command with each sample, until a set-point takes over."""

    def __init__(self, node: Node, problem: Problem, values: SimpleNamespace) -> None:
        self._nominal_commands, self._set_point = (
            make_nominal_commands(problem, values),
            make_set_point(problem, values),
        )
        self._set_point_after = values.set_point_after
        self._sample = -1
        if self._nominal_commands is not None:
            kind = values.nominal_type or values.command_type
            self._format = format_of(kind, problem, values, values.twist_constants)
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
        elif self._nominal_commands is not None:
            if sample != self._sample:
                self._sample, self._command = sample, next(self._nominal_commands)
            if not np.isnan(self._command).any():
                self._nominal.publish(self._format.write(self._command, stamp))


class RecordingGoal:
    """Sends the recording in an adapting goal once the learner is there.

    `failure` says why that goal has ended, if it has.
    """

    def __init__(self, node: Node, problem: Problem, values: SimpleNamespace) -> None:
        self.failure = ""
        steps = Transitions.from_run(*make_recording(problem, values), problem.input_delay)
        self._goal = LearnSafeGain.Goal(
            adapt=True,
            states=steps.states.ravel().tolist(),
            inputs=steps.inputs.ravel().tolist(),
            next_states=steps.next_states.ravel().tolist(),
        )
        self._client = ActionClient(node, LearnSafeGain, "learn_safe_gain")
        self._timer = steady_timer(node, _LOOK_PERIOD, self._send_when_heard)

    def _send_when_heard(self) -> None:
        if self._client.server_is_ready():
            self._timer.cancel()
            self._client.send_goal_async(self._goal).add_done_callback(self._on_accepted)

    def _on_accepted(self, accepted: Future) -> None:
        accepted.result().get_result_async().add_done_callback(self._on_result)

    def _on_result(self, ended: Future) -> None:
        self.failure = ended.result().result.message
