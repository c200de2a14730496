"""The cart in real time at any rate, with the controller and the learner as real processes."""

import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import yaml
from cmz_safe_control_interfaces.msg import Certificate, State, Status
from std_msgs.msg import Float64MultiArray

from cmz_safe_control.files.problem_file import load_problem
from cmz_safe_control.nodes import qos
from cmz_safe_control.nodes.messages import stamp_of
from cmz_safe_control.nodes.processes import (
    Process,
    keep_discovery_local,
    node_command,
    private_domain,
)
from cmz_safe_control.nodes.side_node import side_node
from cmz_safe_control.simulation.examples import example_folder
from cmz_safe_control.simulation.simulated_plant import LinearDynamics, SimulatedPlant

from .report import DisagreementError

_PATIENCE = 60.0
_SWING = 160  # samples in which the nominal command pushes towards one end and then the other


class TooFastError(DisagreementError):
    """Too few commands were timely for the learner to find a certificate."""


class Channel:
    """A topic of states, and the topic of the commands that answer them."""

    def __init__(self, node: Any, prefix: str, wait_for: Callable[..., None]) -> None:
        self._wait_for = wait_for
        self._answers: list[tuple[float, Any]] = []
        node.create_subscription(
            Float64MultiArray, f"{prefix}command", self._on_command, qos.STREAM
        )
        self.states = node.create_publisher(State, f"{prefix}state", qos.STREAM)

    def _on_command(self, command: Any) -> None:
        self._answers.append((time.perf_counter(), command.data))

    def ask(self, values: list[float], stamp: int) -> tuple[float, Any]:
        """Publish a state; return the seconds until its command came, and that command."""
        state = State(values=values)
        state.header.stamp = stamp_of(stamp)
        self._answers.clear()
        sent = time.perf_counter()
        self.states.publish(state)
        self._wait_for(lambda: self._answers, "a command")
        return self._answers[0][0] - sent, self._answers[0][1]


class Rig:
    """Plays the cart and its reckless operator. Only time is scaled: each sample is the same."""

    def __init__(self, node: Any, problem_file: Path, truth: dict[str, Any]) -> None:
        problem = load_problem(problem_file)
        self.period = round(problem.sample_time * 1e9)
        self.plant = SimulatedPlant(problem, LinearDynamics(problem, truth["a"], truth["b"]))
        self.status, self.certificate = Status(), Certificate()
        self._node, self._push = node, truth["nominal_amplitude"][0]
        self._due = 0
        self.controller = Channel(node, "", self.wait_for)
        self.echo = Channel(node, "echo/", self.wait_for)
        self._nominal = node.create_publisher(Float64MultiArray, "nominal_command", qos.STREAM)
        self._certificates = node.create_publisher(Certificate, "certificate", qos.LATCHED)
        for message_type, name in ((Status, "status"), (Certificate, "certificate")):
            keep = lambda message, name=name: setattr(self, name, message)  # noqa: E731
            node.create_subscription(message_type, name, keep, qos.LATCHED)

    def wait_for(self, condition: Callable[[], Any], what: str) -> None:
        deadline = time.monotonic() + _PATIENCE
        while not condition():
            if time.monotonic() > deadline:
                raise DisagreementError(f"waited in vain for {what}: {self.status.cause}")
            self._node.executor.spin_once(timeout_sec=0.1)

    def warm_up(self) -> None:
        """Run until the controller holds a certificate."""
        self.wait_for(
            lambda: (
                self.status.mode
                and self.controller.states.get_subscription_count()
                and self.echo.states.get_subscription_count()
                and self._node.count_subscribers("step")
            ),
            "the nodes",
        )
        deadline = time.monotonic() + _PATIENCE
        while not self.status.has_certificate:
            if time.monotonic() > deadline:
                raise TooFastError(f"the cart was not certified: {self.status.cause}")
            self.sample(with_echo=False)

    def sample(self, with_echo: bool) -> tuple[float, float, bool]:
        """Run one sample. Return both round trips, and whether the command beat the next sample.

        The echo is asked half a sample after the controller, so both meet the same machine.
        """
        self._due += self.period
        if time.time_ns() > self._due + self.period // 2:  # a sample is lost; do not hurry after it
            self._due = time.time_ns()
        self._sleep_until(self._due)
        state = self.plant.measurement.tolist()
        ours, command = self.controller.ask(state, self._due)
        in_time = time.time_ns() < self._due + self.period
        baseline = 0.0
        if with_echo:
            self._sleep_until(self._due + self.period // 2)
            baseline, echoed = self.echo.ask(state, self._due)
            if list(echoed) != state[:1]:
                raise DisagreementError("the echo answered another state")
        self.plant.step(command)
        side = 1 if self.plant.steps % _SWING < _SWING / 2 else -1
        self._nominal.publish(Float64MultiArray(data=[side * self._push]))
        return ours, baseline, in_time

    def offer_again(self) -> None:
        """Publish the newest certificate as a new revision, which the controller checks anew."""
        self.certificate.revision = max(self.certificate.revision, self.status.revision) + 1
        self._certificates.publish(self.certificate)

    def _sleep_until(self, instant: int) -> None:
        time.sleep(max(instant - time.time_ns(), 0) / 1e9)


@contextmanager
def running_cart(rate: float) -> Iterator[Rig]:
    """Yield the cart under a certificate. Its limits must still hold at the end."""
    example = example_folder("cart")
    problem = yaml.safe_load((example / "problem.yaml").read_text()) | {"sample_time": 1 / rate}
    truth = yaml.safe_load((example / "parameters.yaml").read_text())["/**/plant"]
    keep_discovery_local()
    with ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        domain = cleanup.enter_context(private_domain())
        (folder / "problem.yaml").write_text(yaml.safe_dump(problem))
        # The cart waits for each command, so a fallback command would only be taken for an answer.
        given = {"problem": "problem.yaml", "state_timeout": 1e3, "max_latency": 1 / rate}
        (folder / "given.yaml").write_text(yaml.safe_dump({"/**": {"ros__parameters": given}}))
        files = [example / "parameters.yaml", folder / "given.yaml"]
        commands = {name: node_command(name, files) for name in ("controller", "learner")}
        commands["echo"] = [sys.executable, str(Path(__file__).with_name("echo.py"))]
        for name, command in commands.items():
            cleanup.callback(Process(command, folder / f"{name}.log", domain).stop)

        node = cleanup.enter_context(side_node("cart", domain))
        rig = Rig(node, folder / "problem.yaml", truth["ros__parameters"])
        rig.warm_up()
        yield rig
        if rig.plant.state_violations or rig.plant.input_violations or rig.status.withdrawals:
            raise DisagreementError("the cart left its limits or lost its certificate")
