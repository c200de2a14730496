import json
import math
import signal

import numpy as np
import psutil
import pytest
from action_msgs.msg import GoalStatus
from cmz_safe_control_interfaces.action import LearnSafeGain
from cmz_safe_control_interfaces.msg import Certificate, Step
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.action import ActionClient
from support import rig
from support.rig import COLLECTING, LOADED, PERIOD, PLANT, Rig
from support.robot import Client, Robot

from cmz_safe_control.files.certificate_file import certificate_from_json
from cmz_safe_control.kinds.base.certificate import check_certificate
from cmz_safe_control.logs.log_file import write_log
from cmz_safe_control.nodes import qos
from cmz_safe_control.nodes.messages import step_to_message

SUCCEEDED, CANCELED = GoalStatus.STATUS_SUCCEEDED, GoalStatus.STATUS_CANCELED
ABORTED = GoalStatus.STATUS_ABORTED


@pytest.fixture
def robot(graph):
    return Robot(graph)


def worker_of(learner):
    (worker,) = psutil.Process(learner.popen.pid).children()
    return worker


def model_set(text):
    return certificate_from_json(text, "the test").model_set


def start_both(robot, state_file="", **controller):
    learner = robot.start_learner(autostart=True, state_file=state_file)
    robot.start_controller(certified=False, exploration=[0.5], **COLLECTING, **controller)
    robot.until_mode("certified")
    return learner


def test_a_goal_with_data_gives_a_checkable_certificate_and_bad_goals_say_why(robot, graph):
    published = graph.listen(Certificate, "certificate", latched=True)
    robot.start_learner()
    client = Client(graph)
    for fields, named in (({"method": "fast"}, "method"), ({"states": [1.0]}, "next_states")):
        status, result = client.ask(**fields)
        assert (status, result.cause, result.certified) == (ABORTED, "bad_goal", False)
        assert named in result.message
    status, result = client.ask(rig.transitions(1))
    assert (status, result.cause) == (ABORTED, "excitation") and math.isnan(result.contraction)
    status, result = client.ask(rig.transitions())
    assert (status, result.certified, result.samples) == (SUCCEEDED, True, 40)
    assert result.contraction == pytest.approx(rig.certificate().contraction)
    check_certificate(certificate_from_json(result.certificate_json, "result"), rig.problem())
    assert graph.wait_for(lambda: published)[0].json == result.certificate_json


def test_the_log_in_its_parameters_is_the_offline_data(robot, graph):
    steps = Rig(certified=False, **COLLECTING).run(26)
    states, inputs = [step.state for step in steps], [step.input for step in steps]
    write_log(graph.folder / "log.csv", rig.problem(), np.arange(26) / 10, states, inputs, {})
    robot.start_learner(log=[graph.folder / "log.csv"])
    status, result = Client(graph).ask(method="direct")
    assert (status, result.samples) == (SUCCEEDED, 25)
    assert json.loads(result.certificate_json)["method"] == "direct"


def test_an_adapting_goal_gives_feedback_keeps_a_second_out_and_ends_on_cancel(robot, graph):
    robot.start_learner()
    client = Client(graph)
    goal = client.send(adapt=True)
    assert client.ask()[1].cause == "busy"
    robot.start_controller(certified=False, exploration=[1.0], **COLLECTING)
    first = robot.until_mode("certified").contraction
    robot.run_until(lambda step: step.contraction < first > client.feedback[-1].contraction)
    goal.cancel_goal_async()
    status, result = client.outcome(goal)
    assert (status, result.cause, result.certified) == (CANCELED, "cancelled", True)
    assert result.contraction < first and model_set(result.certificate_json).contains(PLANT)
    assert client.feedback[0].phase == "collecting" and client.feedback[-1].phase == "adapting"
    assert client.feedback[-1].model_set_width > 0 and client.feedback[-1].samples > 30


def test_late_and_lost_steps_are_counted_and_a_late_joiner_gets_the_start(robot, graph):
    source, publisher = Rig(False, **COLLECTING), graph.publisher(Step, "step", qos=qos.STEPS)
    for number in range(700):
        step = source.step(latency=PERIOD * (number == 10))
        if number in (10, 20):
            source.state += 0.3  # learning from either transition would be a contradiction
        if number != 20:
            publisher.publish(step_to_message(step))
    reports = graph.listen(DiagnosticArray, "/diagnostics")
    robot.start_learner()
    status, result = Client(graph).ask(samples=696)
    assert status == SUCCEEDED and model_set(result.certificate_json).contains(PLANT)
    wanted = {("lost_steps", "1"), ("skipped_transitions", "2"), ("loop_samples", "696")}
    graph.wait_for(
        lambda: any(wanted <= {(v.key, v.value) for v in r.status[0].values} for r in reports)
    )


