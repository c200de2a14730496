"""The controller: answers each state with a command, as the supervisor decides."""

import secrets
import time
from functools import partial
from typing import Any

from cmz_safe_control_interfaces import msg
from lifecycle_msgs.srv import ChangeState
from rclpy.duration import Duration
from rclpy.lifecycle import LifecycleNodeMixin, LifecycleState, TransitionCallbackReturn
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger

from ...arrays import Array
from ...errors import InputError
from ...files.problem_file import load_problem
from ...kinds.base.filter import Interventions
from ...learning.saved_state import problem_digest
from ...model.problem import Problem
from ...supervisor.settings import SupervisorSettings
from ...supervisor.steps import Step, Withdrawal
from ...supervisor.supervisor import Supervisor
from .. import qos
from ..commands import CommandFormat, format_of
from ..diagnostics import publish_diagnostics
from ..joint_commands import JointFormat
from ..messages import HIGHEST_NUMBER, nanoseconds_of, step_to_message
from ..parameters import ConfiguredNode
from ..running import Watchdog, run_node
from .certificate_intake import CertificateIntake, Preparer
from .markers import MarkerView
from .parameters import PARAMETERS, SUPERVISOR_PARAMETERS
from .reports import ControllerReports
from .saved_record import SavedRecord
from .sensor_topics import SensorTopics
from .wiring import Wiring

_CHORE_PERIOD = 0.02
_UNSTOPPABLE = (
    "twist_constants are sent whatever the nominal command says, so Twists cannot stop the robot: "
    "it drives on at zero, in reverse and in silence. Set stop_unless_commanded to change that"
)


