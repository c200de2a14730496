"""Listening to a simulation from outside it."""

from typing import Any

from cmz_safe_control_interfaces.msg import Certificate, Step
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from .qos import STEPS


class Recorder:
    """Keeps the steps that answered a state, the certificates, and each node's diagnostics."""

    def __init__(self, node: Node) -> None:
        self.steps: list[Any] = []
        self.certificates: dict[int, str] = {}
        self.diagnostics: dict[str, dict[str, str]] = {}
        self._node = node
        every_one = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        node.create_subscription(Step, "step", self._on_step, STEPS)
        node.create_subscription(Certificate, "certificate", self._on_certificate, every_one)
        node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)

    def listen(self, seconds: float) -> None:
        """Take one message, waiting at most this long for it."""
        self._node.executor.spin_once(timeout_sec=seconds)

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
