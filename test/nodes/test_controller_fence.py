"""The controller's process with a fence."""

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import Twist, Vector3
from std_srvs.srv import Trigger
from support.robot import ExampleRobot
from visualization_msgs.msg import MarkerArray

from cmz_safe_control.errors import InputError
from cmz_safe_control.supervisor.settings import SupervisorSettings


@pytest.fixture
def robot(graph):
    robot = ExampleRobot(graph, "rover", Twist)
    robot.frame, nominal = "odom", graph.publisher(Twist, "nominal_command")
    robot.drive = lambda speed: lambda: nominal.publish(Twist(linear=Vector3(x=speed, y=speed)))
    return robot


def test_it_stops_at_the_fence_at_zero_in_silence_and_while_lateness_lasts(robot, graph):
    robot.start_controller(command_type="twist")
    robot.until_mode("certified")
    assert {(step.mode, *step.input) for step in robot.run(5)} == {("certified", 0, 0)}
    for stop in (robot.drive(0.0), lambda: None):
        robot.run_until(lambda step: step.input[0] == 0.8, before=robot.drive(0.8))
        robot.run_until(lambda step: not any(step.input), before=stop)
        assert not any(any(step.input) for step in robot.run(10))
    robot.run_until(lambda step: step.input[0] == 0.2, before=robot.drive(0.2))
    late = [robot.step(after=robot.period * 13 // 10) for _ in range(12)]
    assert (late[0].mode, late[0].input[0]) == ("late", 0.2) and "lateness lasts" in late[-1].cause
    robot.run_until(lambda step: step.intervened and step.state[3] < 0.02, before=robot.drive(0.8))
    assert 2.5 < robot.machine.state[0] < 2.8 and robot.steps[-1].mode == "certified"
    assert not any(command.linear.y for command in robot.commands)


def test_it_is_drawn_in_its_own_frame_and_refuses_a_pose_in_another(robot, graph):
    drawings = graph.listen(MarkerArray, "markers", latched=True)
    reports = graph.listen(DiagnosticArray, "/diagnostics")
    robot.start_controller(command_type="twist")
    robot.run_until(lambda _: drawings and drawings[-1].markers[1].pose.position.y)
    room, disc, pillar = drawings[-1].markers
    assert {marker.header.frame_id for marker in (room, disc, pillar)} == {"odom"}
    assert {(3, -2), (1, 2.5)} < {(point.x, point.y) for point in room.points}
    assert (-1.2, 0.5) in {(point.x, point.y) for point in pillar.points} and pillar.id != room.id
    assert disc.scale.x == 0.4

    robot.run_until(lambda step: step.input[0] == 0.5, before=robot.drive(0.5))
    robot.frame = ""
    robot.set_clock(robot.now + robot.period)
    robot.send()
    robot.status(lambda status: "names no frame" in status.state_refusal)
    robot.frame = "map"

    def send():
        robot.set_clock(robot.now + robot.period)
        robot.drive(0.5)()
        robot.send()

    graph.wait_for(lambda: reports and "'map'" in reports[-1].status[0].message, meanwhile=send)
    assert reports[-1].status[0].level == DiagnosticStatus.ERROR
    assert "'odom'" in reports[-1].status[0].message and robot.commands[-1] == Twist()


@pytest.mark.parametrize("choice", ["auto", "fallback"])
def test_after_going_too_far_it_goes_on_uncertified_or_stops_as_chosen(robot, graph, choice):
    controller = robot.start_controller(command_type="twist", on_contradiction=choice)
    robot.run(10)
    robot.run_until(lambda step: step.state[3] > 0.2, before=robot.drive(0.3))
    move = robot.move
    robot.move = lambda command: move(np.array([1.0, 0.0]))  # the drive runs away
    step = robot.run_until(lambda step: step.mode != "certified", before=robot.drive(0.3))
    robot.move = move
    assert "further than its bound" in step.cause
    graph.wait_for(lambda: "further than its bound" in controller.output, "the warning")
    if choice == "fallback":
        assert (step.mode, step.halted, any(step.input)) == ("fallback", True, False)
        robot.run(30)
        assert graph.call(Trigger, "controller/rearm", Trigger.Request()).success
    later = robot.run_until(lambda step: step.input[0] == -0.2, before=robot.drive(-0.2))
    assert later.mode == ("retreating" if choice == "auto" else "certified")


@pytest.mark.parametrize("name", ["dither", "exploration", "fallback_command"])
def test_a_setting_that_would_move_the_robot_is_refused(robot, name):
    with pytest.raises(InputError, match=f"{name} would move the robot"):
        SupervisorSettings.for_problem(robot.example.problem, **{name: [0.1, 0.0]})