class Controller(LifecycleNodeMixin, ConfiguredNode):
    """Sends commands only while active. Parameters are read and checked once, at the start."""

    def __init__(self) -> None:
        ConfiguredNode.__init__(self, "controller", PARAMETERS)
        LifecycleNodeMixin.__init__(self)
        values = self.values
        problem = load_problem(values.problem)
        settings = SupervisorSettings.for_problem(
            problem,
            simulated_clock=self.get_parameter("use_sim_time").value,
            sends_twist=values.command_type.startswith("twist"),
            cruises=bool(values.twist_constants),
            **{row.name: getattr(values, row.name) for row in SUPERVISOR_PARAMETERS},
        )
        # The same time as the node's clock gives, without building an object for it.
        self._now = self._simulated_now if settings.simulated_clock else time.time_ns
        self._format = format_of(values.command_type, problem, values, values.twist_constants)
        sends_positions = values.command_interface == "position"
        if isinstance(self._format, JointFormat) and sends_positions and not values.hold_states:
            raise InputError(
                f"a {values.command_type} of positions needs hold_states, as a constant fallback "
                "would throw the machine; name the state of each joint's position there"
            )
        self._message = self._format.message_type()
        self._nominal = format_of(values.nominal_type or values.command_type, problem, values)
        view = MarkerView(problem, values.marker_states, values.frame_id)
        self._supervisor = Supervisor(problem, settings, session=secrets.randbits(63))
        self._store = self._supervisor.store
        self._problem_digest = problem_digest(problem)
        if values.keep_direction and not problem.traits.plans:
            raise InputError("keep_direction needs a tube; add `history: auto` to the problem")
        interventions = Interventions(values.retry_refused, values.keep_direction)
        preparer = Preparer(problem, settings.on_contradiction, view.axes, interventions)
        self._record = SavedRecord(
            self._supervisor,
            preparer,
            values.state_file,
            values.certificate,
            self.get_logger().error,
        )
        held = self._record.held
        self._reports = ControllerReports(self, self._supervisor, view, held)
        self._constant_fields = {one.partition("=")[0].strip() for one in values.twist_constants}
        self._chores_due = 0.0
        self._connect(problem, settings.poll_period)
        self._intake = CertificateIntake(preparer, self._store, held.text if held else "")
        if settings.cruises and not settings.stop_unless_commanded:
            self.get_logger().warning(_UNSTOPPABLE)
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
            self._record.close()

    def _connect(self, problem: Problem, poll_period: float) -> None:
        delivery = qos.STREAM if self.values.command_durability == "volatile" else qos.LATCHED
        self._commands = self.create_publisher(self._format.message_type, "command", delivery)
        self._steps = self.create_publisher(msg.Step, "step", qos.STEPS, **qos.UNWATCHED_OUT)
        # Ready subscriptions run in this order, so a state meets the newest of the others.
        self.create_subscription(msg.Certificate, "certificate", self._on_certificate, qos.LATCHED)
        nominal = self.create_subscription(
            self._nominal.message_type,
            "nominal_command",
            self._on_nominal,
            qos.NEWEST,
            **qos.UNWATCHED_IN,
        )
        set_points = self.create_subscription(
            JointState, "set_point", self._on_set_point, qos.STREAM
        )
        sensors = SensorTopics(self, problem, self.values, self._supervisor.sensors, self._now)
        self.create_subscription(msg.State, "state", self._on_state, qos.STREAM)
        self._watchdog = Watchdog(self, poll_period, self._on_watchdog)
        self.create_service(Trigger, "~/rearm", self._on_rearm)
        wiring = Wiring(self, self._commands, nominal, set_points)
        publish_diagnostics(
            self,
            lambda: self._reports.diagnose(
                self._record.error, wiring.check() + sensors.check(), sensors.warning
            ),
        )
        for service in self.services:
            if service.srv_type is ChangeState:
                service.callback = partial(_refuse_if_invalid, service.callback)

    def _simulated_now(self) -> int:
        return int(self.get_clock().now().nanoseconds)

    def _on_state(self, message: msg.State) -> None:
        now, header = self._now(), message.header
        decision = self._supervisor.decide(
            message.values, nanoseconds_of(header.stamp), now, header.frame_id
        )
        if decision is None:
            return
        self._send(decision.command, now, decision.at_rest)
        step = self._supervisor.sent(decision, self._now())
        self._steps.publish(step_to_message(step))
        self._reports.state = step.state
        # The next state is furthest off now, so do the chores here and put the timer off.
        self._watchdog.reset()
        self._do_chores()

    def _on_nominal(self, message: Any) -> None:
        now, sent = self._now(), self._format
        try:
            command, stamp = self._nominal.read(message, now)
        except InputError as error:
            self._supervisor.nominal_commands.drop_nominal(str(error))
            return
        if isinstance(self._nominal, CommandFormat):
            self._reports.dropped(set(self._nominal.dropped(message)) - self._constant_fields)
        moving = isinstance(sent, JointFormat) or sent.asks_for_constants(message)
        self._supervisor.set_nominal(command, now, stamp, moving)

    def _on_set_point(self, message: JointState) -> None:
        self._supervisor.set_point(message.name, message.position, self._now())

    def _on_rearm(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        try:
            self._supervisor.rearm()
        except InputError as error:
            response.message = str(error)
        else:
            response.success, response.message = True, "re-armed; it rests until it is commanded"
            self._do_chores()
        return response

    def _on_certificate(self, message: msg.Certificate) -> None:
        if max(message.epoch, message.revision) > HIGHEST_NUMBER:
            self._store.reject("its epoch or revision is absurdly large")
        elif message.json or not message.withdrawal:
            self._intake.receive(message.json, message.epoch, message.revision)
        elif message.problem_digest == self._problem_digest:
            self._store.hear(Withdrawal(message.epoch, message.withdrawal, message.collect))
        else:
            self._store.reject("it is a withdrawal for another problem")

    def _on_watchdog(self) -> None:
        self._send_fallback(self._supervisor.poll(self._now()))
        self._do_chores()

    def _stop(self, cause: str) -> None:
        self._send_fallback(self._supervisor.deactivate(self._now(), cause))
        self._do_chores()

    def _send(self, command: Array, now: int, at_rest: bool) -> None:
        self._commands.publish(self._format.rewrite(self._message, command, now, at_rest))

    def _send_fallback(self, step: Step | None) -> None:
        if step is not None:
            self._send(step.input, step.stamp, at_rest=True)
            self._steps.publish(step_to_message(step))

    def _do_chores(self) -> None:
        accepted = None
        if time.monotonic() >= self._chores_due:
            self._chores_due = time.monotonic() + _CHORE_PERIOD
            accepted = self._intake.advance()
        if accepted is not None:
            self._reports.accepted(accepted)
        self._record.update(accepted)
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
