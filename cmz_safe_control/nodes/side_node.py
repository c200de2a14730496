"""A node inside a program that is not one, such as the demo."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions


@contextmanager
def side_node(name: str, domain: int | None) -> Iterator[Node]:
    """Yield a node for the caller to spin with `node.executor`. Signals stay the program's."""
    with ExitStack() as cleanup:
        context = rclpy.Context()
        rclpy.init(
            args=["--ros-args", "--disable-external-lib-logs"],
            context=context,
            domain_id=domain,
            signal_handler_options=SignalHandlerOptions.NO,
        )
        cleanup.callback(context.try_shutdown)
        node = rclpy.create_node(name, context=context)
        cleanup.callback(node.destroy_node)
        executor = SingleThreadedExecutor(context=context)
        cleanup.callback(executor.shutdown)
        executor.add_node(node)
        yield node
