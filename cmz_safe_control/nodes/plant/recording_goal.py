"""A simulated user, who has recorded a log and asks the learner for a certificate."""

from types import SimpleNamespace

from cmz_safe_control_interfaces.action import LearnSafeGain
from rclpy.action import ActionClient
from rclpy.node import Node
from rclpy.task import Future

from ...model.problem import Problem
from ...model.transitions import Transitions
from ..running import steady_timer
from .parameters import make_recording

_LOOK_PERIOD = 0.2  # seconds between looks for the learner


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
