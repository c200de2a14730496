"""What the controller needs of rclpy's executor, when several things are ready at once."""

import signal
import sys

import psutil
import pytest
from rcl_interfaces.srv import ListParameters
from std_msgs.msg import Float64MultiArray
from support.robot import Robot

from cmz_safe_control.nodes.running import Watchdog


@pytest.mark.parametrize("resets", [False, True])
def test_a_waiting_message_goes_before_the_watchdog_and_can_put_it_off(graph, resets):
    calls = []

    def on_message(_):
        calls.append("message")
        if resets:
            watchdog.reset()
            timer.cancel()  # so that any call is from the period that had already ended

    publisher = graph.publisher(Float64MultiArray, "state")
    graph.node.create_subscription(Float64MultiArray, "state", on_message, 10)
    graph.wait_for_subscribers(publisher)
    watchdog = Watchdog(graph.node, 1e-6, lambda: calls.append("watchdog"))
    (timer,) = graph.node.timers
    publisher.publish(Float64MultiArray())
    assert publisher.wait_for_all_acked()
    for _ in range(10):
        graph.executor.spin_once(timeout_sec=0)
    assert calls[:2] == (["message"] if resets else ["message", "watchdog"])


def test_after_a_stall_the_waiting_state_is_answered_with_the_waiting_nominal_command(graph):
    robot = Robot(graph)
    controller = robot.start_controller()
    nominal = graph.publisher(Float64MultiArray, "nominal_command")
    robot.run_until(
        lambda step: step.input[0] == 0.1,
        before=lambda: nominal.publish(Float64MultiArray(data=[0.1])),
    )
    controller.popen.send_signal(signal.SIGSTOP)
    graph.wait_for(lambda: psutil.Process(controller.popen.pid).status() == psutil.STATUS_STOPPED)
    first = len(robot.steps)
    nominal.publish(Float64MultiArray(data=[0.05]))
    robot.set_clock(robot.now + robot.period)
    robot.send()
    controller.popen.send_signal(signal.SIGCONT)
    step = graph.wait_for(lambda: robot.steps[first:], "a step")[0]
    assert (step.mode, list(step.input)) == ("certified", [0.05])


def test_a_signal_ends_a_node_that_has_no_timer_to_wake_it(graph):
    source = (
        "from rclpy.node import Node; from cmz_safe_control.nodes.running import run_node; "
        "raise SystemExit(run_node(lambda: Node('idle')))"
    )
    process = graph.run([sys.executable, "-c", source])
    graph.call(ListParameters, "idle/list_parameters", ListParameters.Request())  # so it spins
    process.popen.send_signal(signal.SIGTERM)
    assert graph.wait_for_exit(process) == 0
