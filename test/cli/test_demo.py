import csv
import json
import os
import re
import signal
import sys

import psutil
import pytest
from matplotlib.image import imread
from support.ros import survivors
from support.simulation import Watch, start_example

from cmz_safe_control import load_certificate

CMZ = [sys.executable, "-m", "cmz_safe_control.cli"]


def cmz(graph, *arguments, status=0):
    process = graph.run([*CMZ, *arguments], "cmz")
    graph.wait_for(lambda: not process.running, "cmz to end", timeout=300)
    assert process.popen.returncode == status and "Traceback" not in process.output
    return process.output


def rows_of(folder):
    with open(folder / "log.csv", newline="") as log:
        return list(csv.DictReader(log))


def printed(output, label):
    return float(re.search(rf"^{label}: (\S+)", output, re.MULTILINE)[1])


@pytest.mark.parametrize("example", ["paper", "cart", "cartpole", "drone", "corridor"])
def test_an_example_certifies_within_its_limits_and_leaves_files_that_check(
    graph, tmp_path, example
):
    folder = tmp_path / "new" / "out"
    output = cmz(graph, "demo", example, "--steps", 150, "-o", folder)
    assert printed(output, "violations") == 0
    assert printed(output, "last contraction") <= printed(output, "first contraction") < 1

    rows = rows_of(folder)
    start = [row["mode"] for row in rows].index("certified")
    assert len(rows) == 150
    assert {(row["mode"], row["contraction"]) for row in rows[:start]} == {("collecting", "")}
    assert {row["mode"] for row in rows[start:]} == {"certified"}
    contractions = [float(row["contraction"]) for row in rows[start:]]
    assert contractions == sorted(contractions, reverse=True)
    assert json.loads((folder / "certificate.json").read_text())["contraction"] == contractions[-1]
    if example in ("cart", "drone", "corridor"):
        assert printed(output, "filter interventions") > 10

    assert imread(folder / "report.png").std() > 0.05
    cmz(graph, "verify", folder / "certificate.json", folder / "log.csv")
    cmz(graph, "learn", folder / "problem.yaml", folder / "log.csv", "-o", tmp_path / "again.json")


def guarded_demo(graph, folder, example, steps, basis="which is no proof"):
    output = cmz(graph, "demo", example, "--steps", steps, "-o", folder)
    modes = [row["mode"] for row in rows_of(folder)]
    assert printed(output, "violations") == 0 and printed(output, "filter interventions") > 20
    assert modes.count("certified") > 0.9 * steps and basis in output
    assert imread(folder / "report.png").std() > 0.05
    cmz(graph, "verify", folder / "certificate.json", "--problem", folder / "problem.yaml")
    return output


def test_the_pendulum_stays_up_under_a_reckless_pilot_and_goes_to_its_set_point(graph, tmp_path):
    output = guarded_demo(graph, tmp_path, "pendulum", 900)
    assert printed(output, "position at the end") == pytest.approx(0.5, abs=0.1)


def test_the_link_swings_past_level_and_rests_there(graph, tmp_path):
    output = guarded_demo(graph, tmp_path, "link", 600)
    assert printed(output, "angle at the end") == pytest.approx(2, abs=0.05)


def test_the_drone_keeps_out_of_its_zones_and_waits_before_the_pillar(graph, tmp_path):
    output = guarded_demo(graph, tmp_path, "pillar", 450, "on a stated bound")
    x, y = (printed(output, f"{name} at the end") for name in "xy")
    assert 0 < max(1 - x, x - 2, abs(y) - 1.2) < 0.3  # at the face that it came to first


def test_the_arm_is_held_until_it_is_commanded_and_then_keeps_its_limits(graph, tmp_path):
    output = guarded_demo(graph, tmp_path, "arm", 1100)
    held = [float(row["shoulder"]) for row in rows_of(tmp_path)[:100]]
    assert held == pytest.approx([0.6] * 100, abs=1e-3)
    assert printed(output, "shoulder at the end") == pytest.approx(-0.5, abs=0.02)


