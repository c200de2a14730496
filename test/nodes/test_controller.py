import json
import signal
from dataclasses import replace

import numpy as np
import psutil
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist, TwistStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import DescribeParameters
from std_msgs.msg import Float64MultiArray
from support import rig
from support.rig import FALLBACK, PERIOD
from support.robot import Robot
from visualization_msgs.msg import MarkerArray

from cmz_safe_control import load_problem
from cmz_safe_control.files.certificate_file import certificate_to_json
from cmz_safe_control.learning.saved_state import problem_digest
from cmz_safe_control.nodes.controller.markers import MarkerView
from cmz_safe_control.nodes.controller.parameters import PARAMETERS
from cmz_safe_control.simulation.examples import example_folder
from cmz_safe_control.supervisor.steps import Mode


@pytest.fixture
def robot(graph):
    return Robot(graph)


def change_state(graph, transition):
    request = ChangeState.Request(transition=Transition(id=transition))
    return graph.call(ChangeState, "controller/change_state", request).success


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_bad_states_are_never_answered_and_silence_brings_the_fallback_command(robot, graph):
    robot.start_controller()
    last = robot.run(3)[-1]
    refused = robot.status(lambda status: status.mode == "certified").states_refused
    robot.send([np.nan, 0], robot.now + PERIOD)
    robot.send([0, 0, 0], robot.now + PERIOD)
    robot.send([0, 0])
    robot.send([0, 0], robot.now - PERIOD)
    robot.status(lambda status: status.states_refused == refused + 4)
    robot.now += 9 * PERIOD
    graph.wait_for(lambda: robot.commands[-1].data.tolist() == FALLBACK, meanwhile=robot.set_clock)
    robot.send([0, 0], robot.now - 5 * PERIOD)
    assert "timeout" in robot.status(lambda status: "old" in status.state_refusal).cause
    resumed = robot.run(2)
    between = robot.steps[last.sequence + 1 : resumed[0].sequence]
    assert [(step.mode, list(step.state)) for step in between] == [("fallback", [])]
    assert not resumed[0].follows and resumed[1].mode == "certified"


def test_the_nominal_command_is_filtered_and_the_gain_takes_over_when_it_fails(robot, graph):
    robot.start_controller()
    nominal = graph.publisher(Float64MultiArray, "nominal_command")

    def pilot(value):
        return lambda: nominal.publish(Float64MultiArray(data=[value]))

    for failure in (pilot(np.nan), lambda: None):
        assert not robot.run_until(lambda s: s.input[0] == 0.1, before=pilot(0.1)).intervened
        step = robot.run_until(lambda step: step.input[0] != 0.1, before=failure)
        assert step.input == pytest.approx(rig.certificate().command(step.state))
        assert step.mode == "certified"
    assert "flow" in robot.run_until(lambda step: step.intervened, before=pilot(2.0)).limit
    robot.status(lambda status: status.interventions and status.nominal_refused)
    assert max(abs(value) for step in robot.steps for value in step.state) <= 1


def test_in_real_time_a_stalled_controller_says_late_and_silence_times_out(robot, graph):
    controller = robot.start_controller(connect=False, use_sim_time=False, state_timeout=2.0)

    def now():
        return graph.node.get_clock().now().nanoseconds

    graph.wait_for(
        lambda: robot.commands and any(step.state for step in robot.steps),
        meanwhile=lambda: robot.send([0, 0], now()),
    )
    controller.popen.send_signal(signal.SIGSTOP)
    graph.wait_for(lambda: psutil.Process(controller.popen.pid).status() == psutil.STATUS_STOPPED)
    robot.send([0.001, 0], stamp := now())
    graph.wait_for(lambda: now() > stamp + PERIOD)
    controller.popen.send_signal(signal.SIGCONT)
    (step,) = graph.wait_for(lambda: [s for s in robot.steps if s.state and s.state[0] == 0.001])
    assert (step.mode, step.timely) == ("late", False)
    assert robot.status(lambda status: "timeout" in status.cause).late_commands
    graph.wait_for(lambda: robot.commands[-1].data.tolist() == FALLBACK)


def test_outside_the_set_it_says_so_and_steers_back(robot):
    robot.state = np.array([1.5, 5.0])
    robot.start_controller()
    assert robot.step().mode == "outside"
    assert np.abs(robot.until_mode("certified").state).max() <= 1
    assert max(abs(command.data[0]) for command in robot.commands) <= 2


