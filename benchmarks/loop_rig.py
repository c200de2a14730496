"""An example's machine in real time, with its controller and a bare echo as real processes."""

import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from cmz_safe_control_interfaces.msg import Certificate, State, Status

from cmz_safe_control.arrays import Array
from cmz_safe_control.nodes import qos
from cmz_safe_control.nodes.commands import CommandFormat
from cmz_safe_control.nodes.messages import stamp_of
from cmz_safe_control.nodes.plant.parameters import make_nominal_commands
from cmz_safe_control.nodes.processes import (
    Process,
    keep_discovery_local,
    node_command,
    private_domain,
)
from cmz_safe_control.nodes.side_node import side_node
from cmz_safe_control.simulation.pilots import square_wave

from .recorded_examples import Example, example
from .report import DisagreementError

PATIENCE = 60.0  # seconds; only a run that fails waits this long
_SWING = 160  # samples in which the nominal command pushes towards one end and then the other


class TooFastError(DisagreementError):
    """Too few commands were timely for the learner to find a certificate."""


class Channel:
    """A topic of states, and the topic of the commands that answer them."""

    def __init__(
        self, node: Any, prefix: str, written: CommandFormat, wait_for: Callable[..., None]
    ) -> None:
        self._written, self._wait_for = written, wait_for
        self._answers: list[tuple[float, Any]] = []
        node.create_subscription(
            written.message_type, f"{prefix}command", self._on_command, qos.STREAM
        )
        self.states = node.create_publisher(State, f"{prefix}state", qos.STREAM)

    def _on_command(self, command: Any) -> None:
        self._answers.append((time.perf_counter(), self._written.read(command)[0]))

    def ask(self, values: list[float], stamp: int, frame: str = "") -> tuple[float, Any]:
        """Publish a state; return the seconds until its command came, and that command."""
        state = State(values=values)
        state.header.stamp, state.header.frame_id = stamp_of(stamp), frame
        self._answers.clear()
        sent = time.perf_counter()
        self.states.publish(state)
        self._wait_for(lambda: self._answers, "a command")
        return self._answers[0][0] - sent, self._answers[0][1]


class Rig:
    """Plays the machine and its reckless operator.

    The machine waits for each command. With `own_time` its stamps say so, and are one sample apart
    however late the rig is, or a guard that looks back would be told of a gap that never was.
    """

    def __init__(
        self, node: Any, example: Example, nominals: Iterator[Array], own_time: bool
    ) -> None:
        problem, values = example.problem, example.values
        self.period = round(problem.sample_time * 1e9)
        self.plant = example.plant()
        self.status, self.certificate = Status(), Certificate()
        self._node, self._nominals, self._frame = node, nominals, problem.frame
        self._own_time, self._due, self._stamp = own_time, 0, 0
        self._written = CommandFormat(values.command_type, problem.inputs, values.command_fields)
        self.controller = Channel(node, "", self._written, self.wait_for)
        self.echo = Channel(node, "echo/", CommandFormat("float64_multi_array", ()), self.wait_for)
        self._nominal = node.create_publisher(
            self._written.message_type, "nominal_command", qos.STREAM
        )
        self._certificates = node.create_publisher(Certificate, "certificate", qos.LATCHED)
        for message_type, name in ((Status, "status"), (Certificate, "certificate")):
            keep = lambda message, name=name: setattr(self, name, message)  # noqa: E731
            node.create_subscription(message_type, name, keep, qos.LATCHED)

    def wait_for(self, condition: Callable[[], Any], what: str) -> None:
        deadline = time.monotonic() + PATIENCE
        while not condition():
            if time.monotonic() > deadline:
                raise DisagreementError(f"waited in vain for {what}: {self.status.cause}")
            self._node.executor.spin_once(timeout_sec=0.1)

    def warm_up(self, learning: bool) -> None:
        """Run until the controller holds a certificate."""
        self.wait_for(
            lambda: (
                self.status.mode
                and self.controller.states.get_subscription_count()
                and self.echo.states.get_subscription_count()
                and (self._node.count_subscribers("step") or not learning)
            ),
            "the nodes",
        )
        deadline = time.monotonic() + PATIENCE
        while not self.status.has_certificate:
            if time.monotonic() > deadline:
                raise TooFastError(f"the machine was not certified: {self.status.cause}")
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
        self._stamp = self._stamp + self.period if self._own_time else self._due
        ours, command = self.controller.ask(state, self._stamp, self._frame)
        in_time = time.time_ns() < self._due + self.period
        baseline = 0.0
        if with_echo:
            self._sleep_until(self._due + self.period // 2)
            baseline, echoed = self.echo.ask(state, self._stamp)
            if list(echoed) != state[:1]:
                raise DisagreementError("the echo answered another state")
        self.plant.step(command)
        self._nominal.publish(self._written.write(next(self._nominals), 0))
        return ours, baseline, in_time

    def offer_again(self) -> None:
        """Publish the newest certificate as a new revision, which the controller checks anew."""
        self.certificate.revision = max(self.certificate.revision, self.status.revision) + 1
        self._certificates.publish(self.certificate)

    def _sleep_until(self, instant: int) -> None:
        time.sleep(max(instant - time.time_ns(), 0) / 1e9)


@contextmanager
def running_cart(rate: float) -> Iterator[Rig]:
    """Yield the cart while it learns. Only time is scaled: each sample is the same at any rate."""
    cart = example("cart")
    cart = replace(cart, problem=replace(cart.problem, sample_time=1 / rate))
    nominals = square_wave(cart.problem, np.array(cart.values.nominal_amplitude), _SWING / rate)
    with _running(cart, nominals, learning=True) as rig:
        yield rig


@contextmanager
def running_stored(name: str) -> Iterator[Rig]:
    """Yield an example under the certificate of its recording."""
    stored = example(name)
    nominals = make_nominal_commands(stored.problem, stored.values)
    assert nominals is not None
    with _running(stored, nominals, learning=False) as rig:
        yield rig


@contextmanager
def _running(example: Example, nominals: Iterator[Array], learning: bool) -> Iterator[Rig]:
    """Yield a machine under a certificate. Its limits must still hold at the end."""
    period = example.problem.sample_time
    problem = yaml.safe_load((example.folder / "problem.yaml").read_text())
    keep_discovery_local()
    with ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        domain = cleanup.enter_context(private_domain())
        (folder / "problem.yaml").write_text(yaml.safe_dump(problem | {"sample_time": period}))
        # The machine waits for each command, so a fallback command would be taken for an answer.
        given = {"problem": "problem.yaml", "state_timeout": 1e3, "max_latency": period}
        if not learning:
            given |= {"certificate": str(example.stored_certificate(folder)), "use_sim_time": True}
        (folder / "given.yaml").write_text(yaml.safe_dump({"/**": {"ros__parameters": given}}))
        files = [example.folder / "parameters.yaml", folder / "given.yaml"]
        commands = {
            name: node_command(name, files) for name in ("controller", *["learner"] * learning)
        }
        commands["echo"] = [sys.executable, str(Path(__file__).with_name("echo.py"))]
        for name, command in commands.items():
            cleanup.callback(Process(command, folder / f"{name}.log", domain).stop)

        node = cleanup.enter_context(side_node("machine", domain))
        rig = Rig(node, example, nominals, own_time=not learning)
        rig.warm_up(learning)
        yield rig
        if rig.plant.state_violations or rig.plant.input_violations or rig.status.withdrawals:
            raise DisagreementError("the machine left its limits or lost its certificate")
        if rig.status.nominal_refused:
            raise DisagreementError("nominal commands were refused, so the guard had less to do")
