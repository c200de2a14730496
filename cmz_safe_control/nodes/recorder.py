"""Listening to the nodes from outside them."""

import os
import time
from typing import Any

from cmz_safe_control_interfaces.msg import Certificate, Step
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from ..errors import InputError
from .qos import LATCHED, STEPS
from .side_node import side_node


def latest_certificate(topic: str, seconds: float) -> Any:
    """Return the latched message on a learner's topic, or None if none comes in time."""
    heard, deadline = list[Any](), time.monotonic() + seconds
    with side_node(f"cmz_save_{os.getpid()}", None) as node:
        try:
            node.create_subscription(Certificate, topic, heard.append, LATCHED)
        except InvalidTopicNameException as error:
            raise InputError(f"--namespace: {error}") from None
        while not heard and time.monotonic() < deadline:
            node.executor.spin_once(timeout_sec=0.1)
    return heard[-1] if heard else None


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
