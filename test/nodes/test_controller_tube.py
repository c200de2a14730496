"""The controller's process with a tube."""

from dataclasses import replace

import pytest
import yaml
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from support.robot import ExampleRobot, Robot

from benchmarks.recorded_examples import learned
from cmz_safe_control import learn, load_log, load_problem, save_certificate
from tools.project import ROOT

HEATER = ROOT.parent / "shared" / "data" / "tclab_dowling"


def test_a_pendulum_takes_a_pilot_a_set_point_lateness_a_push_and_a_new_certificate(graph):
    robot = ExampleRobot(graph, "pendulum")
    nominal = graph.publisher(Float64MultiArray, "nominal_command")
    set_points = graph.publisher(JointState, "set_point")
    controller = robot.start_controller()
    robot.until_mode("certified")

    def pilot():
        nominal.publish(Float64MultiArray(data=[-12.0]))

    set_points.publish(JointState(name=["position"], position=[0.3]))
    robot.run_until(lambda step: step.cause == "the set-point")
    assert "nominal" in robot.run_until(lambda step: step.intervened, before=pilot).cause
    robot.run_until(lambda step: step.cause == "the set-point")
    assert robot.run(400)[-1].state[0] == pytest.approx(0.3, abs=0.03)

    late = robot.step(after=robot.period * 13 // 10)
    assert late.mode == "late" and robot.until_mode("certified").cause == "the set-point"

    robot.offer(replace(learned(robot.example), samples=7))
    before = len(robot.steps)
    robot.run_until(lambda _: robot.statuses[-1].certificates_adopted)
    assert {step.mode for step in robot.steps[before:]} == {"certified"}

    assert robot.step(error=[0, 0.005]).mode == "retreating"
    assert robot.until_mode("certified").epoch == 0 and not robot.machine.state_violations
    graph.wait_for(lambda: "retreated: angle" in controller.output, "the warning")


@pytest.mark.skipif(not HEATER.is_dir(), reason="the heater's log is not in ../shared")
def test_the_tube_of_a_real_heater_loads_and_certifies(graph):
    robot = Robot(graph)
    text = yaml.safe_load((HEATER / "problem.yaml").read_text())
    robot.problem.write_text(yaml.safe_dump(text | {"sample_time": 1, "history": "auto"}))
    problem = load_problem(robot.problem)
    log = load_log(HEATER / "tclab_sine_test_5min_period.csv", problem)
    save_certificate(learn(problem, log), graph.folder / "heater.json")
    robot.period, robot.state, robot.move = 10**9, problem.operating_state, lambda command: None
    robot.start_controller(
        certified=False, certificate=graph.folder / "heater.json", fallback_command=""
    )
    nominal = graph.publisher(Float64MultiArray, "nominal_command")
    before = robot.until_mode("certified").input[0]
    full = Float64MultiArray(data=[100.0 * (before < 50)])
    step = robot.run_until(lambda s: "nominal" in s.cause, before=lambda: nominal.publish(full))
    # The log holds one slow sine, so a jump is not covered.
    assert step.intervened and abs(step.input[0] - robot.steps[-2].input[0]) < 5
