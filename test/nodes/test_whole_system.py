"""All four nodes together, as real processes."""

import numpy as np
from action_msgs.msg import GoalStatus
from cmz_safe_control_interfaces.action import LearnSafeGain
from rclpy.action import ActionClient
from support.simulation import Watch, example_parameters, start_example

from cmz_safe_control.files.certificate_file import certificate_from_json
from cmz_safe_control.kinds.base.certificate import check_certificate


def true_contraction(certificate, example):
    plant = example_parameters(example, "plant")
    n = len(certificate.problem.states)
    loop = np.reshape(plant["a"], (n, n)) + np.reshape(plant["b"], (n, -1)) @ certificate.gain
    region = certificate.invariant_set
    pushed = np.abs(region.H @ certificate.disturbance.generators).sum(axis=1)
    return (((region.vertices() @ (region.H @ loop).T).max(axis=0) + pushed) / region.h).max()


def test_a_goal_collects_certifies_adapts_and_ends_when_cancelled(graph):
    watch = Watch(graph)
    nodes = start_example(graph, "paper", learner={"autostart": False})
    client = ActionClient(graph.node, LearnSafeGain, "learn_safe_gain")
    graph.wait_for(lambda: client.server_is_ready() and len(watch.steps) >= 16, "the samples")
    assert {step.mode for step in watch.steps} == {"collecting"}

    feedback = []
    sent = client.send_goal_async(
        LearnSafeGain.Goal(adapt=True), lambda message: feedback.append(message.feedback)
    )
    goal = graph.result(sent)
    graph.wait_for(
        lambda: len({step.contraction for step in watch.certified}) >= 3 and len(feedback) > 3,
        "two better certificates",
    )
    graph.result(goal.cancel_goal_async())
    answer = graph.result(goal.get_result_async())
    assert answer.status == GoalStatus.STATUS_CANCELED and answer.result.certified

    certificate = certificate_from_json(answer.result.certificate_json, "the result")
    check_certificate(certificate)
    assert 0.78 - 1e-9 <= true_contraction(certificate, "paper") <= certificate.contraction
    adapting = [entry for entry in feedback if entry.phase == "adapting"]
    assert adapting[-1].samples > adapting[0].samples
    contractions = [step.contraction for step in watch.certified]
    assert contractions == sorted(contractions, reverse=True)
    assert watch.violations(graph) == 0
    client.destroy()
    for node in nodes.values():
        assert node.stop() == 0 and "Traceback" not in node.output


def test_a_plant_running_free_in_real_time_is_learned_from_true_transitions_only(graph):
    watch = Watch(graph)
    real_time = {node: {"use_sim_time": False} for node in ("state_input", "controller", "learner")}
    start_example(graph, "corridor", plant={"lockstep": False}, **real_time)
    graph.wait_for(lambda: len(watch.certified) >= 20, "certified steps", timeout=300)
    assert not any(step.withdrawal for step in watch.all_steps)


def test_two_robots_in_two_namespaces_do_not_disturb_each_other(graph):
    left, right = Watch(graph, "left"), Watch(graph, "right")
    # The same machine and topics, so that a stray message would be taken and not refused.
    doomed = start_example(graph, "paper", "left", plant={"seed": 1})
    start_example(graph, "paper", "right", plant={"seed": 2})
    graph.wait_for(lambda: min(len(left.certified), len(right.certified)) >= 30, "both", 300)
    assert left.steps[5].state != right.steps[5].state
    assert left.certified[0].contraction != right.certified[0].contraction
    assert left.violations(graph) == 0

    for node in doomed.values():
        node.stop()
    before = len(right.certified)
    graph.wait_for(lambda: len(right.certified) > before + 30, "the other robot to go on")
    assert right.violations(graph) == 0
    for watch in (left, right):
        steps = watch.steps
        assert all(step.follows and not step.withdrawal for step in steps[1:])
        assert len({step.session for step in steps}) == 1
    assert right.report("controller")["certificates_rejected"] == "0"