@pytest.mark.parametrize("cause", ["cancelled", "timeout", "solver"])
def test_a_solve_that_hangs_or_dies_leaves_the_last_certificate(robot, graph, cause):
    learner = robot.start_learner()
    client = Client(graph)
    last = client.ask(rig.transitions())[1]
    worker = worker_of(learner)
    worker.suspend()
    client.feedback.clear()  # a first goal that had to be sent twice reports samples too
    try:
        goal = client.send(rig.transitions(400), timeout=0.5 * (cause == "timeout"))
        if cause != "timeout":
            graph.wait_for(lambda: any(f.phase == "solving" and f.samples for f in client.feedback))
            goal.cancel_goal_async() if cause == "cancelled" else worker.kill()
        status, result = client.outcome(goal)
        assert (status, result.cause) == (CANCELED if cause == "cancelled" else ABORTED, cause)
        assert result.certificate_json == last.certificate_json
        assert client.ask(rig.transitions(400))[1].contraction < last.contraction
    finally:
        if worker.is_running():
            worker.kill()


def test_shutdown_ends_a_goal_with_a_result(robot, graph):
    learner = robot.start_learner()
    client = Client(graph)
    answer = client.send(adapt=True).get_result_async()
    client.ask()  # by its answer, the request for the result has arrived too
    assert learner.stop(signal.SIGTERM) == 0 and "Traceback" not in learner.output
    assert graph.result(answer).result.cause == "shutdown"


def test_the_controller_misses_no_command_while_the_learner_hangs_dies_and_resumes(robot, graph):
    saved = graph.folder / "learner.json"
    learner = start_both(robot, state_file=saved)
    graph.wait_for(lambda: json.loads(saved.read_text())["content"]["knowledge"], "the save")
    first = len(robot.steps)
    for number in (signal.SIGSTOP, signal.SIGKILL):
        learner.popen.send_signal(number)
        last = robot.run(50)[-1]
    # It could never collect this many, so a certificate can only come from its saved state.
    robot.start_learner(autostart=True, state_file=saved, offline_samples=100_000)
    robot.run_until(lambda step: step.revision > last.revision + 10**6)
    client = Client(graph)
    robot.run_until(lambda _: client.ask()[1].samples > last.sequence, "the missed samples")
    assert {step.mode for step in robot.steps[first:]} == {"certified"}
    assert all(step.follows for step in robot.steps[first:])


def test_after_a_payload_it_relearns_the_new_plant(robot, graph):
    published = graph.listen(Certificate, "certificate", latched=True)
    start_both(robot, on_contradiction="relearn")
    robot.plant = LOADED
    assert "step" in robot.until_mode("collecting").withdrawal
    assert robot.until_mode("certified").epoch == 1
    graph.wait_for(lambda: published and published[-1].json and published[-1].epoch == 1)
    assert model_set(published[-1].json).contains(LOADED)


def test_after_an_outlier_it_halts_with_a_sound_model_set_until_a_new_goal(robot, graph):
    saved = graph.folder / "learner.json"
    start_both(robot, state_file=saved)
    client = Client(graph)
    goal = client.send(adapt=True)
    step = robot.step(error=0.3)
    status, result = client.outcome(goal)
    assert (status, result.cause, result.certified) == (ABORTED, "withdrawn", False)
    assert f"step {step.sequence}" in result.message
    assert {step.mode for step in robot.run(100)} == {"fallback"}
    graph.wait_for(lambda: json.loads(saved.read_text())["content"]["withdrawal"], "the save")
    stored = json.loads(saved.read_text())["content"]["knowledge"]["snapshot"]
    assert model_set(stored).contains(PLANT)
    goal = client.send()
    robot.until_mode("collecting")
    robot.until_mode("certified")
    assert client.outcome(goal)[0] == SUCCEEDED


def test_every_goal_of_a_burst_is_answered(graph):
    Robot(graph).start_learner()
    client = ActionClient(graph.node, LearnSafeGain, "learn_safe_gain")
    graph.wait_for(client.server_is_ready, "the action server")
    Client(graph).ask(method="guessing")  # by now both ends have found each other
    sent = [client.send_goal_async(LearnSafeGain.Goal()) for _ in range(100)]
    assert graph.wait_for(lambda: all(future.done() for future in sent), "every answer")
