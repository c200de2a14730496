"""The controller: answers each state with a command, as the supervisor decides."""

import os
import secrets
import time
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

from cmz_safe_control_interfaces import msg
from lifecycle_msgs.srv import ChangeState
from rclpy.duration import Duration
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn

from ... import capacity
from ...errors import InvalidCertificateError
from ...files.disk import read_text
from ...files.problem_file import load_problem
from ...guard.steps import Step, Withdrawal
from ...guard.supervisor import Supervisor
from ...guard.supervisor_settings import SupervisorSettings
from ...learning.saved_state import ControllerMemory, StateFile, problem_digest
from ...model.problem import Problem
from .. import qos
from ..background_saver import BackgroundSaver
from ..commands import CommandFormat
from ..diagnostics import publish_diagnostics
from ..messages import HIGHEST_NUMBER, nanoseconds_of, step_to_message
from ..parameters import declare_parameters
from ..running import run_node, steady_timer
from .certificate_intake import CertificateIntake, Prepared, prepare
from .markers import MarkerView
from .parameters import PARAMETERS, SUPERVISOR_PARAMETERS
from .reports import ControllerReports

_CHORE_PERIOD = 0.02


class Controller(LifecycleNode):
    """Sends commands only while active. Parameters are read and checked once, at the start."""

    def __init__(self) -> None:
        super().__init__("controller")
        values = declare_parameters(self, PARAMETERS)
        problem = load_problem(values.problem)
        settings = SupervisorSettings.for_problem(
            problem,
            simulated_clock=self.get_parameter("use_sim_time").value,
            **{row.name: getattr(values, row.name) for row in SUPERVISOR_PARAMETERS},
        )
        inputs, fields = problem.inputs, values.command_fields
        self._format = CommandFormat(
            values.command_type, inputs, fields, values.twist_constants, values.command_frame
        )
        self._nominal = CommandFormat(values.nominal_type or values.command_type, inputs, fields)
        view = MarkerView(problem, values.marker_states, values.frame_id)
        self._supervisor = Supervisor(problem, settings, session=secrets.randbits(63))
        self._custody = self._supervisor.custody
        self._problem_digest = problem_digest(problem)
        self._saver: BackgroundSaver[ControllerMemory] | None = None
        held = self._resume(problem, values, view.axes)
        self._intake = CertificateIntake(
            problem, self._custody, view.axes, self._memory.certificate
        )
        self._reports = ControllerReports(self, self._supervisor, view)
        if held is not None:
            self._reports.accepted(held)
        self._chores_due = 0.0
        self._connect(problem.sample_time)
        if values.autostart:
            self.trigger_configure()
            self.trigger_activate()

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        """Start answering states."""
        self._supervisor.activate(self._now())
        return super().on_activate(state)

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        """Send the fallback command, and no more."""
        self._stop("the controller was deactivated")
        return super().on_deactivate(state)

    def on_shutdown(self, state: LifecycleState) -> TransitionCallbackReturn:
        """Send the fallback command, and no more."""
        self._stop("the controller was shut down")
        return super().on_shutdown(state)

    def close(self) -> None:
        """Send the fallback command, see that it has arrived, and finish saving."""
        try:
            self._stop("the controller was shut down")
            for publisher in (self._commands, self._steps):
                publisher.wait_for_all_acked(Duration(seconds=0.5))
        finally:
            self._intake.close()
            if self._saver is not None:
                self._saver.close()

    def _resume(
        self, problem: Problem, values: SimpleNamespace, axes: tuple[int, ...]
    ) -> Prepared | None:
        """Start from the saved state and the certificate file, and return what is then held."""
        file = StateFile(values.state_file, problem) if values.state_file else None
        memory = saved = file.load_controller() if file else ControllerMemory()
        if values.certificate:
            path = os.path.expanduser(values.certificate)
            memory = saved.started_with(read_text(path, capacity.MAX_CERTIFICATE_BYTES))
        held = None
        if memory is not saved:
            try:
                held = prepare(memory.certificate, path, problem, axes)
            except InvalidCertificateError as error:
                raise InvalidCertificateError(f"{path} is rejected: {error}") from None
        elif memory.certificate:
            with file.refusing() if file else nullcontext():
                held = prepare(memory.certificate, "its certificate", problem, axes)
        checked = None if held is None else held.checked
        self._custody.restore(checked, memory.epoch, memory.revision, memory.withdrawal)
        self._memory = memory
        if file:
            self._saver = BackgroundSaver(file.save_controller, memory)
        return held

    def _connect(self, sample_time: float) -> None:
        self._commands = self.create_publisher(self._format.message_type, "command", qos.STREAM)
        self._steps = self.create_publisher(msg.Step, "step", qos.STEPS, **qos.UNWATCHED_OUT)
        # Ready subscriptions run in this order, so a state meets the newest of the others.
        self.create_subscription(msg.Certificate, "certificate", self._on_certificate, qos.LATCHED)
        self.create_subscription(
            self._nominal.message_type,
            "nominal_command",
            self._on_nominal,
            qos.NEWEST,
            **qos.UNWATCHED_IN,
        )
        self.create_subscription(msg.State, "state", self._on_state, qos.STREAM)
        self._watchdog = steady_timer(self, min(1.5 * sample_time, 0.05), self._on_watchdog)
        publish_diagnostics(
            self, lambda: self._reports.diagnose(self._saver.error if self._saver else "")
        )
        for service in self.services:
            if service.srv_type is ChangeState:
                service.callback = partial(_refuse_if_invalid, service.callback)

    def _now(self) -> int:
        return int(self.get_clock().now().nanoseconds)

    def _on_state(self, message: msg.State) -> None:
        now = self._now()
        decision = self._supervisor.decide(
            message.values, nanoseconds_of(message.header.stamp), now
        )
        if decision is None:
            return
        self._commands.publish(self._format.write(decision.command, now, decision.at_rest))
        step = self._supervisor.sent(decision, self._now())
        self._steps.publish(step_to_message(step))
        self._reports.state = step.state
        # The next state is furthest off now, so do the chores here and put the timer off.
        self._watchdog.reset()
        self._do_chores()

    def _on_nominal(self, message: Any) -> None:
        command, stamp = self._nominal.read(message)
        self._supervisor.set_nominal(command, self._now(), stamp)

    def _on_certificate(self, message: msg.Certificate) -> None:
        if max(message.epoch, message.revision) > HIGHEST_NUMBER:
            self._custody.reject("its epoch or revision is absurdly large")
        elif message.json or not message.withdrawal:
            self._intake.receive(message.json, message.epoch, message.revision)
        elif message.problem_digest == self._problem_digest:
            self._custody.hear(Withdrawal(message.epoch, message.withdrawal, message.collect))
        else:
            self._custody.reject("it is a withdrawal for another problem")

    def _on_watchdog(self) -> None:
        self._send_fallback(self._supervisor.poll(self._now()))
        self._do_chores()

    def _stop(self, cause: str) -> None:
        self._send_fallback(self._supervisor.deactivate(self._now(), cause))
        self._do_chores()

    def _send_fallback(self, step: Step | None) -> None:
        if step is not None:
            self._commands.publish(self._format.write(step.input, step.stamp, at_rest=True))
            self._steps.publish(step_to_message(step))

    def _do_chores(self) -> None:
        accepted = None
        if time.monotonic() >= self._chores_due:
            self._chores_due = time.monotonic() + _CHORE_PERIOD
            accepted = self._intake.advance()
        if accepted is not None:
            self._reports.accepted(accepted)
        if accepted is not None or self._custody.epoch != self._memory.epoch:
            self._memory = replace(
                self._memory,
                epoch=self._custody.epoch,
                revision=self._custody.revision,
                withdrawal=self._custody.withdrawal,
                certificate="" if accepted is None else accepted.text,
            )
            if self._saver is not None:
                self._saver.save(self._memory)
        self._reports.update()


def _refuse_if_invalid(change_state: Any, request: Any, response: Any) -> Any:
    """rclpy raises on a transition that the present state lacks, which would end the node."""
    try:
        return change_state(request, response)
    except RuntimeError:
        response.success = False
        return response


def main() -> int:
    """Run the node until it is stopped."""
    return run_node(Controller)
