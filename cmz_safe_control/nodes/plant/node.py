"""The plant: a simulated robot, in lockstep with the controller or free in real time."""

import math
import time
from typing import Any

import numpy as np
from cmz_safe_control_interfaces.msg import Status, Step
from rosgraph_msgs.msg import Clock

from ...errors import InputError
from ...files.problem_file import load_problem
from ...simulation.lockstep import Lockstep
from ...simulation.simulated_plant import DifferentialDrive
from ...supervisor.settings import nanoseconds
from .. import qos
from ..commands import format_of
from ..diagnostics import ERROR, OK, WARN, Report, publish_diagnostics
from ..messages import nanoseconds_of, stamp_of
from ..parameters import ConfiguredNode
from ..running import run_node, steady_timer
from .parameters import PARAMETERS, make_dynamics, make_plant
from .simulated_navigation import SimulatedNavigation
from .simulated_sensors import SimulatedSensors
from .simulated_user import Operator, RecordingGoal

# Seconds of real time after which an unanswered sample is published again.
_REPEAT = 0.5


class Plant(ConfiguredNode):
    """Stands still until the controller answers its first sample, as if held by hand."""

    def __init__(self) -> None:
        super().__init__("plant", PARAMETERS)
        values = self.values
        self._problem = problem = load_problem(values.problem)
        self._period = nanoseconds(problem.sample_time)
        self._dynamics = make_dynamics(problem, values)
        self._machine = make_plant(problem, values, self._dynamics)
        self._sensors = SimulatedSensors(self, problem, values.fields, values.topic_types)
        if values.lockstep and not self._sensors.stamped:
            raise InputError(
                "lockstep needs sensor messages with a header, since one with none may overtake "
                "/clock; set fields and topic_types as the examples do, or lockstep to false"
            )
        self._navigation = None
        if problem.localization_error or problem.lasers:
            self._navigation = SimulatedNavigation(self, problem, values.base_frame, values.seed)
        self._turn: Lockstep[Any] = Lockstep()
        self._acting: Any = None  # the last command, which a free plant holds
        self._status: Status | None = None
        self._published_at = -math.inf
        self._due = True
        self._connect()

    def _connect(self) -> None:
        values = self.values
        self._format = format_of(values.command_type, self._problem, values)
        # A controller learns of these in order: once its status comes, no command can be lost.
        self.create_subscription(self._format.message_type, "command", self._on_command, qos.STREAM)
        self.create_subscription(Step, "step", self._on_step, qos.STREAM)
        self.create_subscription(Status, "status", self._on_status, qos.LATCHED)
        self._operator = Operator(self, self._problem, values)
        self._recording = RecordingGoal(self, self._problem, values) if values.recording else None
        if not values.lockstep:
            # A guard runs after the subscriptions, so a command that came in time is never missed.
            guard = self.create_guard_condition(self._run_free)
            steady_timer(self, self._problem.sample_time, guard.trigger)
        else:
            self._clock_topic = self.create_publisher(Clock, "/clock", qos.STREAM)
            self._turn.begin(self._period)  # a stamp of zero would read as none
            steady_timer(self, _REPEAT / 5, self._nudge)
            if values.speed:
                steady_timer(self, self._problem.sample_time / values.speed, self._on_period)
        publish_diagnostics(self, self._report)

    def _on_command(self, message: Any) -> None:
        try:
            command, _ = self._format.read(message)
        except InputError:  # a driver ignores such a message too
            return
        if len(command) == len(self._problem.inputs) and np.isfinite(command).all():
            self._acting = message
            self._turn.hear_command(command, message)
            self._take_turn()

    def _on_step(self, step: Step) -> None:
        if len(step.state):
            self._turn.hear_step(nanoseconds_of(step.header.stamp), step.input)
            self._take_turn()

    def _on_status(self, status: Status) -> None:
        self._status = status

    def _on_period(self) -> None:
        self._due = True
        self._take_turn()

    def _nudge(self) -> None:
        if self._turn.answer is None and self._worth_repeating():
            self._publish(self._turn.stamp)
        self._take_turn()

    def _take_turn(self) -> None:
        answer = self._turn.answer
        if not (self.values.lockstep and self._due) or answer is None or self._holding():
            return
        self._due = not self.values.speed
        self._move(answer)
        self._turn.begin(self._turn.stamp + self._period)
        if not self._finished:
            self._publish(self._turn.stamp)

    def _run_free(self) -> None:
        started = self._machine.steps > 0 or (self._turn.answer is not None and not self._holding())
        if started and not self._finished:
            self._move(self._acting)
        # Before the start, samples lie too far apart to be taken for the machine's motion.
        if (started and not self._finished) or self._worth_repeating():
            self._turn.begin(time.time_ns())
            self._publish(self._turn.stamp)

    @property
    def _finished(self) -> bool:
        return bool(0 < self.values.steps <= self._machine.steps)

    def _worth_repeating(self) -> bool:
        wait = _REPEAT if self.values.lockstep else max(_REPEAT, 2 * self._problem.sample_time)
        listening = self._status is not None and self._sensors.heard
        return listening and not self._finished and time.monotonic() - self._published_at > wait

    def _holding(self) -> bool:
        status = self._status
        certified = status is not None and (status.has_certificate or status.revision > 0)
        if self._recording is not None and not self._machine.steps:
            return not certified
        if (
            certified
            or not self.values.lockstep
            or self._machine.steps + 1 != self.values.hold_after
        ):
            return False
        return bool(time.monotonic() - self._published_at < self.values.hold_timeout)

    def _move(self, message: Any) -> None:
        if isinstance(self._dynamics, DifferentialDrive):
            self._dynamics.speed = getattr(message, "twist", message).linear.x
        self._machine.step(self._format.read(message)[0])

    def _publish(self, stamp: int) -> None:
        values = self.values
        if values.lockstep:
            self._clock_topic.publish(Clock(clock=stamp_of(stamp)))
        self._operator.publish(self._machine.steps, stamp)
        if self._navigation is not None:
            self._navigation.publish(self._machine.state, self._machine.steps, stamp)
        self._sensors.publish(self._machine.measurement, stamp)
        self._published_at = time.monotonic()

    def _report(self) -> Report:
        machine = self._machine
        counts = {
            "steps": machine.steps,
            "state_violations": machine.state_violations,
            "input_violations": machine.input_violations,
            "true_state": machine.state.tolist(),
        }
        if machine.state_violations or machine.input_violations:
            return ERROR, "a limit has been crossed", counts
        if self._finished:
            return OK, "finished", counts
        if self._status is None or not self._sensors.heard:
            return WARN, "waiting for the controller and state_input to start", counts
        if self._recording is not None and self._recording.failure and self._holding():
            counts["no_certificate"] = self._recording.failure
            return ERROR, f"the recording gave no certificate: {self._recording.failure}", counts
        if self._turn.answer is not None and self._holding():
            return OK, "waiting for the first certificate", counts
        return OK, "running", counts


def main() -> int:
    """Run the node until it is stopped."""
    return run_node(Plant)