def test_a_withdrawal_needs_no_learner_and_survives_kill_9(robot, graph):
    saved = graph.folder / "controller.json"
    controller = robot.start_controller(state_file=saved)
    robot.run(3)
    step = robot.step(error=0.2)
    assert (step.mode, step.input.tolist()) == ("fallback", FALLBACK)
    assert f"step {step.sequence}" in step.cause
    graph.wait_for(lambda: json.loads(saved.read_text())["content"]["withdrawal"], "the save")
    controller.stop(signal.SIGKILL)
    robot.start_controller(state_file=saved)
    robot.offer(rig.certificate(), epoch=0, revision=9)
    assert "stale" in robot.status(lambda s: s.certificates_rejected).certificate_rejection
    assert {(s.mode, s.withdrawal) for s in robot.run(3)} == {("fallback", step.withdrawal)}


def test_it_resumes_with_its_certificate_and_leaves_no_worker_after_kill_9(robot, graph):
    saved = graph.folder / "controller.json"
    controller = robot.start_controller(certified=False, state_file=saved)
    robot.offer(rig.certificate(), revision=4)
    robot.until_mode("certified")
    graph.wait_for(lambda: json.loads(saved.read_text())["content"]["certificate"], "the save")
    (worker,) = psutil.Process(controller.popen.pid).children(recursive=True)
    controller.popen.kill()
    graph.wait_for(lambda: gone(worker), "the worker's end")
    first = len(robot.steps)
    robot.start_controller(certified=False, state_file=saved)
    assert robot.step().mode == "certified" and robot.steps[first].revision == 4


def test_altered_stale_and_foreign_certificates_are_rejected_and_the_present_one_stays(robot):
    robot.start_controller(certified=False)
    good, better = rig.certificate(), rig.certificate(400)
    robot.offer(good, revision=5)
    robot.until_mode("certified")
    edited = json.loads(certificate_to_json(better))
    edited["gain"][0][0] += 1
    bad = [
        {"json": json.dumps(edited), "revision": 6},
        {"certificate": replace(better, contraction=0.5), "revision": 99, "epoch": 7},
        {"certificate": rig.certificate(limit=2), "revision": 8},
        {"certificate": better, "revision": 4},
        {"json": "[" * 50_000, "revision": 9},
        {"withdrawal": "a fault", "epoch": 1, "problem_digest": "another"},
    ]
    for count, fields in enumerate(bad, 1):
        robot.offer(**fields)
        robot.status(lambda status, count=count: status.certificates_rejected == count)
        step = robot.step()
        assert (step.mode, step.contraction) == ("certified", good.contraction)
    robot.offer(better, revision=6)
    robot.run_until(lambda step: step.contraction == better.contraction)
    robot.offer(withdrawal="a fault", epoch=1, problem_digest=problem_digest(rig.problem()))
    assert "a fault" in robot.until_mode("fallback").cause


def test_a_pause_or_a_jump_back_of_the_clock_is_no_timeout_and_no_transition(robot, graph):
    reports = graph.listen(DiagnosticArray, "/diagnostics")
    robot.start_controller()
    last, seen = robot.run(3)[-1], len(reports)
    graph.wait_for(lambda: len(reports) > seen + 1, "a second of real time")
    assert robot.step().follows
    robot.state, robot.now = np.array([-0.7, 0.7]), 5 * PERIOD
    graph.wait_for(lambda: reports[-1].header.stamp.sec == 0, meanwhile=robot.set_clock)
    assert [step.follows for step in robot.run(2)] == [False, True]
    assert [step.mode for step in robot.steps[last.sequence :]] == ["certified"] * 4


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_the_fallback_command_is_the_last_one_sent_on_a_signal(robot, graph, number):
    controller = robot.start_controller()
    (worker,) = psutil.Process(controller.popen.pid).children(recursive=True)
    robot.run(3)
    assert controller.stop(number) == 0 and "Traceback" not in controller.output
    graph.wait_for(lambda: robot.commands[-1].data.tolist() == FALLBACK, "the fallback command")
    graph.wait_for(lambda: "shut down" in robot.steps[-1].cause, "the last step")
    assert gone(worker)


