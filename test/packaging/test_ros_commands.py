"""The launch files, and every `ros2` line in the README and the docs, with the real tools."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from cmz_safe_control_interfaces.msg import Status
from geometry_msgs.msg import Twist
from support.manual import require_ros2
from support.simulation import Watch, start_example

from cmz_safe_control.simulation.examples import EXAMPLES, example_folder
from tools.project import PACKAGE, ROOT

pytestmark = pytest.mark.skipif(not shutil.which("ros2"), reason="the ros2 command is missing")

# These would leave a daemon behind.
DAEMON_USERS = ("topic echo", "topic list", "param", "node", "lifecycle", "action list")
CORRIDOR = example_folder("corridor")


def documented_lines():
    pages = [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/*.md"))]
    text = "\n".join(page.read_text(encoding="utf-8") for page in pages).replace("\\\n", " ")
    found = re.findall(r"^\s*(?:\$ )?(ros2 .+)$", text, re.MULTILINE)
    return list(dict.fromkeys(shlex.join(shlex.split(line, comments=True)) for line in found))


def launch(graph, *arguments):
    require_ros2("launch")
    return graph.run(["ros2", "launch", PACKAGE, *arguments], "launch")


def check_clean_end(process):
    assert process.stop(patience=30) == 0
    assert "Traceback" not in process.output and "has died" not in process.output


@pytest.mark.parametrize("example", EXAMPLES)
def test_the_simulation_learns_with_no_further_command(graph, example):
    watch = Watch(graph)
    process = launch(graph, "simulation.launch.py", f"example:={example}")
    graph.wait_for(lambda: len(watch.certified) >= 20, "certified steps")
    assert watch.violations(graph) == 0
    check_clean_end(process)


def test_a_simulation_in_a_namespace_keeps_its_topics_and_its_clock_there(graph):
    watch = Watch(graph, "one")
    process = launch(graph, "simulation.launch.py", "namespace:=one", "seed:=3")
    graph.wait_for(lambda: watch.certified, "a certified step")
    outside = {name for name, _ in graph.node.get_topic_names_and_types() if "/one/" not in name}
    assert outside <= {"/diagnostics", "/parameter_events", "/rosout"}
    check_clean_end(process)


def test_without_simulated_time_the_plant_runs_free(graph):
    watch = Watch(graph)
    process = launch(graph, "simulation.launch.py", "example:=corridor", "use_sim_time:=false")
    graph.wait_for(lambda: watch.certified, "a certified step", timeout=300)
    assert not graph.node.count_publishers("/clock")
    check_clean_end(process)


def test_the_robots_nodes_start_without_a_plant_and_command_the_given_topic(graph):
    commands = graph.listen(Twist, "/rover/cmd_vel")
    files = (f"params_file:={CORRIDOR}/parameters.yaml", f"problem:={CORRIDOR}/problem.yaml")
    process = launch(graph, "robot.launch.py", *files, "namespace:=rover", "command_topic:=cmd_vel")
    wanted = {(name, "/rover") for name in ("state_input", "controller", "learner")}
    nodes = graph.node.get_node_names_and_namespaces
    graph.wait_for(lambda: commands and wanted <= set(nodes()), "the fallback command")
    assert commands[0] == Twist() and ("plant", "/rover") not in nodes()
    watch = Watch(graph, "rover")
    graph.wait_for(lambda: all(watch.report(name) for name, _ in wanted), "diagnostics")
    check_clean_end(process)


def test_a_missing_parameter_file_stops_the_launch(graph):
    process = launch(graph, "robot.launch.py", "params_file:=absent.yaml")
    assert graph.wait_for_exit(process) == 1
    assert "there is no file absent.yaml" in process.output


@pytest.mark.parametrize(
    "given", ["drive:=holonomic", "drive:=car turning_radius:=1.0", "scans:=front,rear"]
)
def test_the_calibration_takes_the_guides_other_arguments(graph, given):
    assert f"`{given}`" in (ROOT / "docs" / "nav2.md").read_text(encoding="utf-8")
    sizes, watch = ("radius:=2.0", "robot_radius:=0.22"), Watch(graph)
    process = launch(graph, "calibration.launch.py", *sizes, *given.split())
    graph.wait_for(lambda: watch.report("calibration"), "its diagnostics")
    graph.wait_for(lambda: graph.node.count_subscribers("rear" if "scans" in given else "scan"))
    check_clean_end(process)


def with_real_files(word):
    """Put the corridor's files where a page names the reader's own."""
    name, _, value = word.partition(":=")
    file = {"params_file": "parameters.yaml", "problem": "problem.yaml"}.get(name)
    if file and (ROOT / value).is_file():
        return f"{name}:={ROOT / value}"
    if file or value.endswith(".yaml"):
        return f"{name}:={CORRIDOR / file}"
    return str(CORRIDOR / "parameters.yaml") if Path(word).suffix == ".yaml" else word


@pytest.mark.parametrize("line", documented_lines())
def test_a_documented_line_works(graph, line):
    words = [with_real_files(word) for word in shlex.split(line)]
    require_ros2(words[1])
    command = " ".join(words[1:3])
    if words[1] in ("launch", "run"):
        check_starts(graph, words)
        return
    statuses = graph.listen(Status, "status", latched=True)
    watch = Watch(graph)
    start_example(
        graph, "corridor" if "Twist" in line else "warehouse" if "dock" in line else "paper"
    )
    graph.wait_for(lambda: statuses and statuses[-1].mode == "certified", "the simulation")
    if command.startswith(DAEMON_USERS):
        words += ["--no-daemon", "--spin-time", "3"]
    process = graph.run(words, "ros2")
    endless = {"topic echo": "---", "topic pub": "publishing #", "bag record": "Recording"}
    if re.search(r"adapt: *true", line):
        endless["action send_goal"] = "phase: adapting"
    if "set_point" in line:
        graph.wait_for(lambda: watch.certified[-1:] and "set-point" in watch.certified[-1].cause)
    if command in endless:
        graph.wait_for(lambda: endless[command] in process.output, endless[command])
        return
    assert graph.wait_for_exit(process) == 0 and process.output.strip()
    if command == "action send_goal":
        assert "SUCCEEDED" in process.output and "certified: true" in process.output
    assert not re.search("not set|failed|not found", process.output.split("certificate_json")[0])


def check_starts(graph, words):
    given = dict(word.split(":=", 1) for word in words if ":=" in word)
    if words[1] == "launch" and "params_file" in given and "problem" not in given:
        words = [*words, f"problem:={CORRIDOR / 'problem.yaml'}"]
    watch = Watch(graph, given.get("namespace", "").strip("/"))
    process = graph.run(words, "ros2")
    if "simulation.launch.py" in words:
        graph.wait_for(lambda: watch.certified, "a certified step")
    else:
        names = ["state_input", "controller", "learner"]
        if words[1] == "run" or "calibration" in words[3]:
            names = [words[3].removesuffix(".launch.py")]
        graph.wait_for(lambda: all(map(watch.report, names)), "the nodes' diagnostics")
    assert process.running and "has died" not in process.output
