"""The tutorial and the guides, followed line by line. Each prints what its page shows."""

import math
import re
import shutil
import sys
from pathlib import Path

import pytest
import yaml
from cmz_safe_control_interfaces.action import LearnSafeGain
from rclpy.action import ActionClient
from support import nav2_robot
from support.manual import DOCS, assert_shown, blocks, commands
from support.simulation import NODES, Watch

from benchmarks.ground import jointed_arm
from benchmarks.ground.bases import BUILDS, rooms, write_map
from cmz_safe_control import load_certificate
from cmz_safe_control.cli.main import main
from cmz_safe_control.nodes.processes import node_command

pytestmark = pytest.mark.slow


@pytest.fixture
def cmz(graph, monkeypatch, capsys):
    """Run some lines of a page in the graph's folder, and return what they printed."""
    monkeypatch.chdir(graph.folder)

    def run(*lines):
        assert [main(line) for line in lines] == [0] * len(lines), capsys.readouterr()
        return capsys.readouterr().out

    return run


def in_the_graph(graph, line):
    process = graph.run([sys.executable, "-m", "cmz_safe_control.cli", *line], "cmz")
    graph.wait_for(lambda: not process.running, "cmz to end", timeout=300)
    assert process.popen.returncode == 0, process.output


def start_the_tutorial(graph, page):
    """Launch and send the goal. Where there is no `ros2`, do the same with rclpy."""
    if shutil.which("ros2"):
        launch, goal, _ = commands(page, "ros2")
        graph.run(["ros2", *goal], "goal")
        return [graph.run(["ros2", *launch], "launch")]
    given = ["-p", "problem:=problem.yaml", "-p", "use_sim_time:=true"]
    nodes = [graph.run([*node_command(n, ["parameters.yaml"], ""), *given], n) for n in NODES]
    client = ActionClient(graph.node, LearnSafeGain, "learn_safe_gain")
    graph.wait_for(client.server_is_ready, "the learner")
    assert graph.result(client.send_goal_async(LearnSafeGain.Goal(adapt=True))).accepted
    client.destroy()
    return nodes


def test_the_tutorials_set_grows_and_its_certificate_holds_the_true_carriage(cmz, graph):
    page = DOCS / "tutorial.md"
    for name, text in zip(("problem.yaml", "parameters.yaml"), blocks(page, "yaml"), strict=True):
        Path(name).write_text(text)
    (learn, save, verify), (first, log, last) = commands(page, "cmz"), blocks(page, "text")
    assert_shown(first, cmz(learn))

    watch, processes = Watch(graph), start_the_tutorial(graph, page)

    def printed():
        return "".join(process.output for process in processes)

    graph.wait_for(lambda: re.search(r"on 9\d\.\d % of the limits", printed()), "a larger set")
    for line in log.splitlines():
        assert_shown(line, printed())
    in_the_graph(graph, save)
    assert_shown(last, cmz(verify))
    least, most = load_certificate("certificate.json").parameter_ranges()["mass"]
    assert least <= 1.4 <= most < least + 0.5 and watch.violations(graph) == 0


def test_the_guide_for_any_machine_leads_to_a_running_guard(cmz, graph):
    page = DOCS / "other-machines.md"
    (demo, init, *others), (limits, *parameters) = commands(page, "cmz"), blocks(page, "yaml")
    in_the_graph(graph, [*demo, "--steps", "100"])
    output, problem = cmz(init), Path("machine/problem.yaml")
    problem.write_text(yaml.safe_dump(yaml.safe_load(problem.read_text()) | yaml.safe_load(limits)))
    assert_shown("".join(blocks(page, "text")), output + cmz(*others))

    Path("machine/parameters.yaml").write_text("".join(parameters))
    watch = Watch(graph)
    for node in NODES[:-1]:
        command = node_command(node, ["machine/parameters.yaml"], "")
        graph.run([*command, "-p", f"problem:={problem}"], node)
    graph.wait_for(lambda: all(map(watch.report, NODES[:-1])), "the nodes' diagnostics")
    graph.wait_for(Path("learner_state.json").exists, "the learner's first certificate")


def test_the_guide_for_a_nav2_robot_leads_to_a_fence(cmz):
    page, build = DOCS / "nav2.md", BUILDS["differential"]
    nav2_robot.write_bag(build, math.tau, "calibration")
    write_map(rooms(build), Path("depot.yaml"))
    Path("nav2_params.yaml").write_text(nav2_robot.NAV2.replace("world", "map"))
    *shown, _wiring = blocks(page, "text")
    assert_shown("".join(shown), cmz(*commands(page, "cmz")))


def test_the_guide_for_an_arm_leads_to_a_tube_that_fits_a_second_run(cmz):
    pytest.importorskip("mujoco")
    page = DOCS / "arm.md"
    for seed, name in enumerate(("jog", "work")):
        jointed_arm.record_bag(jointed_arm.JointedArm("position", seed), Path(name), 5e-4, 60)
    Path("arm.urdf").write_text(jointed_arm.urdf())
    (init, *others), problem = commands(page, "cmz"), Path("arm/problem.yaml")
    output = cmz(init, *others)
    assert_shown("".join(blocks(page, "text")), output)
    caps = dict(re.findall(r"(commands\w+): (\S+) \(", output))
    named = re.findall(r"changed for change of (commands\w+) in a sample [<>]= -?(\S+):", output)
    assert named and all(caps[name] == cap for name, cap in named)

    (slower,) = blocks(page, "yaml")
    problem.write_text(re.sub(r"(?m)^sample_time:.*\n", slower, problem.read_text()))
    before, after = (re.search(r"unchanged: (\S+) %", text)[1] for text in (output, cmz(*others)))
    assert float(before) < 50 and float(after) > 90
