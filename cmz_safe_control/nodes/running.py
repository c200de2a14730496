"""Running one node in its process, from its parameters to a clean exit."""

import gc
import os
import re
import select
import signal
import socket
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.timer import Timer

from ..errors import CmzError, InputError
from . import PARENT
from .worker import ENDING_SIGNALS

# Seconds between looks at the parent. The kernel's own notice would come at the end of whichever
# thread started the node, though the launch process lives on.
_PARENT_PERIOD = 0.05


def run_node(make_node: Callable[[], Node]) -> int:
    """Spin a node on one thread until a signal or its parent's death; return the exit status.

    The node's `close()`, if it has one, runs last, even after an error, and can still publish.
    A node that wants to end by itself raises SystemExit from a callback.
    """
    # rclpy's own handlers would shut the context down before the last message could be sent.
    signals: list[int] = []
    for number in ENDING_SIGNALS:
        signal.signal(number, lambda number, _frame: signals.append(number))
    try:
        with ExitStack() as cleanup:
            _start_ros()
            cleanup.callback(rclpy.try_shutdown)
            node = make_node()
            cleanup.callback(node.destroy_node)
            orphaned = threading.Event()
            cleanup.callback(_explain_end, node, signals, orphaned)
            cleanup.callback(getattr(node, "close", lambda: None))
            executor = SingleThreadedExecutor()
            executor.add_node(node)
            # After a bare wake(), spin_once would wait again. It returns once it has run a task.
            _wake_to_end(lambda: executor.create_task(lambda: None), orphaned, cleanup)
            gc.freeze()  # or a full collection would walk every import, and stall the loop
            while not signals and not orphaned.is_set():
                executor.spin_once()
    except CmzError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    finally:
        # A second signal must not kill the interpreter as it exits.
        for number in ENDING_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
    return 0


def steady_timer(node: Node, period: float, callback: Callable[[], None]) -> Timer:
    """Return a timer that keeps running when /clock pauses or jumps."""
    return node.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


class Watchdog:
    """A steady timer whose callback lets the messages that are already waiting go first.

    rclpy's executor runs ready timers before ready subscriptions. So the timer only triggers a
    guard condition, which the executor sees in its next wait, after those subscriptions.
    """

    def __init__(self, node: Node, period: float, callback: Callable[[], None]) -> None:
        self._callback, self._expired = callback, False
        self._deferred = node.create_guard_condition(self._call_if_expired)
        self._timer = steady_timer(node, period, self._expire)

    def reset(self) -> None:
        """Start the period again, and drop a call that is still to come."""
        self._expired = False
        self._timer.reset()

    def _expire(self) -> None:
        self._expired = True
        self._deferred.trigger()

    def _call_if_expired(self) -> None:
        if self._expired:
            self._expired = False
            self._callback()


def _start_ros(*more: str) -> None:
    try:
        rclpy.init(args=[*sys.argv, *more], signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        if not more and re.search("Failed opening file|failed to initialize logging", str(error)):
            # A full disk must not leave a robot without its guard.
            print(f"warning: going on with no log file: {error}", file=sys.stderr)
            rclpy.try_shutdown()
            _start_ros("--ros-args", "--disable-external-lib-logs")
            return
        raise InputError(
            f"ROS refused the arguments or the parameter file: {error}. A list there must be flat "
            'and of one type: write [1.0, 0.5], or "[1, 0.5]" in quotes'
        ) from None


def _explain_end(node: Node, signals: list[int], orphaned: threading.Event) -> None:
    """Name an end that the user may not have meant, as when a terminal closes."""
    if signal.SIGHUP in signals:
        node.get_logger().warning("ended by SIGHUP; to outlive a terminal, launch with setsid")
    elif orphaned.is_set():
        node.get_logger().warning("ended, because the process that started it is gone")


def _wake_to_end(wake: Callable[[], None], orphaned: threading.Event, cleanup: ExitStack) -> None:
    """End the executor's wait at a signal, or at the parent's death, which sets `orphaned`.

    Python runs a signal's handler only once that wait returns.
    """
    reader, writer = socket.socketpair()
    writer.setblocking(False)

    def watch() -> None:
        with reader:
            while True:
                if select.select([reader], [], [], _PARENT_PERIOD)[0]:
                    if not reader.recv(1):
                        return
                    wake()
                elif os.getppid() != PARENT and not orphaned.is_set():
                    orphaned.set()
                    wake()

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    cleanup.callback(watcher.join)
    cleanup.callback(writer.close)
    cleanup.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(writer.fileno()))