def test_the_lifecycle_decides_whether_commands_go_out(robot, graph):
    robot.start_controller(connect=False, autostart=False)
    state = graph.call(GetState, "controller/get_state", GetState.Request()).current_state
    assert state.label == "unconfigured" and not robot.commands
    assert not change_state(graph, Transition.TRANSITION_ACTIVATE)
    assert change_state(graph, Transition.TRANSITION_CONFIGURE)
    assert change_state(graph, Transition.TRANSITION_ACTIVATE)
    robot.connect()
    last = robot.step()
    assert change_state(graph, Transition.TRANSITION_DEACTIVATE)
    graph.wait_for(lambda: robot.commands[-1].data.tolist() == FALLBACK, "the fallback command")
    robot.send(stamp=robot.now + PERIOD)
    robot.set_clock(robot.now + 9 * PERIOD)
    graph.call(GetState, "controller/get_state", GetState.Request())
    assert change_state(graph, Transition.TRANSITION_ACTIVATE)
    resumed = robot.step()
    assert (resumed.mode, resumed.sequence) == ("certified", last.sequence + 2)


def test_twists_carry_their_constants_except_in_fallback(graph):
    robot = Robot(graph, TwistStamped)
    controller = robot.start_controller(
        command_type="twist_stamped",
        nominal_type="twist",
        command_fields=["angular.z"],
        twist_constants=["linear.x=0.5"],
    )
    nominal, twist = graph.publisher(Twist, "nominal_command"), Twist()
    twist.angular.z, twist.linear.x = 0.25, 9.0
    robot.run_until(lambda step: step.input[0] == 0.25, before=lambda: nominal.publish(twist))
    graph.wait_for(lambda: robot.commands[-1].twist.angular.z == 0.25)
    assert robot.commands[-1].twist.linear.x == 0.5
    controller.stop()
    graph.wait_for(lambda: robot.commands[-1].twist.angular.z == FALLBACK[0])
    assert robot.commands[-1].twist.linear.x == 0


def test_it_publishes_markers_diagnostics_and_described_parameters(robot, graph):
    drawings = graph.listen(MarkerArray, "markers", latched=True)
    reports = graph.listen(DiagnosticArray, "/diagnostics")
    robot.start_controller(exploration=0, state_timeout=1)  # whole numbers, and one for a list
    robot.run_until(lambda _: drawings and drawings[-1].markers[1].pose.position.x)
    outline, ball = drawings[-1].markers
    corners = {(round(point.x, 6), round(point.y, 6)) for point in outline.points}
    assert corners == {(1, 1), (1, -1), (-1, 1), (-1, -1)}
    position = [ball.pose.position.x, ball.pose.position.y]
    graph.wait_for(lambda: position in [step.state.tolist() for step in robot.steps])
    robot.step()
    graph.wait_for(lambda: reports and reports[-1].status[0].message.startswith("certified"))
    request = DescribeParameters.Request(names=[row.name for row in PARAMETERS])
    described = graph.call(DescribeParameters, "controller/describe_parameters", request)
    assert [d.description for d in described.descriptors] == [r.description for r in PARAMETERS]


def test_the_markers_show_each_keep_out_zone():
    problem = load_problem(example_folder("pillar") / "problem.yaml")
    drawing = MarkerView(problem, [], "odom").draw([], None, Mode.CERTIFIED, 0, "")
    zones = (marker.points for marker in drawing.markers if marker.ns == "keep_out")
    pillar, corner = ({(round(p.x, 6), round(p.y, 6)) for p in points} for points in zones)
    assert pillar == {(x, y) for x in (1, 2) for y in (-1.2, 1.2)}
    assert corner == {(-4, 0.5), (-4, 3), (-1.5, 3)}


@pytest.mark.parametrize(
    ("parameters", "named"),
    [
        ({"dither": [1.0, 1.0]}, "dither"),
        ({"on_contradiction": "ignore"}, "on_contradiction"),
        ({"fallback_comand": [0.0]}, "fallback_command"),
        ({"state_file": "/no/such/folder/state.json"}, "/no/such/folder"),
    ],
)
def test_a_bad_parameter_exits_2_and_is_named(robot, graph, parameters, named):
    controller = robot.start_controller(connect=False, **parameters)
    assert graph.wait_for_exit(controller) == 2
    assert named in controller.output and "Traceback" not in controller.output


@pytest.mark.parametrize("node", ["controller", "learner"])
def test_corrupt_saved_state_is_refused_by_name_and_left_on_disk(robot, graph, node):
    saved = graph.folder / "saved.json"
    saved.write_text('{"format": 1, "no')
    process = graph.start(node, {"problem": robot.problem, "state_file": saved})
    assert graph.wait_for_exit(process) == 2 and str(saved) in process.output
    assert saved.read_text() == '{"format": 1, "no'