@pytest.mark.parametrize("example", ["rover", "warehouse"])
def test_a_wheeled_robot_comes_near_its_fence_and_stays_inside(graph, tmp_path, example):
    assert 0 < printed(guarded_demo(graph, tmp_path, example, 250), "least gap to the fence") < 0.15


def test_the_motor_moves_only_under_its_guard_and_its_parameters_narrow(graph, tmp_path):
    output = cmz(graph, "demo", "motor", "--steps", 200, "-o", tmp_path)
    assert printed(output, "violations") == 0 and imread(tmp_path / "ranges.png").std() > 0.05
    assert {row["mode"] for row in rows_of(tmp_path) if float(row["voltage"])} == {"certified"}
    least, most = map(float, re.search(r"resistance: (\S+) to (\S+),", output).groups())
    assert least <= 1.9 <= most < least + 0.3


def test_a_running_learners_certificate_is_saved_and_its_share_is_shown(graph, tmp_path):
    saved, watch = tmp_path / "saved.json", Watch(graph)
    assert "nothing came" in cmz(graph, "save", "-o", saved, "--wait", 0.2, status=1)
    start_example(graph, "cart")
    graph.wait_for(lambda: watch.certified, "a certified step")
    assert "Wrote" in cmz(graph, "save", "-o", saved, "--wait", 60)
    assert load_certificate(saved).problem.states == ("position", "velocity")
    for node in ("controller", "learner"):
        graph.wait_for(lambda node=node: "share_of_limits" in str(watch.report(node)), "the share")


def test_a_seed_repeats_the_offline_data_and_the_first_certificate(graph, tmp_path):
    for name, seed in (("a", 7), ("b", 7), ("c", 8)):
        cmz(graph, "demo", "--steps", 17, "--seed", seed, "-o", tmp_path / name)
    assert rows_of(tmp_path / "a") == rows_of(tmp_path / "b") != rows_of(tmp_path / "c")


@pytest.mark.parametrize(
    ("moment", "number"),
    [("starting", signal.SIGINT), ("certified", signal.SIGINT), ("certified", signal.SIGTERM)],
)
def test_an_interruption_leaves_no_process_no_traceback_and_no_file(
    graph, tmp_path, moment, number
):
    demo = graph.run([*CMZ, "demo", "--steps", 100000, "-o", tmp_path / "out"])
    parent = psutil.Process(demo.popen.pid)
    graph.wait_for(lambda: moment in demo.output and len(parent.children()) == 4, moment)
    started = parent.children(recursive=True)
    os.killpg(demo.popen.pid, number)
    assert graph.wait_for_exit(demo) == 130
    graph.wait_for(lambda: not survivors(started), "the nodes to end", timeout=10)
    assert "Traceback" not in demo.output and not list((tmp_path / "out").iterdir())


def test_a_node_that_dies_ends_the_demo_and_is_named(graph, tmp_path):
    demo = graph.run([*CMZ, "demo", "--steps", 100000, "-o", tmp_path / "out"])
    graph.wait_for(lambda: "collecting" in demo.output)
    nodes = psutil.Process(demo.popen.pid).children()
    next(node for node in nodes if "cmz_safe_control.nodes.plant" in node.cmdline()).kill()
    assert graph.wait_for_exit(demo) == 1
    assert "the node plant ended early" in demo.output and not survivors(nodes)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["unicycle"], "The examples are paper, cart"),
        (["--steps", "5"], "--steps must be more than 16"),
        (["--seed", "-1"], "--seed must be"),
        (["-o", __file__], "no folder can be made"),
    ],
)
def test_a_bad_argument_exits_2_and_is_named(graph, arguments, complaint):
    assert complaint in cmz(graph, "demo", *arguments, status=2)


def test_without_ros_it_says_what_is_missing(graph):
    script = (
        "import sys; sys.modules['rclpy'] = None;"
        "from cmz_safe_control.cli.main import main; sys.exit(main())"
    )
    process = graph.run([sys.executable, "-c", script, "demo"])
    assert graph.wait_for_exit(process) == 2
    assert "rclpy is missing" in process.output and "[ros]" in process.output
