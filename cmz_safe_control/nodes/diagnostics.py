"""A node's entry on /diagnostics."""

from collections.abc import Callable, Mapping

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from .qos import UNWATCHED_OUT
from .running import steady_timer

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR

# The level, a line for people, and named values.
Report = tuple[bytes, str, Mapping[str, object]]


def publish_diagnostics(node: Node, report: Callable[[], Report]) -> None:
    """Publish `report()` each second of real time, under the node's full name."""
    publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10, **UNWATCHED_OUT)

    def publish() -> None:
        level, message, values = report()
        status = DiagnosticStatus(
            level=level,
            name=node.get_fully_qualified_name(),
            message=message,
            hardware_id=node.get_namespace(),
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        array = DiagnosticArray(status=[status])
        array.header.stamp = node.get_clock().now().to_msg()
        publisher.publish(array)

    steady_timer(node, 1.0, publish)
