"""All four nodes with a tube, as real processes."""

import json
import signal
from itertools import pairwise

import pytest
from action_msgs.msg import GoalStatus
from cmz_safe_control_interfaces.msg import Certificate
from support.robot import Client
from support.simulation import Watch, start_example

from cmz_safe_control.files.certificate_file import certificate_from_json
from cmz_safe_control.simulation.examples import example_folder
from tools.project import NODES

PILOTED = 500  # samples before the set-point


def saved(path, key):
    return json.loads(path.read_text())["content"][key]


def test_a_goal_improves_a_tube_and_both_nodes_resume_it_after_a_kill(graph):
    problem = graph.folder / "problem.yaml"
    problem.write_text((example_folder("cart") / "problem.yaml").read_text() + "history: 1\n")
    files = {node: graph.folder / f"{node}.json" for node in ("controller", "learner")}
    given = {node: {"problem": str(problem)} for node in NODES}
    for node, path in files.items():
        given[node]["state_file"] = str(path)
    given["learner"]["autostart"] = False
    given["plant"] |= {"set_point": ["position=0.5"], "set_point_after": PILOTED, "speed": 5.0}
    watch, published = Watch(graph), graph.listen(Certificate, "certificate", latched=True)
    nodes = start_example(graph, "cart", **given)

    client = Client(graph)
    goal = client.send(adapt=True)
    graph.wait_for(lambda: len({step.revision for step in watch.certified}) > 1, "a better tube")
    goal.cancel_goal_async()
    status, result = client.outcome(goal)
    assert (status, result.certified) == (GoalStatus.STATUS_CANCELED, True)
    tubes = [certificate_from_json(message.json) for message in published]
    assert {tube.kind for tube in tubes} == {"tube"}
    for old, new in pairwise(tubes):
        assert new.error_shares.max() <= old.error_shares.max()
    assert tubes[-1].error_shares.max() < tubes[0].error_shares.max()

    graph.wait_for(
        lambda: saved(files["controller"], "certificate") and saved(files["learner"], "knowledge")
    )
    for node in files:
        nodes[node].stop(signal.SIGKILL)
    before = watch.steps[-1]
    start_example(graph, "cart", nodes=["controller"], **given)
    graph.wait_for(lambda: watch.certified[-1].session != before.session, "the saved tube")

    # It could never collect this many, so a certificate can only come from its saved state.
    given["learner"] |= {"autostart": True, "offline_samples": 100_000}
    offered = published[-1].revision
    start_example(graph, "cart", nodes=["learner"], **given)
    graph.wait_for(lambda: watch.certified[-1].revision > offered, "the learner's saved tube")
    assert certificate_from_json(published[-1].json).samples >= tubes[0].samples

    graph.wait_for(lambda: len(watch.steps) > PILOTED + 150, "the set-point")
    assert watch.steps[-1].state[0] == pytest.approx(0.5, abs=0.05)
    assert watch.steps[-1].cause == "the set-point"
    assert any(step.limit.startswith("position") for step in watch.certified)
    assert not any(step.withdrawal for step in watch.all_steps) and watch.violations(graph) == 0
