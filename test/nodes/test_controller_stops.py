"""A robot that takes Twists can always be stopped, and is told when it could not be."""

import json
import signal
import sys

import psutil
import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import Twist, TwistStamped, Vector3
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger
from support import rig
from support.rig import FALLBACK, PERIOD
from support.robot import Robot
from support.ros import survivors

from cmz_safe_control.nodes.processes import node_command

CRUISING = {
    "command_type": "twist",
    "command_fields": ["angular.z"],
    "twist_constants": ["linear.x=0.5"],
}
AT_REST = Twist(angular=Vector3(z=FALLBACK[0]))


@pytest.fixture
def robot(graph):
    return Robot(graph, Twist)


def pilot(graph):
    """Return a function that gives a `before` for Robot.run_until."""
    nominal = graph.publisher(Twist, "nominal_command")
    return lambda speed, turn: (
        lambda: nominal.publish(Twist(linear=Vector3(x=speed), angular=Vector3(z=turn)))
    )


def diagnosis(graph, reports, *words, meanwhile=None):
    def found():
        newest = reports[-1].status[0] if reports else None
        return newest and all(word in newest.message for word in words) and newest

    return graph.wait_for(found, f"a diagnosis with {words}", meanwhile=meanwhile)


def test_one_late_sample_keeps_filtering_and_lasting_lateness_stops_the_robot(robot, graph):
    reports, drive = graph.listen(DiagnosticArray, "/diagnostics"), pilot(graph)
    controller = robot.start_controller(**CRUISING, nominal_timeout=1000)
    robot.run_until(lambda s: s.mode == "certified" and s.input[0] == 0.05, before=drive(0.5, 0.05))
    robot.state += 0.1  # ten times the bound
    late, after = robot.step(after=PERIOD * 13 // 10), robot.step()
    assert (late.mode, late.input[0], late.follows) == ("late", 0.05, False)
    assert (after.mode, after.input[0], after.epoch) == ("certified", 0.05, 0)

    steps = [robot.step(after=PERIOD * 13 // 10) for _ in range(6)]
    assert (steps[0].mode, steps[-1].mode) == ("late", "fallback") and not steps[-1].halted
    graph.wait_for(lambda: robot.commands[-1] == AT_REST, "the stop")
    assert diagnosis(graph, reports, "lateness lasts").level == DiagnosticStatus.ERROR
    graph.wait_for(lambda: "lateness lasts" in controller.output, "the warning")
    assert robot.until_mode("certified").epoch == 0
    assert "Twists cannot stop the robot" in controller.output


def test_with_stop_unless_commanded_zero_reverse_and_silence_stop_the_robot(robot, graph):
    drive = pilot(graph)
    controller = robot.start_controller(**CRUISING, stop_unless_commanded=True, start_time=0.3)
    assert all(command == AT_REST for command in robot.commands)
    for stop in (drive(0.0, 0.05), drive(-0.5, 0.05), lambda: None):
        robot.run_until(lambda step: step.mode == "starting", before=drive(0.5, 0.05))
        robot.state[0] += 0.1  # still gathering speed, it does not move as the model says
        robot.run_until(lambda step: step.mode == "certified", before=drive(0.5, 0.05))
        graph.wait_for(lambda: robot.commands[-1].linear.x == 0.5, "the robot to drive")
        assert "stopped" in robot.run_until(lambda s: s.mode == "waiting", before=stop).cause
        graph.wait_for(lambda: robot.commands[-1] == AT_REST, "the stop")
        robot.state[0] -= 0.1
    assert robot.steps[-1].epoch == 0 and "cannot stop" not in controller.output


def test_when_its_parent_dies_it_sends_the_fallback_command_and_ends(robot, graph):
    values = {"problem": str(robot.problem), "certificate": str(robot.certificate_file())}
    values |= {"use_sim_time": True, "fallback_command": FALLBACK, **CRUISING}
    file = graph.folder / "parameters.yaml"
    file.write_text(json.dumps({"/**": {"ros__parameters": values}}))
    start = "import subprocess, sys; subprocess.run(sys.argv[1:])"
    parent = graph.run([sys.executable, "-c", start, *node_command("controller", [file])])
    robot.connect()
    graph.wait_for(lambda: robot.commands[-1].linear.x == 0.5, "the robot to drive")
    family = psutil.Process(parent.popen.pid).children(recursive=True)
    parent.popen.kill()
    graph.wait_for(lambda: robot.commands[-1] == AT_REST, "the stop")
    graph.wait_for(lambda: not survivors(family), "the controller's end")
    assert "the process that started it is gone" in parent.output


def test_a_wrong_twist_type_or_an_unheard_command_is_an_error(graph):
    reports = graph.listen(DiagnosticArray, "/diagnostics")
    controller = graph.start("controller", {"problem": rig.problem_file(graph.folder), **CRUISING})

    def error(*words):
        assert diagnosis(graph, reports, *words).level == DiagnosticStatus.ERROR
        lines = controller.output.splitlines()
        assert any("[ERROR]" in line and all(word in line for word in words) for line in lines)

    error("nobody hears /command")
    driver = graph.node.create_subscription(TwistStamped, "command", print, 1)
    error("takes geometry_msgs/msg/TwistStamped", "set command_type to twist_stamped")
    planner = graph.publisher(TwistStamped, "nominal_command")
    error("sends geometry_msgs/msg/TwistStamped", "set nominal_type to twist_stamped")
    graph.node.destroy_subscription(driver)
    graph.node.destroy_publisher(planner)
    graph.listen(Twist, "command")
    graph.wait_for(lambda: reports[-1].status[0].level == DiagnosticStatus.WARN, "no more error")


def test_rearming_takes_the_certificate_back_and_waits_for_a_command(robot, graph):
    def rearm():
        return graph.call(Trigger, "controller/rearm", Trigger.Request())

    def saved_withdrawal():
        return json.loads(saved.read_text())["content"]["withdrawal"]

    saved, drive = graph.folder / "controller.json", pilot(graph)
    options = {**CRUISING, "state_file": saved, "nominal_timeout": 1000}
    controller = robot.start_controller(certified=False, **options)
    robot.offer(rig.certificate())
    robot.run_until(lambda step: step.input[0] == 0.05, before=drive(0.5, 0.05))
    assert not rearm().success
    assert robot.step(error=0.2).halted
    graph.wait_for(saved_withdrawal, "the save")
    robot.stop_offering()
    controller.stop(signal.SIGKILL)
    controller = robot.start_controller(certified=False, **options)
    robot.run_until(lambda step: step.halted, before=drive(0.5, 0.05))

    assert rearm().success
    graph.wait_for(lambda: not saved_withdrawal(), "the save")
    controller.stop(signal.SIGKILL)
    robot.start_controller(certified=False, **options)
    moved_from = len(robot.commands)
    assert {(step.mode, step.halted) for step in robot.run(5)} == {("waiting", False)}
    assert all(command == AT_REST for command in robot.commands[moved_from:])
    step = robot.run_until(lambda step: step.mode == "certified", before=drive(0.5, 0.1))
    assert step.input[0] == 0.1
    graph.wait_for(lambda: "resting" not in saved.read_text(), "the save")


@pytest.mark.parametrize("durability", ["volatile", "transient_local"])
def test_a_transient_local_driver_is_named_and_can_be_served(robot, graph, durability):
    reports = graph.listen(DiagnosticArray, "/diagnostics")
    latched = graph.listen(Twist, "command", latched=True)
    robot.start_controller(**CRUISING, command_durability=durability)
    if durability == "volatile":
        assert (
            diagnosis(graph, reports, "set command_durability to transient_local") and not latched
        )
    else:
        graph.wait_for(lambda: latched, "a command")


def test_the_clock_cannot_be_changed_and_a_log_folder_is_not_needed(robot, graph):
    command = [*node_command("controller", []), "-p", f"problem:={robot.problem}"]
    controller = graph.run(command, variables={"ROS_LOG_DIR": "/dev/null/logs"})
    change = Parameter("use_sim_time", value=False).to_parameter_msg()
    request = SetParameters.Request(parameters=[change])
    assert not graph.call(SetParameters, "controller/set_parameters", request).results[0].successful
    assert "no log file" in controller.output


@pytest.mark.parametrize(
    "name", ["fallback_cmd", "state_timeout_sec", "maxLatency", "timeout_state"]
)
def test_a_parameter_that_is_nearly_right_ends_the_node(robot, graph, name):
    controller = robot.start_controller(connect=False, **{name: 0.1, "of_another_node": []})
    assert graph.wait_for_exit(controller) == 2 and f"no parameter {name}" in controller.output
