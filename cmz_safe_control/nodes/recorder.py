"""Listening to a simulation from outside it."""

from types import TracebackType
from typing import Any

import rclpy
from cmz_safe_control_interfaces.msg import Certificate, Step
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions

from .qos import STEPS


class Recorder:
    """Keeps the steps that answered a state, the certificates, and each node's diagnostics."""

    def __init__(self, domain: int) -> None:
        self.steps: list[Any] = []
        self.certificates: dict[int, str] = {}
        self.diagnostics: dict[str, dict[str, str]] = {}
        self._context = rclpy.Context()
        rclpy.init(
            args=["--ros-args", "--disable-external-lib-logs"],
            context=self._context,
            domain_id=domain,
            signal_handler_options=SignalHandlerOptions.NO,
        )
        self._node = rclpy.create_node("recorder", context=self._context)
        every_one = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._node.create_subscription(Step, "step", self._on_step, STEPS)
        self._node.create_subscription(Certificate, "certificate", self._on_certificate, every_one)
        self._node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self._node)

    def __enter__(self) -> "Recorder":
        return self

    def __exit__(self, *_: type[BaseException] | BaseException | TracebackType | None) -> None:
        self._executor.shutdown()
        self._node.destroy_node()
        self._context.try_shutdown()

    def listen(self, seconds: float) -> None:
        """Take one message, waiting at most this long for it."""
        self._executor.spin_once(timeout_sec=seconds)

    def _on_step(self, step: Step) -> None:
        if len(step.state):
            self.steps.append(step)

    def _on_certificate(self, certificate: Certificate) -> None:
        if certificate.json:
            self.certificates[certificate.revision] = certificate.json

    def _on_diagnostics(self, array: DiagnosticArray) -> None:
        for status in array.status:
            values = {entry.key: entry.value for entry in status.values}
            self.diagnostics[status.name.strip("/")] = {"message": status.message, **values}
