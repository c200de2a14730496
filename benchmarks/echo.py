"""The baseline of the control loop: a bare rclpy node that answers each state with a command."""

import sys

from cmz_safe_control_interfaces.msg import State
from rclpy.node import Node
from std_msgs.msg import Float64MultiArray

from cmz_safe_control.nodes import qos
from cmz_safe_control.nodes.running import run_node


class Echo(Node):
    """Has the controller's QoS, and like the controller it keeps one message to send."""

    def __init__(self) -> None:
        super().__init__("echo")
        self._command = Float64MultiArray()
        self._commands = self.create_publisher(Float64MultiArray, "echo/command", qos.STREAM)
        self.create_subscription(State, "echo/state", self._on_state, qos.STREAM)

    def _on_state(self, state: State) -> None:
        self._command.data[:] = state.values[:1]
        self._commands.publish(self._command)


if __name__ == "__main__":
    sys.exit(run_node(Echo))  # the controller's executor, and its garbage collection
